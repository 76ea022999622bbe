"""Numbers that sum up the gaps of an alignment."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, UInt32

from jaxalign.data._conversion import AlignmentLike, as_alignment
from jaxalign.data._tree import SHORTEST, Tree, children_of
from jaxalign.sim._columns import packed
from jaxalign.sim._skeleton import Skeleton, from_present, nodes_shown

Scalar = Float[Array, ""]


class GapStatistics(NamedTuple):
    """SPARTA's five. A gap block is a run of gaps in one row.

    Attributes:
        num_columns: of the alignment.
        gap_blocks: their number.
        mean_gap_length: of a block.
        shortest: the length of the shortest sequence.
        longest: that of the longest.
    """

    num_columns: Scalar
    gap_blocks: Scalar
    mean_gap_length: Scalar
    shortest: Scalar
    longest: Scalar


def _count(bits: ArrayLike) -> Array:
    return lax.population_count(bits).astype(jnp.int32).sum(dtype=jnp.int32)


def _gaps(skeleton: Skeleton) -> Array:
    real = jnp.arange(len(skeleton._bits), dtype=jnp.int32) < skeleton.num_columns
    return jnp.where(real[:, None], ~skeleton._bits & skeleton._shown[None], 0)


def _before(bits: Array, columns: int) -> Array:
    return jnp.pad(bits, [(columns, 0), (0, 0)])[:-columns]


def _checked(skeleton: Skeleton, numbers: list[Array | np.ndarray]) -> Float[Array, " statistics"]:
    return jnp.where(skeleton.overflowed, jnp.nan, jnp.stack([n.astype(jnp.float32) for n in numbers]))


@jax.jit
def five(skeleton: Skeleton) -> Float[Array, "5"]:
    gaps, shown, sizes = _gaps(skeleton), nodes_shown(skeleton), skeleton.lengths
    blocks = _count(gaps & ~_before(gaps, 1))
    missing = jnp.where(shown, skeleton.num_columns - sizes, 0).astype(jnp.float32).sum()
    mean = missing / jnp.maximum(blocks, 1).astype(jnp.float32)
    extremes = [sizes.min(initial=2**30, where=shown), sizes.max(initial=0, where=shown)]
    return _checked(skeleton, [skeleton.num_columns, blocks, mean, *extremes])


class Root(NamedTuple):
    """What the tips say about the root of a binary tree whose tips come first."""

    shares: Float[Any, " tips"]  # in the best linear estimate of its length, were lengths to drift like Brownian motion
    sides: UInt32[Any, "2 words"]  # the tips below each of its children

    @classmethod
    def of(cls, tree: Tree) -> "Root":
        children, tips = children_of(tree), len(tree.tips)
        variances, shares = tree.lengths.clip(SHORTEST), np.ones(len(children))
        for node, pair in enumerate(children[tips:], tips):
            shares[pair] = variances[pair][::-1] / variances[pair].sum()
            variances[node] += variances[pair].prod() / variances[pair].sum()
        first = np.arange(len(children)) == children[-1][0]
        for node in reversed(range(len(children) - 1)):
            shares[node] *= shares[tree.parents[node]]
            first[node] |= first[tree.parents[node]]
        return cls(shares[:tips].astype(np.float32), packed(np.stack([first[:tips], ~first[:tips]])))


@jax.jit
def detailed(skeleton: Skeleton, root: Root) -> Float[Array, " statistics"]:
    """The five, and what tells insertions from deletions, one length law from another, and the root's length.

    Those are: the columns with no gap, one gap and one residue; the columns in which some gap starts; and those in
    which one grows past 1, 2, 4, 8 and 16; the tips' weighted mean length; and the columns with a residue on one
    given side of the root, and on both.
    """
    gaps, rows = _gaps(skeleton), _count(skeleton._shown)
    missing = lax.population_count(gaps).astype(jnp.int32).sum(1, jnp.int32)
    numbers = [
        skeleton.num_columns.astype(int) - (missing > 0).sum(),
        (missing == 1).sum(),
        (missing == rows - 1).sum(),
    ]
    numbers.append((gaps & ~_before(gaps, 1)).any(1).sum())
    run = gaps
    for size in (1, 2, 4, 8, 16):
        numbers.append((run & _before(gaps, size) & ~_before(gaps, size + 1)).any(1).sum())
        run = run & _before(run, size)
    left, right = ((skeleton._bits[:, : len(side)] & side[None]).any(1) for side in root.sides)
    weighted = (skeleton.lengths[: len(root.shares)].astype(jnp.float32) * root.shares).sum()
    numbers += [weighted, left.sum(), (left & right).sum()]
    return jnp.concatenate([five(skeleton), _checked(skeleton, numbers)])


def gap_statistics(alignment: Skeleton | AlignmentLike) -> GapStatistics:
    """Of one skeleton, purely and with NaN for an overflow, or of an alignment. Empty columns do not count.

    Args:
        alignment: a `Skeleton`, or an alignment.

    Returns:
        `GapStatistics`.
    """
    return GapStatistics(
        *five(alignment if isinstance(alignment, Skeleton) else from_present(as_alignment(alignment).present))
    )
