"""Clustal, PHYLIP, Stockholm and NEXUS as they are written. Biopython's writers would cut names short."""

from jaxalign._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import FOREIGN, Alphabet, guess_alphabet
from jaxalign.io._names import one_word_names, quoted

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
    return "".join(f"{name.ljust(width)} {row}\n" for name, row in zip(names, rows))


def clustal(alignment: Alignment) -> str:
    names, starts = one_word_names(alignment.names, "Clustal"), range(0, alignment.num_columns or 1, _BLOCK)
    blocks = (_lines(names, [row[start : start + _BLOCK] for row in alignment.rows]) for start in starts)
    return "CLUSTAL multiple sequence alignment by jaxalign\n\n\n" + "\n".join(blocks)


def phylip(alignment: Alignment) -> str:
    return f"{len(alignment.rows)} {alignment.num_columns}\n" + _lines(
        one_word_names(alignment.names, "PHYLIP"), alignment.rows
    )


def stockholm(alignment: Alignment) -> str:
    names = one_word_names(alignment.names, "Stockholm")
    if marked := [name for name in names if name.startswith(("#", "//"))]:
        raise InputError(f"Stockholm cannot hold the name {marked[0]!r}; rename it, or choose another format")
    whole = "".join(f"#=GS {word} DE {name}\n" for word, name in zip(names, alignment.names) if word != name)
    return f"# STOCKHOLM 1.0\n{whole}{_lines(names, alignment.rows)}//\n"


def nexus(alignment: Alignment) -> str:
    alphabet = standard_alphabet(alignment, "NEXUS")
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={len(alignment.rows)} nchar={alignment.num_columns};\n"
        f"format datatype={alphabet.name} missing=? gap=-;\nmatrix\n"
        f"{_lines([quoted(name, '-+*/<>`') for name in alignment.names], alignment.rows)};\nend;\n"
    )
