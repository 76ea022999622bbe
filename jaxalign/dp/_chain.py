"""The best alignment when only a sparse list of matches may be used, and gaps are free."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._program import Program
from jaxalign.dp._engine import Task

Matches = Int[np.ndarray, " matches"]

_SMALLEST_SIZE = 2**13
_GROWTH = 8  # from one padded size to the next, each of which is compiled


def _scan(columns: Int[Array, " size"], gains: Float[Array, " size"]) -> tuple[Float[Array, ""], Int[Array, " size"]]:
    """Place k of a Fenwick tree holds the match that ends the best chain within a range of columns that stops at k.

    Match number `size` stands for none. Of equal chains, that which ends first is the better.
    """
    size = len(columns)
    bits = np.arange(size.bit_length() + 1, dtype=np.int32)

    def best_of(matches: Array, sums: Array) -> Array:
        return jnp.where(sums[matches] == sums[matches].max(), matches, size).min()

    def add(match: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tree, sums, earlier = state
        column = columns[match]
        before = best_of(tree[column >> bits << bits], sums)
        is_usable = (gains[match] > 0) & (column >= 0) & (column < size)
        total = jnp.where(is_usable, sums[before] + gains[match], 0)
        places = (column | ((1 << bits) - 1)) + 1
        tree = tree.at[places].set(jnp.where(total > sums[tree[places]], match, tree[places]), mode="drop")
        return tree, sums.at[match].set(total), earlier.at[match].set(before)

    none = jnp.full(size + 1, size, jnp.int32)
    # The loop stops where the padding begins.
    count = jnp.where(gains > 0, jnp.arange(1, size + 1, dtype=jnp.int32), 0).max(initial=0)
    tree, sums, earlier = lax.fori_loop(jnp.int32(0), count, add, (none, jnp.zeros(size + 1, gains.dtype), none))
    last = best_of(tree, sums)

    def walk(state: tuple[Array, Array]) -> tuple[Array, Array]:
        match, chosen = state
        return earlier[match], chosen.at[match].set(1)

    return sums[last], lax.while_loop(lambda state: state[0] < size, walk, (last, jnp.zeros(size, jnp.int32)))[1]


# Given each match's column, below their number, and its gain: the largest sum over matches whose columns rise in the
# order of the list, and which those are.
best_chain = Task(
    "best_chain",
    _scan,
    results=lambda columns, gains: (jax.ShapeDtypeStruct((), gains.dtype), jax.ShapeDtypeStruct(gains.shape, np.int32)),
    operands=lambda columns, gains: [columns, gains],
)


@Program
def _chosen(_: None, columns: Array, gains: Array) -> Array:
    return best_chain(columns, gains)[1]


def heaviest_chain(i: Matches, j: Matches, gains: Float[np.ndarray, " matches"]) -> tuple[Matches, Matches]:
    """Of these distinct matches, those that rise in both i and j and have the largest sum of gains. On the host."""
    usable = np.flatnonzero(gains > 0)
    if not len(usable):
        return i[usable], j[usable]
    # Within a row the columns fall, so that a chain takes at most one.
    order = usable[np.argsort(i[usable].astype(np.int64) * (int(j.max()) + 1) - j[usable], kind="stable")]
    size = _SMALLEST_SIZE
    while size < len(order):
        size *= _GROWTH
    columns, padded_gains = np.zeros(size, np.int32), np.zeros(size)
    columns[: len(order)] = j[order] if j.max() < size else np.unique(j[order], return_inverse=True)[1]
    padded_gains[: len(order)] = gains[order]
    with jax.enable_x64(True):
        chosen = _chosen(None, columns, padded_gains)
    chain = order[chosen[: len(order)] > 0]
    return i[chain], j[chain]
