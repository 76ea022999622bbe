"""Telling the formats of sequence files apart by their content."""

import re

from jaxalign._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.io import _biopython
from jaxalign.io._fasta import HEADER, MARKS, Entry, parse_fasta

# These may hold a line that begins with `>`, so they are looked for above the first such line.
_MARKED = (
    (re.compile(r"(?mi)^[ \t]*#NEXUS\b"), _biopython.parse_nexus),
    (re.compile(r"(?m)^# STOCKHOLM \d"), _biopython.parse_stockholm),
    (re.compile(r"(?m)^LOCUS {2,}\S"), _biopython.parse_genbank),
)
# The first lines of these could be the title of a FASTA file, so they count only where there is no `>` line.
_TITLED = (
    (re.compile(r"(?m)^(?:CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign|Biopython)"), _biopython.parse_clustal),
    (re.compile(r"(?m)\A(?:.*\n){0,9}?(?P<start>)[ \t]*\d{1,12}[ \t]+\d{1,12}[ \tIS]*$"), _biopython.parse_phylip),
)
_FASTQ = re.compile(r"\s*@.*\n.*\n\+")
_PIR_HEADER = re.compile("(?:P1|F1|D1|DL|DC|RL|RC|N1|N3|XX);")
# A header, a description, and then lines up to a `*`.
_PIR_RECORD = re.compile(r">.*\n.*\n[^>*]*+\*")


def parse_entries(text: str, alphabet: Alphabet | None = None) -> list[Entry]:
    """The names and rows of a file in any format that is read."""
    characters = {*"".join(alphabet._codes)} if alphabet else set()
    if marks := characters & {*MARKS}:
        raise InputError(f"files give {marks.pop()!r} another meaning, so it cannot be read as a letter")
    if _FASTQ.match(text):
        raise InputError("this is FASTQ; convert it to FASTA")
    header = HEADER.search(text)
    above = text[: header.start()] if header else text
    for pattern, parse in _MARKED if header else _MARKED + _TITLED:
        if found := pattern.search(above):
            if parse is _biopython.parse_genbank and alphabet and alphabet._is_case_sensitive:
                raise InputError(f"GenBank does not keep the case of letters, which {alphabet.name} needs; use FASTA")
            return parse(text[found.start(found.lastgroup or 0) :])
    if header is None:
        raise InputError(
            "this is not FASTA, Clustal, PHYLIP, Stockholm, NEXUS, PIR or GenBank;"
            " if it holds bare sequences, put a '>name' line above each"
        )
    if _PIR_RECORD.match(text, header.start()) and all(_PIR_HEADER.match(h[1]) for h in HEADER.finditer(text)):
        return _biopython.parse_pir(text[header.start() :])
    return parse_fasta(text, has_digits=any(map(str.isdigit, characters)))
