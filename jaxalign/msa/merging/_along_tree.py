"""Merging profiles from the tips of a tree to its root."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jaxalign._runtime._messages import progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import DELETE, INSERT
from jaxalign.data._tree import SHORTEST, Tree, children_of
from jaxalign.msa._columns import Columns
from jaxalign.msa.merging._merger import Merge, Merger, Profile


def merge_along(merger: Merger[Profile], tree: Tree) -> dict[int, Merge]:
    """For a binary tree whose tips come first. Nodes of one height are merged side by side."""
    children, lengths = children_of(tree), tree.lengths.clip(SHORTEST)
    heights = np.zeros(len(children), int)
    profiles: dict[int, Profile] = {}
    merges: dict[int, Merge] = {}
    inner = [node for node, pair in enumerate(children) if pair]
    for node in inner:
        heights[node] = heights[children[node]].max() + 1

    def merge(node: int) -> None:
        x, y = (profiles.pop(child) if children[child] else merger.leaf(child) for child in children[node])
        profiles[node], merges[node] = merger.merge(x, y, *lengths[children[node]].tolist())

    for _, level in itertools.groupby(sorted(inner, key=heights.__getitem__), heights.__getitem__):
        progress("merging", len(merges), len(inner))
        parallel_map(merge, level)
    return merges


def places_of(tree: Tree, merges: dict[int, Merge]) -> Sequence[Int[np.ndarray, " own"]]:
    """For each node, the columns of the whole alignment that are its own."""
    children, root = children_of(tree), len(tree.parents) - 1
    places = [np.arange(len(merges[root].moves))] * len(children)
    for node in sorted(merges, reverse=True):
        for child, gap in zip(children[node], (INSERT, DELETE)):
            places[child] = places[node][merges[node].moves != gap]
    return places


def columns_of(tree: Tree, merges: dict[int, Merge]) -> Columns:
    """For the residues of each tip in turn."""
    return np.concatenate(places_of(tree, merges)[: len(merges) + 1])
