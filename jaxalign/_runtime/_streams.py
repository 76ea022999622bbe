"""The standard streams, which may be closed, full, unbuffered, non-blocking or of text alone. This needs no JAX."""

import contextlib
import errno
import io
import os
import select
import sys
from collections.abc import Iterator
from typing import IO, Any

from jaxalign._runtime._errors import InputError


def reserve_closed_descriptors() -> None:
    """Otherwise the next file to be opened would take the place of a closed stream, and get what is meant for it."""
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:
            # The reading end of a pipe takes the lowest free number, and refuses to be written as a closed stream does.
            _, writing_end = os.pipe()
            os.close(writing_end)


def _is_closed(stream: IO[Any] | None) -> bool:
    return stream is None or getattr(stream, "closed", False)


class _PatientReader(io.RawIOBase):
    """Waits for a non-blocking stream, whose pause would pass for its end. Closing this leaves the stream open."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:  # noqa: ANN401
        while (data := self._stream.read(len(buffer))) is None:
            select.select([self._stream], [], [])
        buffer[: len(data)] = data
        return len(data)


def standard_input() -> io.BufferedReader:
    if _is_closed(sys.stdin):
        raise InputError("it is closed; name a file instead")
    if hasattr(sys.stdin, "buffer"):
        return io.BufferedReader(_PatientReader(sys.stdin.buffer))
    return io.BufferedReader(_PatientReader(io.BytesIO(sys.stdin.read().encode(errors="replace"))))


def write_all(stream: IO[bytes], data: bytes) -> None:
    """An unbuffered stream may take only a part. Offering it the rest brings out the error, if there is one."""
    rest = memoryview(data)
    while rest:
        count = stream.write(rest)
        if count is None:
            select.select([], [stream], [])
        else:
            rest = rest[count:]
    stream.flush()


def flush_standard_output() -> None:
    if not _is_closed(sys.stdout):
        sys.stdout.flush()


def write_standard_output(data: bytes) -> None:
    """All of it, or else an `InputError`. A reader that has left, as `head` does, gives `BrokenPipeError`."""
    try:
        if _is_closed(sys.stdout):
            raise OSError(errno.EBADF, "it is closed")
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):
            # Past the buffer, which would keep what it cannot write, and fail again at exit.
            write_all(getattr(sys.stdout.buffer, "raw", sys.stdout.buffer), data)
        else:
            sys.stdout.write(data.decode())
            sys.stdout.flush()
    except BrokenPipeError:
        raise
    except (OSError, UnicodeError) as error:
        cause = (error.strerror or str(error)) if isinstance(error, OSError) else "it takes only text"
        raise InputError(f"standard output: cannot be written ({cause}); send the result to a file") from None


@contextlib.contextmanager
def ignoring_broken_stderr() -> Iterator[None]:
    """A message that cannot be shown must not cost the result."""
    with contextlib.suppress(OSError, ValueError):
        yield


def write_standard_error(text: str) -> None:
    if not _is_closed(sys.stderr):
        with ignoring_broken_stderr():
            sys.stderr.write(text)
            sys.stderr.flush()


def stderr_is_a_terminal() -> bool:
    return not _is_closed(sys.stderr) and hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
