"""Alignments, distances and trees as text."""

import logging
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxalign._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._tree import Tree, children_of
from jaxalign.io._text import FilePath, write_text

_log = logging.getLogger("jaxalign")

_NEEDS_QUOTES = re.compile(r"""[\s()\[\]{}'":;,=]""")
# Strict PHYLIP readers take this many characters as the name.
_PHYLIP_NAME_WIDTH = 10


def _fasta(alignment: Alignment) -> str:
    for name in alignment.names:
        if "\n" in name or "\r" in name or not name.strip():
            raise InputError(f"FASTA cannot hold the name {name!r}; give the row a name of one line")
    return "".join(f">{name}\n{row}\n" for name, row in zip(alignment.names, alignment.rows))


ALIGNMENT_FORMATS: dict[str, Callable[[Alignment], str]] = {"fasta": _fasta}


def format_alignment(alignment: Alignment, format: str = "fasta") -> str:
    """The text of an alignment file. FASTA has each row on one line."""
    if format not in ALIGNMENT_FORMATS:
        raise InputError(f"cannot write the format {format!r}; choose from {', '.join(ALIGNMENT_FORMATS)}")
    return ALIGNMENT_FORMATS[format](alignment)


def write_alignment(path: FilePath, alignment: Alignment, format: str = "fasta") -> None:
    """Write an alignment, whole or not at all."""
    write_text(path, format_alignment(alignment, format))


def _one_word_names(names: Sequence[str]) -> list[str]:
    words = ["".join(name.split()[:1]) for name in names]
    if len(set(words)) < len(names):
        words = [re.sub(r"\s", "_", name) for name in names]
    owners: dict[str, str] = {}
    for name, word in zip(names, words):
        if not word:
            raise InputError("PHYLIP cannot hold an empty name; give each sequence one")
        if word in owners:
            raise InputError(f"PHYLIP would write both {owners[word]!r} and {name!r} as {word!r}; rename one")
        owners[word] = name
    if changed := [(name, word) for name, word in zip(names, words) if name != word]:
        _log.info("PHYLIP names cannot hold spaces: changed %d of them, such as %r to %r", len(changed), *changed[0])
    return words


def format_distances(names: Sequence[str], matrix: Float[np.ndarray, "names names"]) -> str:
    """A square matrix in relaxed PHYLIP format, whose names are single words."""
    rows = (
        " ".join([word.ljust(_PHYLIP_NAME_WIDTH), *(f"{distance:.10f}" for distance in row)])
        for word, row in zip(_one_word_names(names), np.asarray(matrix).tolist(), strict=True)
    )
    return "\n".join([str(len(names)), *rows, ""])


def _newick_label(name: str) -> str:
    return "'" + name.replace("'", "''") + "'" if _NEEDS_QUOTES.search(name) else name


def format_tree(tree: Tree) -> str:
    """Newick, with ten significant digits. Lengths that are not known are left out."""
    children, root = children_of(tree), len(tree.parents) - 1
    pieces: list[str] = []
    # Nodes still to be written, and the text that goes between and after them.
    stack: list[int | str] = [root]
    while stack:
        if isinstance(item := stack.pop(), str):
            pieces.append(item)
            continue
        length = tree.lengths[item]
        stack.append(
            _newick_label(tree.names[item]) + ("" if item == root or math.isnan(length) else f":{length:.10g}")
        )
        if children[item]:
            first, *others = children[item]
            stack.append(")")
            for child in reversed(others):
                stack += [child, ","]
            stack += [first, "("]
    return "".join(pieces) + ";\n"


def write_tree(path: FilePath, tree: Tree) -> None:
    """Write a tree in Newick format, whole or not at all."""
    write_text(path, format_tree(tree))
