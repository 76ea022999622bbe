"""Taking Biopython's alignments and trees, which are known by their attributes, so that nothing is imported."""

from typing import Any

import numpy as np

from jaxalign.data._alignment import Alignment
from jaxalign.data._tree import NO_PARENT, Tree


def is_foreign_alignment(value: Any) -> bool:
    return hasattr(value, "get_alignment_length") or hasattr(value, "coordinates")


def as_alignment(value: Any) -> Alignment:
    """From a `MultipleSeqAlignment` or a `Bio.Align.Alignment`."""
    if isinstance(value, Alignment):
        return value
    if not is_foreign_alignment(value):
        raise TypeError(f"expected an Alignment, not a {type(value).__name__}")
    records = list(getattr(value, "sequences", value))
    names = [getattr(record, "id", "") for record in records]
    rows = [str(getattr(value[k], "seq", value[k])) for k in range(len(records))]
    return Alignment(rows, names if len({*names} - {""}) == len(names) else None)


def own_tree(value: Any) -> Any:
    """A `Tree` from a tree or clade of `Bio.Phylo`. Anything else is passed on."""
    if not hasattr(getattr(value, "root", None), "clades"):
        return value
    nodes, stack = [], [(value.root, NO_PARENT)]  # type: ignore[var-annotated]
    while stack:
        clade, parent = stack.pop()
        stack += [(child, len(nodes)) for child in clade.clades]
        nodes.append((parent, np.nan if clade.branch_length is None else max(clade.branch_length, 0), clade.name or ""))
    parents, lengths, names = zip(*reversed(nodes))
    return Tree(np.append(len(nodes) - 1 - np.array(parents[:-1], int), NO_PARENT), np.append(lengths[:-1], 0), names)
