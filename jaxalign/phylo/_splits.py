"""What several chains say of the splits of a tree, and how surely."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxalign.data._tree import Tree, hang, resolved
from jaxalign.mcmc._mixing import r_hat_and_effective_size
from jaxalign.trees._splits import Splits, frequencies, is_inner, splits_of

_RAREST = 0.05  # A split is judged if some chain has it in this share of its trees,
_RAREST_FOR_ASDSF = 0.1  # and counts toward the ASDSF from this share on, as in MrBayes.


class Support(NamedTuple):
    """The posterior probability of a split.

    Attributes:
        value: the share of all draws that have it.
        error: its Monte Carlo error, which is about how much it would change with another seed.
        by_chain: (chains,), its share in each.
    """

    value: float
    error: float
    by_chain: Float[np.ndarray, " chains"]


def presence_of(split: int, chains: Sequence[Sequence[Splits]]) -> Float[np.ndarray, "chains draws"]:
    return np.array([[split in splits for splits in own] for own in chains], float)


def support_among(split: int, chains: Sequence[Sequence[Splits]]) -> Support:
    has = presence_of(split, chains)
    return Support(float(has.mean()), float(np.sqrt(has.var() / r_hat_and_effective_size(has)[1])), has.mean(1))


def common_splits(chains: Sequence[Sequence[Splits]]) -> set[int]:
    """Those that are common in any chain."""
    counts = (collections.Counter(split for splits in own for split in splits) for own in chains)
    return {split for own in counts for split, count in own.items() if count >= _RAREST * len(chains[0])}


def supports_of(chains: Sequence[Sequence[Splits]], tips: int, also: Tree | None = None) -> dict[int, Support]:
    """Those of the common splits, and of all the splits of one more tree."""
    splits = common_splits(chains) | (splits_of(also).keys() if also else set())
    return {split: support_among(split, chains) for split in sorted(splits) if is_inner(split, tips)}


def asdsf(supports: Sequence[Support]) -> float:
    """The average standard deviation of the splits' frequencies between two chains or more. 0 if they agree fully."""
    common = [support.by_chain for support in supports if support.by_chain.max() >= _RAREST_FOR_ASDSF]
    return float(np.std(common, 1, ddof=1).mean()) if common else 0.0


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
