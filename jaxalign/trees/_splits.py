"""Summarising trees by their splits. A split is the set of tips on one side of a branch, as the bits of an integer.

All trees here have their tips first, in one order. Their roots play no part.
"""

import collections
from collections.abc import Sequence

from jaxalign.data._tree import Tree

Splits = dict[int, float]  # the length of each one's branch


def clades_of(tree: Tree) -> list[int]:
    """The tips below each node."""
    tips = len(tree.tips)
    clades = [1 << node if node < tips else 0 for node in range(len(tree.parents))]
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        clades[parent] |= clades[node]
    return clades


def as_split(clade: int, tips: int) -> int:
    """The side that lacks the first tip."""
    return clade ^ ((1 << tips) - 1) if clade & 1 else clade


def splits_of(tree: Tree) -> Splits:
    tips = len(tree.tips)
    splits: Splits = collections.defaultdict(float)
    for clade, length in zip(clades_of(tree)[:-1], tree.lengths.tolist()):
        splits[as_split(clade, tips)] += length
    return dict(splits)


def is_inner(split: int, tips: int) -> bool:
    """Every tree has the others, which set one tip apart."""
    return 1 < split.bit_count() < tips - 1


def frequencies(trees: Sequence[Splits]) -> dict[int, float]:
    counts = collections.Counter(split for splits in trees for split in splits)
    return {split: count / len(trees) for split, count in counts.items()}
