"""Alignments and distances as text."""

import os
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import AlignmentLike, as_alignment
from jaxalign.io._names import one_word_names
from jaxalign.io._outputs import write_text
from jaxalign.io._text import FilePath
from jaxalign.io.sequences._classic import clustal, nexus, phylip, stockholm
from jaxalign.io.sequences._fasta import MARKS
from jaxalign.io.sequences._genomic import maf, paf

# Strict PHYLIP readers take this many characters as the name.
_PHYLIP_NAME_WIDTH = 10


def format_sequences(names: Sequence[str], rows: Sequence[str]) -> str:
    for name in names:
        if "\n" in name or "\r" in name or not name.strip():
            raise InputError(f"FASTA cannot hold the name {name!r}; give the row a name of one line")
    return "".join(f">{name}\n{row}\n" for name, row in zip(names, rows))


def _fasta(alignment: Alignment) -> str:
    return format_sequences(alignment.names, alignment.rows)


ALIGNMENT_FORMATS: dict[str, Callable[[Alignment], str]] = {"fasta": _fasta} | {
    f.__name__: f for f in (clustal, phylip, stockholm, nexus, maf, paf)
}
# Not .aln, which is as often FASTA.
_EXTENSIONS = {"clw": "clustal", "phy": "phylip", "sto": "stockholm", "stk": "stockholm", "nex": "nexus"}


def format_of(path: FilePath | None) -> str:
    """The format that a file's extension asks for, or else FASTA."""
    extension = os.path.splitext(path or "")[1].lower().removeprefix(".")
    return extension if extension in ALIGNMENT_FORMATS else _EXTENSIONS.get(extension, "fasta")


def format_alignment(alignment: AlignmentLike, format: str = "fasta") -> str:
    """The text of an alignment file: "fasta", "clustal", "phylip", "stockholm", "nexus", "maf" or "paf".

    Args:
        alignment: ours or Biopython's.
        format: its name.

    Returns:
        The text.

    Raises:
        InputError: if the format cannot hold its names or letters.
    """
    if format not in ALIGNMENT_FORMATS:
        raise InputError(f"cannot write the format {format!r}; choose from {', '.join(ALIGNMENT_FORMATS)}")
    alignment = as_alignment(alignment)
    if marks := [mark for mark in MARKS if any(mark in row for row in alignment.rows)]:
        raise InputError(f"files give {marks[0]!r} another meaning, so it cannot be written as a letter")
    return ALIGNMENT_FORMATS[format](alignment)


def write_alignment(path: FilePath, alignment: AlignmentLike, format: str | None = None) -> None:
    """Write an alignment, whole or not at all. The format is by default that of the extension, or else FASTA.

    Args:
        path: where to write, or "-" for standard output.
        alignment: ours or Biopython's.
        format: as for `format_alignment`.

    Raises:
        InputError: if the file cannot be written.
    """
    write_text(path, format_alignment(alignment, format or format_of(path)))


def format_distances(names: Sequence[str], matrix: Float[np.ndarray, "names names"]) -> str:
    """A square matrix in relaxed PHYLIP format, whose names are single words."""
    rows = (
        " ".join([word.ljust(_PHYLIP_NAME_WIDTH), *(f"{distance:.10f}" for distance in row)])
        for word, row in zip(one_word_names(names, "PHYLIP"), np.asarray(matrix).tolist(), strict=True)
    )
    return "\n".join([str(len(names)), *rows, ""])
