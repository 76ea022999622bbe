"""Pairs of one family as paths on its tree. Those that share a branch see the same changes, and are not independent."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign.data._tree import Tree


def _tips_below(tree: Tree) -> Bool[np.ndarray, "branches tips"]:
    """For a tree whose tips come first."""
    below = np.eye(len(tree.parents), len(tree.tips), dtype=bool)
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        below[parent] |= below[node]
    return below[:-1]


def path_lengths(tree: Tree) -> Float[np.ndarray, "tips tips"]:
    """For a tree whose tips come first."""
    below = _tips_below(tree).astype(float)
    common = (below.T * tree.lengths[:-1]) @ below
    return np.add.outer(common.diagonal(), common.diagonal()) - 2 * common


def design_effect(tree: Tree, first: Int[np.ndarray, " pairs"], second: Int[np.ndarray, " pairs"]) -> float:
    """By what factor the variance of a rate that is fitted to these pairs exceeds that from independent pairs.

    A branch's changes come in Poisson numbers, and each is counted once for every path that holds the branch.
    """
    below = _tips_below(tree)
    paths = (below[:, first] != below[:, second]).sum(1)
    counted = paths * (tree.lengths[:-1] + 1e-12)
    return float(counted @ paths / counted.sum())
