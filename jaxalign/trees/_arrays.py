"""Alignments, histories and trees as arrays, which pass through `jit` and `vmap`."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment, symbols_in
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._arrays import appended
from jaxalign.data._conversion import AlignmentLike, TreeLike, as_alignment, own_tree
from jaxalign.data._sequences import AnyArray, bucket
from jaxalign.data._tips import tips_of
from jaxalign.data._tree import NO_PARENT, Tree, as_tree, labelled


class TreeArrays(NamedTuple):
    """A rooted tree whose topology is data, so that trees of one size share a compilation and can be stacked.

    Attributes:
        parents: (nodes,), integers. Every node comes before its parent, so the root is last. Its entry is not used.
        lengths: (nodes,), of the branch above each node. The root's is not used.
    """

    parents: Int[AnyArray, " nodes"]
    lengths: Float[AnyArray, " nodes"]


class AlignmentArrays(eqx.Module):
    """An alignment or a history, from `as_arrays`. Its rows belong to a tree's tips, in the order of their nodes.

    Attributes:
        patterns: (tips, patterns), the distinct columns: indices into the alphabet's letters and then its ambiguity
            codes, and -1 for a gap.
        alphabet: of the patterns.
        counts: (patterns,), how often each occurs. Padding has 0.
        present: (nodes, columns), for a history: whether each node has a residue in each column.
    """

    patterns: Int[AnyArray, "tips patterns"]
    counts: Int[AnyArray, " patterns"]
    present: Bool[AnyArray, "nodes columns"] | None
    alphabet: Alphabet = eqx.field(static=True)


def distinct_columns(symbols: Int[np.ndarray, "rows columns"]) -> tuple[np.ndarray, Int[np.ndarray, " columns"]]:
    """The patterns, and which of them each column is."""
    packed = np.ascontiguousarray((symbols + 1).T, np.uint8)
    _, first, places = np.unique(packed.view(f"V{len(symbols)}")[:, 0], return_index=True, return_inverse=True)
    return symbols[:, first].astype(np.int32), places


def with_columns(array: np.ndarray, size: int, fill: int) -> np.ndarray:
    if array.shape[-1] > size:
        raise InputError(f"the alignment has {array.shape[-1]:,} columns; raise `columns`")
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, size - array.shape[-1])], constant_values=fill)


def _rows_of_nodes(alignment: Alignment, tree: Tree) -> Int[np.ndarray, " nodes"]:
    """-1 for the inner nodes, unless they all have rows."""
    rows = np.full(len(tree.parents), -1)
    by_name = {name: row for row, name in enumerate(alignment.names)}
    names = labelled(tree).names
    inner = {node: names[node] for node in np.unique(tree.parents[:-1]).tolist()}
    if len(alignment.rows) > len(tree.tips) and any(name in by_name for name in inner.values()):
        if missing := [name for name in inner.values() if name not in by_name]:
            raise InputError(f"the history has no row for the inner node {missing[0]!r}; give one for every node")
        rows[list(inner)] = [by_name[name] for name in inner.values()]
    others = np.setdiff1d(np.arange(len(alignment.rows)), rows)
    rows[tips_of(tree, [alignment.names[row] for row in others])] = others
    if (rows[tree.tips] < 0).any():
        raise InputError("the tree has tips that the alignment lacks; prune them with msa.match_tree")
    return rows


def as_arrays(
    alignment: AlignmentLike, tree: TreeLike, alphabet: Alphabet, *, columns: int | None = None
) -> tuple[AlignmentArrays, TreeArrays]:
    """The array forms of an alignment or a history, and of its tree. Runs on the host.

    The tips come first, in the order of the alignment's rows. So one alignment has the same arrays on every tree.

    Args:
        alignment: its rows are matched with the nodes by name. If the inner nodes have rows too, it is a history.
            Inner nodes without a name are called node1, node2, ...
        tree: with the length of every branch.
        alphabet: that of the model.
        columns: pad to this size, so that several alignments share a compilation. By default it is a round number.

    Returns:
        The two arguments for `log_likelihood`.

    Raises:
        InputError: if the names do not match, or a letter is not in the alphabet.
    """
    alignment = as_alignment(alignment)
    tree = as_tree(own_tree(tree))
    rows = _rows_of_nodes(alignment, tree)
    tips = tree.tips[np.argsort(rows[tree.tips])]
    order = np.concatenate([tips, np.unique(tree.parents[:-1])])
    parents = appended(np.argsort(order)[tree.parents[order[:-1]]], NO_PARENT).astype(np.int32)

    leaves = Alignment([alignment.rows[row] for row in rows[tips]], [alignment.names[row] for row in rows[tips]])
    patterns, places = distinct_columns(symbols_in(leaves, alphabet))
    size = bucket(patterns.shape[1]) if columns is None else columns
    present = None
    if (rows >= 0).all():
        present = alignment.present[rows[order], :: alphabet._width]
        present = with_columns(present, bucket(present.shape[1]) if columns is None else columns, False)
    counts = with_columns(np.bincount(places).astype(np.int32), size, 0)
    arrays = AlignmentArrays(with_columns(patterns, size, -1), counts, present, alphabet)
    return arrays, TreeArrays(parents, tree.lengths[order])
