"""The matrix of a NEXUS file."""

import re

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet
from jaxalign.io._fasta import Entry
from jaxalign.io._newick import tokens_of, unquoted

_SET = re.compile(r"[{(]([A-Za-z, ]*)[})]")
_REMEDY = "correct it, or save it as FASTA"


def _statements(text: str) -> list[list[str]]:
    statements: list[list[str]] = [[]]
    for token in tokens_of(text, with_line_ends=True):
        if token == ";":
            statements.append([])
        elif token != "\n" or statements[-1]:
            statements[-1].append(token)
    return [statement for statement in statements[:-1] if statement]


def _settings(statements: list[list[str]]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for statement in statements:
        if statement[0].lower() in ("dimensions", "format"):
            words = [*(unquoted(word) for word in statement if word != "\n"), "", ""]
            settings |= {word.lower(): words[k + 2] if words[k + 1] == "=" else "" for k, word in enumerate(words[:-2])}
    return settings


def _code_for(letters: str, alphabet: Alphabet) -> str:
    """The narrowest that stands for them all."""
    wanted = {letter for letter in letters.upper() if letter.isalpha()}
    wanted = {"T" if letter == "U" and alphabet == DNA else letter for letter in wanted}
    codes = [(len(meaning), k) for k, meaning in enumerate(alphabet._meanings) if wanted <= meaning]
    return alphabet._codes[min(codes)[1]] if codes else "?"


def _rows(matrix: list[str], width: int, is_interleaved: bool, alphabet: Alphabet) -> list[Entry]:
    entries: list[Entry] = []
    places: dict[str, int] = {}
    for line in filter(
        None, (part.split("\0")[1:] for part in "".join(w if w == "\n" else f"\0{w}" for w in matrix).split("\n"))
    ):
        if is_interleaved or not entries or len(entries[-1][1]) >= width:
            name, *line = line
            place = places.setdefault(name, len(entries)) if is_interleaved else len(entries)
            entries += [(unquoted(name), "")] * (place == len(entries))
        letters = _SET.sub(lambda found: _code_for(found[1], alphabet), "".join(line))
        entries[place] = (entries[place][0], entries[place][1] + letters)
    return entries


def parse_nexus(text: str) -> list[Entry]:
    statements = _statements(text)
    matrices = [k for k, statement in enumerate(statements) if statement[0].lower() == "matrix"]
    if len(matrices) != 1:
        many = f"it holds {len(matrices)} alignments; put each in a file of its own"
        raise InputError(many if matrices else f"this is not valid NEXUS (it has no whole matrix); {_REMEDY}")
    settings = _settings(statements[: matrices[0]])
    count, width = (settings.get(name, "") for name in ("ntax", "nchar"))
    if not re.fullmatch("[0-9]{1,12}", width) or "transpose" in settings:
        raise InputError(f"this NEXUS matrix has no NCHAR, or is transposed; {_REMEDY}")
    alphabet = PROTEIN if settings.get("datatype", "").lower() == "protein" else DNA
    entries = _rows(statements[matrices[0]][1:], int(width), settings.get("interleave", "no").lower() != "no", alphabet)
    if count not in ("", str(len(entries))) or any(len(row) != int(width) for _, row in entries):
        raise InputError(f"this is not valid NEXUS (its matrix is not {count} rows of {width} columns); {_REMEDY}")
    marks = {settings.get("gap", "-")[:1] or "-": "-"}
    if (missing := settings.get("missing", "?")[:1]) and not missing.isalpha() and missing != "-":
        marks[missing] = "?"
    same = settings.get("matchchar", "")[:1]
    return [(name, as_in_first(row, entries[0][1], same).translate(str.maketrans(marks))) for name, row in entries]


def as_in_first(row: str, first: str, mark: str) -> str:
    """With the first row's letter wherever a row has this mark."""
    return "".join(b if a == mark else a for a, b in zip(row, first)) if mark and mark in row else row
