"""The rows of a Stockholm file. Its annotations are skipped."""

import re
from collections.abc import Collection

from jaxalign._runtime._errors import InputError
from jaxalign.io.sequences._fasta import Entry


def _row_lines(text: str) -> list[list[str]]:
    """The words of each line that is neither blank, nor a comment, nor an annotation."""
    return [words for words in map(str.split, text.split("\n")) if words and not words[0].startswith("#")]


def parse_stockholm(text: str, letters: Collection[str] = ()) -> list[Entry]:
    """HMMER takes `_` for a gap, and so do we unless it is among the `letters`."""
    *alignments, rest = map(_row_lines, re.split(r"(?m)^[ \t]*//.*", text))
    if rest or not alignments:
        raise InputError("this Stockholm file does not end with '//', so it may be cut short; copy it again")
    alignments = [lines for lines in alignments if lines]
    if len(alignments) > 1:
        raise InputError(f"it holds {len(alignments)} alignments; put each in a file of its own")
    pieces: dict[str, list[str]] = {}
    for name, *words in alignments[0] if alignments else ():
        pieces.setdefault(name, []).extend(words)
    gap = "-" if "_" not in letters else "_"
    entries = [(name, "".join(words).replace("_", gap)) for name, words in pieces.items()]
    for name, row in entries[1:]:
        first_name, first_row = entries[0]
        if len(row) != len(first_row):
            raise InputError(
                f"the Stockholm row {name!r} has {len(row)} columns, but {first_name!r} has {len(first_row)};"
                " look for a duplicate name or a missing line"
            )
    return entries
