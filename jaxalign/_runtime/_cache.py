"""The cache on disk. No result depends on it. Until the command line turns it on, it keeps only the GPU's kernels.

One folder holds our own entries, which are bytes under a key, and below it JAX's cache of compiled programs.
"""

import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import os
import platform
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import platformdirs

from jaxalign._runtime import _folders, _native
from jaxalign._runtime._messages import log

_DEPENDENCIES = ("jax", "jaxlib", "diffrax", "equinox", "optax", "numpy", "scipy")
_DIGEST_SIZE = 32
_MOST_BYTES = 256 * 2**20
_ENTRY_NAME = re.compile(r"[0-9a-f]{64}(-cache)?$")
_JAX_COMPLAINT = r"Error (reading|writing) persistent compilation cache entry for '(.*?)'"

_folder: Path | None = None


def turn_on() -> None:
    global _folder
    _folder = _opened()
    if _folder is not None:
        _turn_on_for_jax(_folder / _kind_of_processor())


def _opened() -> Path | None:
    """In $JAXALIGN_CACHE, or else in the user's cache folder. It need not be writable."""
    try:
        root = Path(os.environ.get("JAXALIGN_CACHE") or platformdirs.user_cache_dir("jaxalign"))
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = (root / "compiled").resolve()
        folder.mkdir(mode=0o700, exist_ok=True)
        unsafe = _folders.open_to_others(folder)
    except (OSError, RuntimeError):  # there is no such folder, or no home
        return None
    if unsafe:
        _warn_of(unsafe)
        return None
    _folders.close_to_others(folder)
    return folder


@functools.cache
def _warn_of(unsafe: Path) -> None:
    log.warning(
        "the cache is not used, since other users can write to %s; set JAXALIGN_CACHE to a folder of your own", unsafe
    )


def _kind_of_processor() -> str:
    """Machines of several kinds may share a home folder, and cannot run each other's programs."""
    try:
        with Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), platform.node())
    except OSError:
        features = platform.node()
    return hashlib.sha256(features.encode()).hexdigest()[:16]


def _turn_on_for_jax(folder: Path) -> None:
    """JAX warns of a damaged entry in every run, and never replaces it. So its warning deletes the entry instead."""
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    show_others = warnings.showwarning

    def show(message: Warning | str, *details: object, **more: object) -> None:
        complaint = re.match(_JAX_COMPLAINT, str(message))
        if complaint is None:
            show_others(message, *details, **more)  # type: ignore[arg-type]
        elif complaint[1] == "reading":
            with contextlib.suppress(OSError):
                for path in folder.glob(f"{complaint[2]}-*"):
                    path.unlink()

    warnings.filterwarnings("always", _JAX_COMPLAINT)
    warnings.showwarning = show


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
    return folder / hashlib.sha256(_code_digest() + key.encode()).hexdigest()


def read(key: str) -> bytes | None:
    """None if the entry is missing or damaged."""
    return _read_from(_folder, key)


def _read_from(folder: Path | None, key: str) -> bytes | None:
    if folder is not None:
        with contextlib.suppress(OSError):
            stored = _path(folder, key).read_bytes()
            if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
                return stored[_DIGEST_SIZE:]
    return None


@functools.cache
def _make_room(folder: Path) -> None:
    """Once in a run, delete the entries that have gone unused the longest, until the rest are within the limit."""
    entries = []
    for path in folder.rglob("*"):
        if _ENTRY_NAME.search(path.name):
            with contextlib.suppress(OSError):  # another process has deleted it
                status = path.stat()
                entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)


def write(key: str, data: bytes) -> None:
    """Whole or not at all, so that other processes can read meanwhile."""
    _write_to(_folder, key, data)


def _write_to(folder: Path | None, key: str, data: bytes) -> None:
    if folder is None:
        return
    with contextlib.suppress(OSError):
        _make_room(folder)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            Path(scratch, "entry").write_bytes(hashlib.sha256(data).digest() + data)
            os.replace(Path(scratch, "entry"), _path(folder, key))


def cached(key: str, make: Callable[[], bytes], *, even_if_off: bool = False) -> bytes:
    """What `make` returns, now or in an earlier run."""
    folder = _folder or (_opened() if even_if_off else None)
    data = _read_from(folder, key)
    if data is None:
        data = make()
        _write_to(folder, key, data)
    return data
