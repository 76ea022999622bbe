"""Clustal, PHYLIP, Stockholm and NEXUS as they are written. Biopython's writers would cut names short."""

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import FOREIGN, Alphabet, guess_alphabet
from jaxalign.io._names import one_word_names, plain_names, quoted

_BLOCK = 60


def standard_alphabet(alignment: Alignment, format: str) -> Alphabet:
    """For a format that depends on what the letters mean."""
    alphabet = guess_alphabet(alignment.rows)
    if any((alphabet._symbols_in(sequence) == FOREIGN).any() for sequence in alignment.sequences):
        raise InputError(f"{format} is written for DNA and proteins alone; choose another format")
    return alphabet


def _lines(names: list[str], rows: tuple[str, ...] | list[str]) -> str:
    if not rows[0]:
        raise InputError("only FASTA can hold an alignment of no columns")
    width = max(10, *map(len, names))  # strict PHYLIP readers take ten characters as the name
    # PAML ends a name at two spaces.
    return "".join(f"{name.ljust(width)}  {row}\n" for name, row in zip(names, rows))


def clustal(alignment: Alignment) -> str:
    names, starts = one_word_names(alignment.names, "Clustal"), range(0, alignment.num_columns or 1, _BLOCK)
    blocks = (_lines(names, [row[start : start + _BLOCK] for row in alignment.rows]) for start in starts)
    return "CLUSTAL multiple sequence alignment by jaxalign\n\n\n" + "".join(f"{block}\n" for block in blocks)


def phylip(alignment: Alignment) -> str:
    return f"{len(alignment.rows)} {alignment.num_columns}\n" + _lines(
        plain_names(alignment.names, "PHYLIP"), alignment.rows
    )


def _in_tenths(confidence: np.ndarray) -> np.ndarray:
    """As HMMER writes them: the nearest tenth, with * for 1."""
    return np.array(list("0123456789*."))[np.nan_to_num(10 * confidence + 0.5, nan=11).astype(int)]


def stockholm(alignment: Alignment) -> str:
    names = one_word_names(alignment.names, "Stockholm")
    if marked := [name for name in names if name.startswith(("#", "//"))]:
        raise InputError(f"Stockholm cannot hold the name {marked[0]!r}; rename it, or choose another format")
    whole = "".join(f"#=GS {word} DE {name}\n" for word, name in zip(names, alignment.names) if word != name)
    lines = []
    for name, row, present, confidence in zip(
        names, alignment.rows, alignment.present, alignment.residue_confidence or [None] * len(names)
    ):
        lines.append((name, row))
        if confidence is not None and not np.isnan(confidence).any():
            marks = np.full(len(row), ".")
            marks[present] = _in_tenths(confidence)
            lines.append((f"#=GR {name} PP", "".join(marks)))
    if alignment.residue_confidence and alignment.confidence is not None:
        lines.append(("#=GC PP_cons", "".join(_in_tenths(alignment.confidence))))
    return f"# STOCKHOLM 1.0\n{whole}{_lines([label for label, _ in lines], [row for _, row in lines])}//\n"


def nexus(alignment: Alignment) -> str:
    datatype = standard_alphabet(alignment, "NEXUS").name
    letters = set("".join(alignment.rows).upper())
    if datatype == "dna" and "U" in letters and "T" not in letters:
        datatype = "rna"
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={len(alignment.rows)} nchar={alignment.num_columns};\n"
        f"format datatype={datatype} missing=? gap=-;\nmatrix\n"
        f"{_lines([quoted(name, '-+*/<>`') for name in alignment.names], alignment.rows)};\nend;\n"
    )
