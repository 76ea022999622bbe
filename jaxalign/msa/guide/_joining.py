"""Guide trees from distances."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._tree import NO_PARENT, Tree, midpoint_rooted

_FARTHER_SHARE = 0.05  # the weight of a group's farthest member, which breaks ties between nearest ones
# Rows searched at a time: few enough to stay in the cache, and to skip most of the upper triangle.
_BLOCK = 64


def _neighbours(distances: Float[np.ndarray, "k k"], offsets: Float[np.ndarray, " k"]) -> tuple[int, int]:
    """The i < j with the least d(i, j) - offset(i) - offset(j). Of equals, the first that is met."""
    least = np.empty(len(offsets))
    for start in range(0, len(offsets), _BLOCK):
        stop = start + _BLOCK
        block = distances[start:stop, :stop] - offsets[:stop]
        np.fill_diagonal(block[:, start:], np.inf)
        least[start:stop] = block.min(1)
    i = int(np.argmin(least - offsets))
    row = distances[i] - offsets
    row[i] = np.inf
    j = int(np.argmin(row))
    return min(i, j), max(i, j)


def neighbour_joining(distances: Float[np.ndarray, "tips tips"], names: Sequence[str]) -> Tree:
    """The tree of Saitou and Nei (1987): binary, rooted at its midpoint, and with negative lengths set to 0.

    Runs on the host, in time cubic in the number of tips. The matrix is averaged with its transpose.

    Args:
        distances: (tips, tips).
        names: one for each sequence.

    Returns:
        The `Tree`.

    Raises:
        InputError: if the matrix is not square or not finite.
    """
    tips, distances = len(names), np.asarray(distances, float)
    if not tips or distances.shape != (tips, tips):
        raise InputError(f"a tree needs a square matrix with a row for each name; got {distances.shape} for {tips}")
    if not np.isfinite(distances).all():
        a, b = np.argwhere(~np.isfinite(distances))[0]
        raise InputError(f"the distance from {names[a]!r} to {names[b]!r} is {distances[a, b]}; it must be finite")
    d = (distances + distances.T) / 2
    np.fill_diagonal(d, 0)
    totals, nodes = d.sum(1), np.arange(tips)
    parents, lengths = np.full(2 * tips - 1, NO_PARENT), np.zeros(2 * tips - 1)
    for parent, k in enumerate(range(tips, 1, -1), tips):
        offsets = totals / max(k - 2, 1)
        i, j = _neighbours(d, offsets)
        parents[nodes[[i, j]]] = parent
        lengths[nodes[[i, j]]] = (d[i, j] + np.array([1, -1]) * (offsets[i] - offsets[j])) / 2
        joined = (d[i] + d[j] - d[i, j]) / 2
        totals += joined - d[i] - d[j]
        # The parent takes the place of i, and the last node that of j, so that the matrix is never copied.
        d[i], d[:, i], totals[i], nodes[i] = joined, joined, joined.sum(), parent
        d[j], totals[j], nodes[j] = d[-1], totals[-1], nodes[-1]
        d[:, j] = d[:, -1]
        d, totals, nodes = d[:-1, :-1], totals[:-1], nodes[:-1]
    return midpoint_rooted(Tree(parents, lengths.clip(0), (*names, *[""] * (tips - 1))))


def nearest_linkage(distances: Float[np.ndarray, "tips tips"]) -> Tree:
    """The nearest two groups are joined in turn. The tree's tips come first, and it has no lengths.

    A group is nearly as close to another as its closest member is. So a whole sequence stays close to each fragment,
    however many others it has been joined with, and two fragments that do not overlap are not joined first.
    """
    tips = len(distances)
    d = distances.copy()
    np.fill_diagonal(d, np.inf)
    nodes = np.arange(tips)
    parents = np.full(2 * tips - 1, NO_PARENT)
    for parent in range(tips, len(parents)):
        i, j = np.unravel_index(d.argmin(), d.shape)
        parents[nodes[[i, j]]] = parent
        nodes[i] = parent
        nearer, farther = np.minimum(d[i], d[j]), np.maximum(d[i], d[j])
        d[i] = d[:, i] = (1 - _FARTHER_SHARE) * nearer + _FARTHER_SHARE * farther
        d[j] = d[:, j] = np.inf
    return Tree(parents, np.full(len(parents), np.nan), ("",) * len(parents))
