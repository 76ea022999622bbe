"""A cache of bytes on disk. It is off until the command line turns it on, and no result depends on it."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

_folder: Path | None = None


def turn_on() -> Path | None:
    """Use $JAXALIGN_CACHE, or else jaxalign in the user's cache folder. Returns the folder, if it can be made."""
    global _folder
    try:
        default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxalign"
        _folder = Path(os.environ.get("JAXALIGN_CACHE") or default)
        _folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        _folder = None
    return _folder


def is_on() -> bool:
    return _folder is not None


@functools.cache
def _source_digest() -> bytes:
    """Entries made by other code are never used."""
    package = Path(__file__).parent
    files = sorted(path for path in package.rglob("*") if path.suffix in (".py", ".dat", ".json"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, now or in an earlier run. A damaged entry is made again."""
    if _folder is None:
        return make()
    path = _folder / hashlib.sha256(_source_digest() + key.encode()).hexdigest()
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    data = make()
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=_folder) as scratch:
        Path(scratch, "entry").write_bytes(hashlib.sha256(data).digest() + data)
        os.replace(Path(scratch, "entry"), path)
    return data
