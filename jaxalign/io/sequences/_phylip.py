"""PHYLIP, and PAML's layouts of it. Few files say which layout they have, so each is tried."""

import itertools
import re
from collections.abc import Callable, Iterator

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import DNA, FOREIGN, PROTEIN, as_bytes, without_gaps
from jaxalign.io.sequences._fasta import Entry
from jaxalign.io.sequences._nexus import as_in_first

# The numbers of rows and of columns, and then letters for options.
HEADER = r"[ \t]*(\d{1,12})[ \t]+(\d{1,12})((?i:[ \tISCGPU])*)$"
_SPACES = re.compile(r"\s+")
_SPACES_AND_POSITIONS = re.compile(r"[\s\d]+")

# Parts a line into a name and the rest.
NameRule = Callable[[str], tuple[str, str]]


def _up_to_two_spaces(line: str) -> tuple[str, str]:
    """PAML's rule."""
    name, _, rest = line.strip().replace("\t", "  ").partition("  ")
    return name, rest


def _first_word(line: str) -> tuple[str, str]:
    """The relaxed rule, of RAxML, PhyML and IQ-TREE."""
    name, *rest = line.split(maxsplit=1)
    return name, "".join(rest)


def _ten_characters(line: str) -> tuple[str, str]:
    """PHYLIP's own rule."""
    return line[:10].strip(), line[10:]


def _interleaved(lines: list[str], count: int, rule: NameRule, skipped: re.Pattern[str]) -> list[Entry]:
    """The first block has the names. Some programs repeat them in every block."""
    first = [rule(line) for line in lines[:count]]
    later = [line for line in lines[count:] if skipped.sub("", line)]
    if all(rule(line)[0] == name for line, (name, _) in zip(later, itertools.cycle(first))):
        later = [rule(line)[1] for line in later]
    return [(name, skipped.sub("", rest + "".join(later[row::count]))) for row, (name, rest) in enumerate(first)]


def _sequential(lines: list[str], width: int, rule: NameRule, skipped: re.Pattern[str]) -> list[Entry]:
    rows: list[tuple[str, list[str]]] = []
    missing = 0
    for line in lines:
        if missing <= 0:
            name, line = rule(line)
            rows.append((name, []))
            missing = width
        letters = skipped.sub("", line)
        rows[-1][1].append(letters)
        missing -= len(letters)
    return [(name, "".join(pieces)) for name, pieces in rows]


def _readings(
    lines: list[str], count: int, width: int, options: str, skipped: re.Pattern[str]
) -> Iterator[list[Entry]]:
    """Those that fit the header and leave nothing over. The interleaved come first, unless the header says S."""
    rules = (_up_to_two_spaces, _first_word, _ten_characters)
    interleaved = (_interleaved(lines, count, rule, skipped) for rule in rules)
    sequential = (_sequential(lines, width, rule, skipped) for rule in rules)
    layouts = (sequential, interleaved) if "S" in options else (interleaved, sequential)
    for entries in itertools.chain(*layouts):
        if len(entries) == count and all(name and len(row) == width for name, row in entries):
            yield entries


def _oddness(entries: list[Entry]) -> tuple[bool, ...]:
    """Signs that names were read as residues."""
    letters = without_gaps("".join(row for _, row in entries))
    foreign = (bool((alphabet._symbols[as_bytes(letters)] == FOREIGN).any()) for alphabet in (PROTEIN, DNA))
    return (*foreign, not (letters.isupper() or letters.islower()))


def _without_genes(lines: list[str]) -> list[str]:
    """PAML's option G adds a line with the number of genes. Their lengths follow, or else each site's gene."""
    if not lines or not re.fullmatch(r"\s*G\s*\d[\d\s]*", lines[0]):
        return lines
    if len(re.findall(r"\d+", lines[0])) > 1:
        return lines[1:]
    return list(itertools.dropwhile(_SPACES_AND_POSITIONS.fullmatch, lines[1:]))


def _best_reading(body: str, count: int, width: int, options: str) -> list[Entry] | None:
    lines = [line for line in body.split("\n") if line.strip()]
    lines = _without_genes(lines) if "G" in options else lines
    if not 0 < count <= len(lines):
        return None
    # Digits may be the letters of an alphabet, so they count as positions only if nothing else fits.
    if not (readings := list(_readings(lines, count, width, options, _SPACES))):
        return min(_readings(lines, count, width, options, _SPACES_AND_POSITIONS), key=_oddness, default=None)
    best = min(readings, key=_oddness)
    in_blocks = re.split(r"\n\s*\n", body.strip(), maxsplit=1)[0].count("\n") + 1 == count
    is_plain = in_blocks or "I" in options or "S" in options
    if not is_plain and any(other != best and _oddness(other) == _oddness(best) for other in readings):
        raise InputError("this PHYLIP file reads both as interleaved and as sequential; save it as FASTA")
    return best


def parse_phylip(text: str) -> list[Entry]:
    # PAML's files may end with notes.
    text = re.split(r"(?m)^//", text)[0]
    headers = re.findall(f"(?m)^{HEADER}", text)
    count, width, options = int(headers[0][0]), int(headers[0][1]), headers[0][2].upper()
    if "P" in options:
        raise InputError("it holds PAML's counts of site patterns, not sequences; give the alignment that they count")
    entries = _best_reading(text.partition("\n")[2], count, width, options)
    if entries is None and (alignments := sum(header[0] == headers[0][0] for header in headers)) > 1:
        raise InputError(f"it holds {alignments} alignments; put each in a file of its own")
    if entries is None:
        raise InputError(
            f"the PHYLIP header promises {count} rows of {width} columns, but that is not what follows;"
            " correct it, or save it as FASTA"
        )
    # A dot repeats the first row's letter. If that row has dots too, they can only be gaps.
    first = entries[0][1]
    return entries if "." in first else [(name, as_in_first(row, first, ".")) for name, row in entries]
