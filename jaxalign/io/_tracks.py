"""Tables along an alignment: TSV and bedGraph out, and BED in."""

import csv
import io
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.io._names import one_word_names
from jaxalign.io._text import FilePath, naming, read_text
from jaxalign.msa import Indel, Node
from jaxalign.pairwise._classes import Region
from jaxalign.phylo.ancestry._indels import SupportedIndel
from jaxalign.phylo.ancestry._summary import Ancestors


def _cell(value: object) -> object:
    """An unknown number is left empty. An apostrophe keeps a spreadsheet from taking a name for a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value


def _tsv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, "excel-tab", lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def format_indels(indels: Sequence[Indel]) -> str:
    return _tsv([Indel._fields, *indels])


def format_supported_indels(indels: Sequence[SupportedIndel]) -> str:
    """Residues are counted from 1, and `last` is the last that belongs to the event."""
    fields = ("node", "kind", "length", "residues", "sequence", "first", "last", "support", "exact_support")
    rounded = (
        (*indel[:5], indel.start + 1, indel.stop, round(indel.support, 3), round(indel.exact_support, 3))
        for indel in indels
    )
    return _tsv([fields, *rounded])


def format_states(found: Ancestors) -> str:
    """As IQ-TREE lays out its .state file, with a last column for the gap."""
    letters, width = found.alphabet.letters, found.alphabet._width
    rows = dict(zip(found.alignment.names, found.alignment.rows))
    lines = [_tsv([("Node", "Site", "State", *(f"p_{letter}" for letter in letters), "p_gap")])]
    numbers = "\t%.5f" * (len(letters) + 1)
    for name, probabilities in found.probabilities.items():
        cell = _tsv([[name]]).rstrip("\n")
        for site, own in enumerate(probabilities.tolist()):
            state = rows[name][site * width : (site + 1) * width]
            lines.append(f"{cell}\t{site + 1}\t{state}{numbers % tuple(own)}\n")
    return "".join(lines)


def format_sites(name: str, sites: Iterable[tuple[int, str, str, float, float]]) -> str:
    """From each codon's number, letters and amino acid, its probability of positive selection and its mean omega."""
    rows = ((name, *site[:3], round(site[3], 4), round(site[4], 3)) for site in sites)
    return _tsv([("sequence", "codon", "letters", "amino_acid", "p_positive", "mean_omega"), *rows])


def format_columns(alignment: Alignment, nodes: Mapping[str, Node]) -> str:
    """The whole alignment under the node name `*`, then each node."""
    whole = Node(np.arange(alignment.num_columns), np.asarray(alignment.confidence), alignment.classes)
    rows: list[Any] = [("node", "column", "confidence", *alignment.classes)]
    for name, node in (("*", whole), *nodes.items()):
        values = np.stack([node.confidence, *node.classes.values()], 1).astype(float).round(4).tolist()
        rows += [(name, column, *row) for column, row in zip(node.columns.tolist(), values)]
    return _tsv(rows)


def format_bedgraph(alignment: Alignment, turned: Collection[str] = ()) -> str:
    """A track for the confidence and for each class, along the first sequence as it was given.

    Unknown values get no line. `turned` names the rows that hold the reverse complement of what was given.
    """
    name, present, lines = one_word_names(alignment.names[:1], "bedGraph")[0], alignment.present[0], []
    for track, values in (("confidence", alignment.confidence), *alignment.classes.items()):
        values = np.asarray(values)[present].round(3)
        if alignment.names[0] in turned:
            values = values[::-1]
        starts = np.flatnonzero(np.diff(values, prepend=-1)).tolist()
        lines.append(f'track type=bedGraph name="{track}"\n')
        for start, stop in zip(starts, [*starts[1:], len(values)]):
            if not math.isnan(values[start]):
                lines.append(f"{name}\t{start}\t{stop}\t{values[start]:.3f}\n")
    return "".join(lines)


def read_regions(source: FilePath) -> dict[str, list[Region]]:
    """From BED: a sequence's name, a start, a stop and a class on each line."""
    regions: dict[str, list[Region]] = {}
    for number, line in enumerate(read_text(source).split("\n"), 1):
        words = [word.strip() for word in line.split("\t")] if line.count("\t") > 2 else line.split()
        if any(words) and not words[0].startswith("#") and line.split()[0] not in ("track", "browser"):
            with naming(source):
                try:
                    regions.setdefault(words[0], []).append((int(words[1]), int(words[2]), words[3]))
                except (IndexError, ValueError):
                    raise InputError(f"line {number} is not BED; give a name, a start, a stop and a class") from None
    return regions


def regions_of(regions: Mapping[str, list[Region]], names: Sequence[str]) -> list[list[Region]]:
    """BED names a sequence whole, or by its first word."""
    groups = [regions.get(name) or regions.get(name.split()[0], []) for name in names]
    if not any(groups):
        raise InputError(f"the `annotation` names none of the sequences, such as {names[0]!r}; check its first column")
    return groups


def format_log(traces: Mapping[str, np.ndarray], chain: int, spacing: int) -> str:
    """A line for each recorded sweep, the burn-in included, as Tracer reads it."""
    rows = zip(*(trace[chain] for trace in traces.values()))
    lines = ["\t".join([str(sweep * spacing), *(f"{value:.8g}" for value in row)]) for sweep, row in enumerate(rows, 1)]
    return "\n".join(["\t".join(["iter", *traces]), *lines, ""])
