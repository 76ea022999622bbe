"""PHYLIP, and PAML's layouts of it. Nothing in a file says which layout it has, so each is tried."""

import io
import re
from collections.abc import Iterator

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import DNA, FOREIGN, PROTEIN, as_bytes, without_gaps
from jaxalign.io._fasta import Entry
from jaxalign.io._nexus import as_in_first

_POSITIONS = re.compile(r"[\s\d]+")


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
        except (ValueError, StopIteration):
            continue
        used = sum(len("".join(name.split())) + len(row) for name, row in entries)
        if used == size and all(name and len(row) == width for name, row in entries):
            yield entries


def _paml_sequential(lines: list[str], count: int, width: int) -> list[Entry]:
    """A name ends at two spaces or at the end of its line."""
    entries: list[Entry] = []
    for line in lines:
        if not entries or len(entries[-1][1]) >= width:
            name, _, line = re.sub(r"\t", "  ", line.strip()).partition("  ")
            entries.append((name, ""))
        entries[-1] = (entries[-1][0], entries[-1][1] + _POSITIONS.sub("", line))
    return entries


def _paml_interleaved(lines: list[str], count: int, width: int) -> list[Entry]:
    """All the names come first, and then blocks, each of which may have a position above it."""
    parts = [letters for line in lines[count:] if (letters := _POSITIONS.sub("", line))]
    return [(name.strip(), "".join(parts[row::count])) for row, name in enumerate(lines[:count])]


def _paml_readings(lines: list[str], count: int, width: int, options: str) -> Iterator[list[Entry]]:
    for layout in (_paml_interleaved, _paml_sequential) if "I" in options else (_paml_sequential,):
        entries = layout(lines, count, width)
        if len(entries) == count and all(len(row) == width for _, row in entries):
            yield [(name, as_in_first(row, entries[0][1], ".")) for name, row in entries]


def _oddness(entries: list[Entry]) -> tuple[bool, ...]:
    """Signs that names were read as residues."""
    letters = without_gaps("".join(row for _, row in entries))
    foreign = (bool((alphabet._symbols[as_bytes(letters)] == FOREIGN).any()) for alphabet in (PROTEIN, DNA))
    return (*foreign, not (letters.isupper() or letters.islower()))


def parse_phylip(text: str) -> list[Entry]:
    header, _, body = text.partition("\n")
    count, width = map(int, re.findall(r"\d+", header)[:2])
    # PAML's files may end with notes.
    lines = [line for line in re.split(r"(?m)^//", body)[0].split("\n") if line.strip()]
    readings = list(_phylip_readings(lines, count, width)) if 0 < count <= len(lines) else []
    if not readings and count:
        readings = list(_paml_readings(lines, count, width, header.upper()))[:1]
    if not readings:
        raise InputError(
            f"the PHYLIP header promises {count} rows of {width} columns, but that is not what follows;"
            " correct it, or save it as FASTA"
        )
    best = min(readings, key=_oddness)
    in_blocks = re.split(r"\n\s*\n", body.strip(), maxsplit=1)[0].count("\n") + 1 == count
    if not in_blocks and any(other != best and _oddness(other) == _oddness(best) for other in readings):
        raise InputError("this PHYLIP file reads both as interleaved and as sequential; save it as FASTA")
    return best
