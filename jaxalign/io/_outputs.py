"""The one way in which files are written: all of a run's outputs, whole, or none of them."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxalign._runtime import _streams
from jaxalign._runtime._errors import InputError
from jaxalign.io._text import FilePath, label_of

Output = tuple[FilePath, str | bytes]  # a path and its content; text is written in UTF-8


def write_text(path: FilePath, text: str) -> None:
    """Write one file, whole or not at all."""
    write_together([(path, text)])


class _Change(NamedTuple):
    """A file that is about to be replaced or removed."""

    path: FilePath  # as it was given
    target: str
    new: str | None  # where its new content waits
    earlier: str | None  # where its earlier content is kept until every change is made


def write_together(outputs: Iterable[Output], obsolete: Iterable[FilePath] = ()) -> None:
    """Write these files and remove the obsolete ones, or after a failure or Ctrl-C leave every file as it was.

    "-" is standard output. What goes to it, to a device or to a pipe cannot be taken back, so it is sent when the
    files are ready, but before any is put in its place.
    """
    changes: list[_Change] = []
    streams: list[tuple[FilePath, bytes]] = []
    try:
        for path, content in outputs:
            data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
            status = _status(path)
            if _is_a_stream(path, status):
                streams.append((path, data))
                continue
            target = os.path.realpath(path)
            new = _temporary_beside(target)
            changes.append(_Change(path, target, new, _temporary_beside(target) if status else None))
            with _blaming(path):
                _create(new, data, status)
        changes += [_Change(path, os.fspath(path), None, _temporary_beside(path)) for path in obsolete]
        for path, data in streams:
            with _blaming(path):
                _send(path, data)
        _make_all(changes)
    finally:
        _discard(change.new for change in changes)


def _make_all(changes: list[_Change]) -> None:
    begun = []
    try:
        for change in changes:
            begun.append(change)
            with _blaming(change.path):
                _make(change)
    except BaseException:
        for change in reversed(begun):
            with contextlib.suppress(OSError):
                _undo(change)
        raise
    _discard(change.earlier for change in changes)


def _make(change: _Change) -> None:
    # A second link keeps the earlier content without a moment in which the file is missing.
    if change.earlier and not (change.new and _linked(change.target, change.earlier)):
        with contextlib.suppress(FileNotFoundError):
            os.rename(change.target, change.earlier)
    if change.new:
        os.replace(change.new, change.target)


def _undo(change: _Change) -> None:
    """However far `_make` had come."""
    if change.earlier and os.path.lexists(change.earlier):
        os.replace(change.earlier, change.target)
        _discard([change.earlier])  # which stays if both were links to one file
    elif change.new and not os.path.lexists(change.new):
        os.unlink(change.target)


def _linked(existing: str, link: str) -> bool:
    try:
        os.link(existing, link)
    except OSError:
        return False
    return True


def _discard(paths: Iterable[str | None]) -> None:
    for path in filter(None, paths):
        with contextlib.suppress(OSError):
            os.unlink(path)


def _temporary_beside(path: FilePath) -> str:
    # Not from `tempfile`, whose files are private whatever the umask.
    return os.path.join(os.path.dirname(path), f".jaxalign-{secrets.token_hex(8)}.tmp")


def _create(path: str, data: bytes, earlier: os.stat_result | None) -> None:
    with open(path, "xb") as stream:
        if earlier is not None:
            os.chmod(path, stat.S_IMODE(earlier.st_mode))
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def _is_a_stream(path: FilePath, status: os.stat_result | None) -> bool:
    # Replacing the file behind /dev/stdout would lose whatever else the shell sends there.
    if os.fspath(path) == "-" or _standard_descriptor(status) is not None:
        return True
    return status is not None and not stat.S_ISREG(status.st_mode)


def _send(path: FilePath, data: bytes) -> None:
    if os.fspath(path) == "-":
        _streams.write_standard_output(data)
        return
    descriptor = _standard_descriptor(_status(path))
    _streams.flush_standard_output()
    with open(descriptor or path, "wb", buffering=0, closefd=descriptor is None) as stream:
        _streams.write_all(stream, data)


@contextlib.contextmanager
def _blaming(path: FilePath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`. No fault of the path.
        raise
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def _status(file: FilePath | int) -> os.stat_result | None:
    try:
        return os.stat(file)
    except OSError:
        return None


def _standard_descriptor(status: os.stat_result | None) -> int | None:
    for descriptor in (1, 2):
        if status and (other := _status(descriptor)) and os.path.samestat(status, other):
            return descriptor
    return None


def _unwritable(path: FilePath, cause: str | None) -> InputError:
    return InputError(f"{label_of(path)}: cannot be written ({cause}); choose another output path")


def check_writable(outputs: Iterable[FilePath], inputs: Iterable[FilePath]) -> None:
    """Refuse, before any work is done, outputs that cannot be written or that would destroy something."""
    taken: dict[tuple[int, int] | str, str] = {}
    for source in inputs:
        if status := _status(0 if os.fspath(source) == "-" else source):
            taken[status.st_dev, status.st_ino] = f"it is also an input, {label_of(source)}"
    for path in outputs:
        if os.fspath(path) == "-":
            continue
        status, target = _status(path), os.path.realpath(path)
        if os.path.isdir(target) or os.fspath(path).endswith(os.sep):
            raise _unwritable(path, "it names a folder")
        if status and not stat.S_ISREG(status.st_mode):
            continue
        identity = (status.st_dev, status.st_ino) if status else target
        if identity in taken:
            raise _unwritable(path, taken[identity])
        if _standard_descriptor(status) is not None:
            continue
        taken[identity] = f"it is also another output, {label_of(path)}"
        folder = os.path.dirname(target)
        if not os.path.isdir(folder):
            raise _unwritable(path, "its folder does not exist")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise _unwritable(path, "its folder is read-only")
        if status and not os.access(target, os.W_OK):
            raise _unwritable(path, "it is read-only")
