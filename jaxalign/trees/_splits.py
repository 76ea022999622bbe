"""Summarising trees by their splits. A split is the set of tips on one side of a branch, as the bits of an integer.

All trees here have their tips first, in one order. Their roots play no part.
"""

import collections
from collections.abc import Sequence

import numpy as np

from jaxalign.data._tree import Tree, hang, resolved

Splits = dict[int, float]  # the length of each one's branch

_RAREST = 0.1  # A split counts toward the ASDSF if some chain has it in this share of its trees, as in MrBayes.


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


def asdsf(chains: Sequence[Sequence[Splits]], tips: int) -> float:
    """The average standard deviation of the splits' frequencies between the chains. 0 if they agree fully."""
    by_chain = list(map(frequencies, chains))
    common = {split for own in by_chain for split, share in own.items() if share >= _RAREST and is_inner(split, tips)}
    if not common or len(chains) < 2:
        return 0.0
    return float(np.std([[own.get(split, 0) for own in by_chain] for split in sorted(common)], 1, ddof=1).mean())


def consensus(trees: Sequence[Splits], names: Sequence[str]) -> Tree:
    """Splits are taken from the commonest on, unless they conflict with one that is taken. Each has its mean length."""
    shares = frequencies(trees)
    taken: list[int] = []
    for split in sorted(shares, key=lambda split: (-shares[split], split)):
        if all(split & other in (0, split, other) for other in taken):
            taken.append(split)
    # Seen from the first tip, each split is a clade, and the smallest that holds it is its parent.
    taken.sort(key=int.bit_count)
    inner = [split for split in taken if split.bit_count() > 1]
    nodes = {1 << tip: tip for tip in range(len(names))} | {split: len(names) + k for k, split in enumerate(inner)}
    edges = []
    for split in taken:
        parent = next((nodes[other] for other in inner if other & split == split != other), 0)
        edges.append((nodes[split], parent, float(np.mean([own[split] for own in trees if split in own]))))
    if not inner:  # two tips
        return Tree(np.array([2, 2, -1]), np.array([0.5, 0.5, 0]) * edges[0][2], (*names, ""))
    return resolved(hang(edges, [*names, *[""] * len(inner)], nodes[inner[-1]]))
