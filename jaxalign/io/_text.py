"""The one way in which a file is read."""

import contextlib
import io
import os
import re
from collections.abc import Iterator
from typing import IO

import charset_normalizer
from xopen import xopen

from jaxalign._runtime import _streams
from jaxalign._runtime._errors import InputError

FilePath = str | os.PathLike[str]

DEFAULT_MAX_BYTES = 10**9

_CHUNK = 1 << 20
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_ARCHIVES = {b"PK\x03\x04": "zip", b"7z\xbc\xaf": "7z", b"BAM\x01": "BAM"}
# NCBI joins the titles of identical sequences with \x01, and DOS ends a file with \x1a.
_CONTROL = re.compile("[\x00\x02-\x08\x0e-\x19\x1c-\x1f]")


def label_of(source: FilePath) -> str:
    """What messages call an input. Always one line."""
    path = os.fspath(source)
    if path == "-":
        return "standard input"
    return path if path and path.isprintable() else repr(path)


@contextlib.contextmanager
def naming(source: FilePath) -> Iterator[None]:
    """Put the file's name in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label_of(source)}: {error}") from None


def read_text(source: FilePath, *, max_bytes: int = DEFAULT_MAX_BYTES) -> str:
    """The text of a file, or of standard input for "-": decompressed, decoded, and with `\\n` to end each line."""
    with naming(source):
        data = _unpacked(_stored(source, max_bytes), max_bytes)
        if kind := _ARCHIVES.get(data[:4]):
            raise InputError(f"this is a binary file in {kind} format; unpack it, or save it as FASTA")
        # Sequences are no language, so no text is refused for being a mess.
        found = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=1, preemptive_behaviour=False)
        text = str(found.best())
        text = text[:-1] if text.endswith("\n\0") else text  # as MMseqs2 ends an A3M file
        if not found or _CONTROL.search(text):
            raise InputError(
                "this is a binary file, or its text is truncated; save it as UTF-8, or unpack it (gzip, bzip2, xz and"
                " Zstandard are read as they are)"
            )
        # Files joined with `cat` have byte-order marks in the middle.
        text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        if not text or text.isspace():
            raise InputError("it is empty; check the step that wrote it")
        return text


def _all_of(stream: IO[bytes], max_bytes: int, margin: int = 0) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        data.write(chunk)
        if data.tell() > max_bytes + margin:
            raise InputError(f"it holds more than {max_bytes:,} bytes of text; raise `max_bytes` to read it")
    return data.getvalue()


def _stored(source: FilePath, max_bytes: int) -> bytes:
    """Compression may make a small file a little larger than its text."""
    try:
        if os.fspath(source) == "-":
            return _all_of(_streams.standard_input(), max_bytes, _CHUNK)
        with open(source, "rb") as stream:
            return _all_of(stream, max_bytes, _CHUNK)
    except FileNotFoundError:
        raise InputError("no such file; check the path") from None
    except IsADirectoryError:
        raise InputError("this is a folder; name the files in it") from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its permissions") from None


def _unpacked(stored: bytes, max_bytes: int) -> bytes:
    """The stream has no name, so its content decides."""
    try:
        with xopen(io.BytesIO(stored), "rb", threads=0) as stream:
            return _all_of(stream, max_bytes)
    except (InputError, MemoryError):
        raise
    except Exception:  # Each decompressor has errors of its own.
        raise InputError("the compressed data is truncated or damaged; copy or compress the file again") from None
