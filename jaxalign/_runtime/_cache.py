"""A cache of bytes on disk. It is off until the command line turns it on, and no result depends on it."""

import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from jaxalign._runtime import _native

_DEPENDENCIES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")
_DIGEST_SIZE = 32

_folder: Path | None = None


def turn_on() -> None:
    """Use $JAXALIGN_CACHE, or else jaxalign in the user's cache folder. It need not be writable."""
    global _folder
    with contextlib.suppress(RuntimeError):  # there is no home
        caches = os.environ.get("XDG_CACHE_HOME")
        _folder = Path(os.environ.get("JAXALIGN_CACHE") or Path(caches or Path.home() / ".cache") / "jaxalign")


def is_on() -> bool:
    return _folder is not None


def _version(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return str(importlib.import_module(name).__version__)


@functools.cache
def _code_digest() -> bytes:
    """Entries made by other code are never used: other Python, another kernel, or other dependencies."""
    sources = sorted(path for path in Path(__file__).parents[1].rglob("*") if path.suffix in (".py", ".dat", ".json"))
    digest = hashlib.sha256(repr(list(map(_version, _DEPENDENCIES))).encode())
    for path in (*sources, *filter(None, map(_native.library_path, _native.instruction_sets()))):
        digest.update(path.read_bytes())
    return digest.digest()


def _path(folder: Path, key: str) -> Path:
    return folder / "compiled" / hashlib.sha256(_code_digest() + key.encode()).hexdigest()


def read(key: str) -> bytes | None:
    """None if the entry is missing or damaged."""
    if _folder is not None:
        with contextlib.suppress(OSError):
            stored = _path(_folder, key).read_bytes()
            if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
                return stored[_DIGEST_SIZE:]
    return None


def write(key: str, data: bytes) -> None:
    """Whole or not at all, so that other processes can read meanwhile."""
    if _folder is None:
        return
    with contextlib.suppress(OSError):
        path = _path(_folder, key)
        _folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_folder) as scratch:
            Path(scratch, "entry").write_bytes(hashlib.sha256(data).digest() + data)
            os.replace(Path(scratch, "entry"), path)


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, now or in an earlier run."""
    data = read(key)
    if data is None:
        data = make()
        write(key, data)
    return data
