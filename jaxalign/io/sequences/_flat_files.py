"""GenBank, EMBL and UniProt records, MSF, MAF and A3M. Only names and letters are read, so headers may be blemished."""

import re

from jaxalign._runtime._errors import InputError
from jaxalign.io.sequences._fasta import Entry

_CUT_SHORT = "its last record does not end with '//', so it may be cut short; copy the file again"


def _first(patterns: tuple[str, ...], text: str) -> str:
    return next((found[1] for pattern in patterns if (found := re.search(pattern, text, re.MULTILINE))), "")


def _records(text: str, opening: str, letters: str) -> list[tuple[str, str]]:
    """The header and the residues of each."""
    *records, rest = re.split(r"(?m)^//.*", text)
    if re.search(rf"(?m)^{opening}", rest):
        raise InputError(_CUT_SHORT)
    found = []
    for number, record in enumerate(records, 1):
        header, *body = re.split(rf"(?m)^{letters}\b.*", record)
        if len(body) != 1:
            raise InputError(f"record {number} does not hold one sequence; fetch it with its sequence, or as FASTA")
        residues = re.sub(r"[\s\d]+", "", body[0]).upper()
        stated = re.search(rf"(?mi)^{opening}.*?\s(\d{{1,12}}) +(?:bp|aa)\b", header)
        if stated and int(stated[1]) != len(residues):
            raise InputError(
                f"record {number} should have {stated[1]} residues, but has {len(residues)}; copy it again"
            )
        found.append((header, residues))
    return found


def parse_genbank(text: str) -> list[Entry]:
    names = (r"^VERSION +(\S+)", r"^ACCESSION +(\S+)", r"^LOCUS +(\S+)")
    return [(_first(names, header), residues) for header, residues in _records(text, "LOCUS", "ORIGIN")]


def parse_embl(text: str) -> list[Entry]:
    entries = []
    for header, residues in _records(text, "ID ", "SQ"):
        version = _first((r"^ID .*; SV (\d+);",), header)
        entries.append((_first((r"^ID +([^\s;]+)",), header) + (version and f".{version}"), residues))
    return entries


def parse_msf(text: str) -> list[Entry]:
    header, *body = re.split(r"(?m)^[ \t]*//.*", text, maxsplit=1)
    listed = re.findall(r"(?m)^[ \t]*Name: *(\S+).*?Len: *(\d{1,12})", header)
    rows: dict[str, list[str]] = {name: [] for name, _ in listed}
    if not body or len(rows) < len(listed):
        raise InputError("this MSF file is cut short, or has a duplicate name; correct it, or save it as FASTA")
    for name, *parts in filter(None, map(str.split, body[0].split("\n"))):
        if name in rows and not all(map(str.isdigit, parts)):
            rows[name] += parts
        elif not name.isdigit():
            raise InputError(f"the MSF header does not list {name[:40]!r}; correct it, or save it as FASTA")
    entries = [(name, "".join(parts)) for name, parts in rows.items()]
    if any(len(row) < int(length) for (_, row), (_, length) in zip(entries, listed)):
        raise InputError("this MSF file is cut short; copy it again")
    width = max((len(row) for _, row in entries), default=0)
    return [(name, row.ljust(width, "-")) for name, row in entries]


def parse_maf(text: str) -> list[Entry]:
    if (blocks := len(re.findall(r"(?m)^a\b", text))) > 1:
        raise InputError(f"it holds {blocks} alignments; put each block in a file of its own")
    entries = []
    for fields in map(str.split, re.findall(r"(?m)^s\s.*", text)):
        if len(fields) != 7 or fields[3] != str(len(fields[6].replace("-", ""))):
            raise InputError("an 's' line of this MAF file is damaged or cut short; copy it again")
        entries.append((fields[1], fields[6]))
    return entries


def with_insertions_padded(rows: tuple[str, ...]) -> tuple[str, ...]:
    """A3M writes insertions in lower case, and no gaps beside them. Other rows are returned as they are."""
    if len(set(map(len, rows))) == 1:
        return rows
    parts = [re.split(r"([^a-z])", row.replace(".", "")) for row in rows]
    if len(set(map(len, parts))) > 1 or len(parts[0]) == 1:
        return rows
    widths = [max(map(len, column)) for column in zip(*parts)]
    return tuple("".join(part.ljust(width, "-") for part, width in zip(row, widths)) for row in parts)
