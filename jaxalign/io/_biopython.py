"""The formats that Biopython parses. It is imported on first use, so that FASTA does not wait for it."""

import contextlib
import io
import re
import textwrap
import warnings
from collections.abc import Iterator

from jaxalign._errors import InputError
from jaxalign.data._alphabet import DNA, FOREIGN, PROTEIN, as_bytes, without_gaps
from jaxalign.io._fasta import Entry


@contextlib.contextmanager
def _parsing(format: str) -> Iterator[None]:
    from Bio import BiopythonWarning

    try:
        with warnings.catch_warnings():
            # It warns where it has guessed, as at the end of a truncated file.
            warnings.simplefilter("error", BiopythonWarning)
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Its parsers fail in many ways, bare assertions and index errors among them.
        explained = str(error).strip() and not isinstance(error, LookupError)
        cause = textwrap.shorten(str(error), 160) if explained else "it is cut short, or its rows do not line up"
        raise InputError(f"this is not valid {format} ({cause}); correct it, or save it as FASTA") from None


def _alignment(text: str, format: str, name_field: str = "id") -> list[Entry]:
    from Bio import AlignIO

    with _parsing(format):
        alignments = list(AlignIO.parse(io.StringIO(text), format.lower()))
        if len(alignments) > 1:
            raise InputError(f"it holds {len(alignments)} alignments; put each in a file of its own")
        return [(getattr(record, name_field), str(record.seq)) for alignment in alignments for record in alignment]


def _records(text: str, format: str) -> list[Entry]:
    from Bio import SeqIO

    with _parsing(format):
        return [(record.id, str(record.seq)) for record in SeqIO.parse(io.StringIO(text), format.lower())]


def parse_clustal(text: str) -> list[Entry]:
    # Biopython knows few programs' first lines, and fails on conservation lines that an editor has trimmed.
    body = re.sub(r"(?m)^[ \t*:.]+$", "", text.partition("\n")[2])
    # It never returns from a first line with nothing below it.
    return _alignment(f"CLUSTAL\n\n{body}\n", "Clustal") if body.strip() else []


def parse_stockholm(text: str) -> list[Entry]:
    if not re.search("(?m)^//", text):
        raise InputError("this Stockholm file does not end with '//', so it may be cut short; copy it again")
    return _alignment(text, "Stockholm")


def parse_nexus(text: str) -> list[Entry]:
    # In `id`, Biopython renames duplicates.
    return _alignment(text, "NEXUS", name_field="name")


def parse_pir(text: str) -> list[Entry]:
    entries = _records(text, "PIR")
    if len(entries) != text.count("\n>") + 1:
        raise InputError("the last PIR record is cut short; copy the file again")
    return entries


def parse_genbank(text: str) -> list[Entry]:
    # Features are most of the parser's time and most of its complaints, and nothing here uses them.
    return _records(re.sub(r"(?m)^(FEATURES.*\n)(?: .*\n)*+", r"\1", text), "GenBank")


def _phylip_readings(lines: list[str], count: int, width: int) -> Iterator[list[Entry]]:
    """The readings, interleaved ones first, that fit the header and leave nothing over."""
    from Bio.AlignIO.PhylipIO import PhylipIterator, RelaxedPhylipIterator, SequentialPhylipIterator

    class RelaxedSequentialIterator(RelaxedPhylipIterator, SequentialPhylipIterator):
        pass

    body = "\n".join(lines)
    size = len("".join(body.split()))
    for layout in (RelaxedPhylipIterator, PhylipIterator, RelaxedSequentialIterator, SequentialPhylipIterator):
        try:
            entries = [(record.id, str(record.seq)) for record in next(layout(io.StringIO(f"{count} {width}\n{body}")))]
        except ValueError:
            continue
        used = sum(len("".join(name.split())) + len(row) for name, row in entries)
        if used == size and all(name and len(row) == width for name, row in entries):
            yield entries


def _oddness(entries: list[Entry]) -> tuple[bool, ...]:
    """Signs that names were read as residues."""
    letters = without_gaps("".join(row for _, row in entries))
    foreign = (bool((alphabet._symbols[as_bytes(letters)] == FOREIGN).any()) for alphabet in (PROTEIN, DNA))
    return (*foreign, not (letters.isupper() or letters.islower()))


def parse_phylip(text: str) -> list[Entry]:
    """Nothing in a file says which of the four layouts it has, so each is tried."""
    header, _, body = text.partition("\n")
    count, width = map(int, header.split()[:2])
    lines = [line for line in body.split("\n") if line.strip()]
    readings = list(_phylip_readings(lines, count, width)) if count <= len(lines) else []
    if not readings:
        raise InputError(
            f"the PHYLIP header promises {count} rows of {width} columns, but that is not what follows"
            " ('.' for a match is not read); correct it, or save it as FASTA"
        )
    best = min(readings, key=_oddness)
    in_blocks = re.split(r"\n\s*\n", body.strip(), maxsplit=1)[0].count("\n") + 1 == count
    if not in_blocks and any(other != best and _oddness(other) == _oddness(best) for other in readings):
        raise InputError("this PHYLIP file reads both as interleaved and as sequential; save it as FASTA")
    return best
