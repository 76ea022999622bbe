"""The progressive driver: profiles are merged from the tips of a tree to its root."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from jaxalign._messages import progress
from jaxalign._parallel import parallel_map
from jaxalign.data._alignment import DELETE, INSERT
from jaxalign.data._tree import SHORTEST, Tree, children_of

Moves = Int[np.ndarray, " columns"]


class Merge(NamedTuple):
    """How the columns of two profiles were aligned."""

    moves: Moves
    confidence: Float[np.ndarray, " columns"] | None = None
    classes: Float[np.ndarray, "columns classes"] | None = None
    log_likelihood: float = np.nan  # of the sequences below, on their part of the tree
    shortfall: float = 0.0  # how many nats better another merge might be


class Merger(Protocol):
    def leaf(self, row: int) -> Any: ...

    def merge(self, x: Any, y: Any, above_x: float, above_y: float) -> tuple[Any, Merge]: ...


def spread(moves: Moves, x: np.ndarray, y: np.ndarray, fill_x: Any, fill_y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each profile's rows, with `fill` where it has a gap."""
    both = [np.full((len(moves), *a.shape[1:]), fill, a.dtype) for a, fill in ((x, fill_x), (y, fill_y))]
    both[0][moves != INSERT], both[1][moves != DELETE] = x, y
    return both[0], both[1]


def padded(array: np.ndarray, size: int) -> np.ndarray:
    return np.pad(array, [(0, size - len(array))] + [(0, 0)] * (array.ndim - 1))


def merge_along(merger: Merger, tree: Tree) -> dict[int, Merge]:
    """For a binary tree whose tips come first. Nodes of one height are merged side by side."""
    children, lengths = children_of(tree), tree.lengths.clip(SHORTEST)
    heights, profiles, merges = np.zeros(len(children), int), {}, {}  # type: ignore[var-annotated]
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
