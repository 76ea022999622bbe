"""FASTA as people type it."""

import re
import string
from collections.abc import Collection

from jaxalign._runtime._errors import InputError

Entry = tuple[str, str]
"""A name and its row, gaps included."""

MARKS = ">;"  # which start a name and a comment
HEADER = re.compile(r"^[^\S\n]*>(.*)", re.MULTILINE)
_COMMENT = re.compile(";.*")
_HASH_COMMENT = re.compile(r"(?m)^[ \t]*#.*")
# Digits between two letters are more likely a slip than a position, so they stay and are reported.
_POSITION = re.compile("(?<![A-Za-z0-9])[0-9]++|(?<![0-9])[0-9]++(?![A-Za-z])")
_SEQUENCE_LINE = re.compile(
    r"^[ \t]*+(?:[A-Za-z][-A-Za-z]{24,}+|[A-Z][-A-Z]{11,}+|(?i:[ACGTUN][-ACGTUN]{3,}+))\*?[ \t]*$", re.MULTILINE
)


def _line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _row(body: str, has_digits: bool) -> str:
    body = _COMMENT.sub("", body)
    if not has_digits and any(digit in body for digit in string.digits):
        body = _POSITION.sub("", body)
    return "".join(body.split())


def parse_fasta(text: str, letters: Collection[str] = ()) -> list[Entry]:
    """The records of a text that has at least one header. A title above the first is skipped.

    Digits are taken for position numbers, and `#` starts a line of comment, unless they are among the `letters`.
    """
    has_digits = any(map(str.isdigit, letters))
    if "#" in text and "#" not in letters:
        text = _HASH_COMMENT.sub("", text)
    headers = list(HEADER.finditer(text))
    if stray := _SEQUENCE_LINE.search(text, 0, headers[0].start()):
        line = _line_at(text, stray.start())
        raise InputError(f"line {line} looks like a sequence but has no header; put a '>name' line above it")
    entries = []
    for header, end in zip(headers, [*(header.start() for header in headers[1:]), len(text)]):
        if not (name := header[1].strip()):
            raise InputError(f"line {_line_at(text, header.start())} has no name after '>'; give it one")
        entries.append((name, _row(text[header.end() : end], has_digits)))
    return entries
