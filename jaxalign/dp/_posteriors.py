"""Posterior probabilities of columns, and the alignment that is expected to get the most of them right."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxalign.dp import _tasks
from jaxalign.dp._band import GROUP, Grid, num_groups
from jaxalign.dp._lattice import Lattice, Move, cells_of, in_gaps

Cells = Float[Array, "slots group"]


class Posteriors(eqx.Module):
    """What Forward and Backward say about each residue and each pair of residues.

    Attributes:
        log_partition: as the function of that name gives it.
        x_states: (n, states), the probability that residue i of x is in a column of each state.
        y_states: (m, states), the same for y.
    """

    log_partition: Float[Array, ""]
    x_states: Float[Array, "n states"]
    y_states: Float[Array, "m states"]
    _cells: Cells
    _grid: Grid
    _moves: tuple[Move, ...] = eqx.field(static=True)

    def matched(self, i: Int[ArrayLike, "*cells"], j: Int[ArrayLike, "*cells"]) -> Float[Array, "*cells"]:
        """The probability that x[i] is matched with y[j]. The indices broadcast."""
        row, column = jnp.broadcast_arrays(jnp.asarray(i, jnp.int32) + 1, jnp.asarray(j, jnp.int32) + 1)
        values = self._cells[self._grid.offsets()[row // GROUP] + column, row % GROUP]
        return jnp.where(self._grid.contains(row, column), values.astype(self.x_states.dtype), 0)

    def confidence(self, moves: Int[ArrayLike, " columns"]) -> Float[Array, " columns"]:
        """For each column of an alignment, the probability that the true alignment holds it. Zero for padding."""
        moves = jnp.asarray(moves)
        i, j = cells_of(moves)
        deleted, inserted = in_gaps(self._moves, self.x_states, self.y_states)
        options = [self.matched(i - 1, j - 1), jnp.pad(inserted, (1, 0))[j], jnp.pad(deleted, (1, 0))[i]]
        return jnp.select([moves == move for move in Move], options, 0).clip(0, 1)


def as_cells(matrix: Float[Array, "n m"]) -> Cells:
    """In the slots of a grid without a band."""
    n, m = matrix.shape
    rows = jnp.pad(matrix, [(1, num_groups(n) * GROUP - n - 1), (1, 0)])
    return rows.reshape(-1, GROUP, m + 1).swapaxes(1, 2).reshape(-1, GROUP)


def as_matrix(found: Posteriors) -> Float[Array, "n m"]:
    n, m = found._grid.shape
    if found._grid.band is not None:
        return found.matched(np.arange(n)[:, None], np.arange(m)[None])
    return found._cells.reshape(-1, m + 1, GROUP).swapaxes(1, 2).reshape(-1, m + 1)[1 : n + 1, 1:]


class SparseMatches(NamedTuple):
    """Matches in the order of x and then of y, padded with -1. If `count` is more than fit, the last are left out."""

    log_partition: Float[Array, ""]
    count: Int[Array, ""]  # type: ignore[assignment]
    i: Int[Array, " capacity"]
    j: Int[Array, " capacity"]
    probabilities: Float[Array, " capacity"]


@jax.jit(static_argnames="capacity")
def sparse_matches(lattice: Lattice, threshold: Float[ArrayLike, ""], capacity: int) -> SparseMatches:
    """The entries of `match_posteriors` that are above `threshold`. A residue has fewer than 1 / threshold of them."""
    threshold = jnp.asarray(threshold, lattice.transitions.dtype)
    return SparseMatches(*_tasks.sparse_matches(lattice, threshold, options=(capacity,)))


@jax.jit
def most_accurate_path(posteriors: Posteriors, gap_weight: Float[ArrayLike, ""] = 0.5) -> Int[Array, " n+m"]:
    """The moves that maximise the expected number of right matches, plus `gap_weight` times that of right gaps.

    With a weight of 0.5 each residue counts alike, with 1 each column does, and with 0 only matches do. Between two
    matches, deletions come before insertions unless the band forbids it. The moves are padded with -1.

    Args:
        posteriors: from `posteriors`.
        gap_weight: not negative.

    Returns:
        (n + m,), moves.
    """
    dtype = posteriors.x_states.dtype
    deleted, inserted = in_gaps(posteriors._moves, posteriors.x_states, posteriors.y_states)
    weight = jnp.asarray(gap_weight, dtype)
    _, moves = _tasks.best_matching(
        posteriors._grid, posteriors._cells.astype(dtype), weight * deleted, weight * inserted
    )
    return jnp.where(posteriors.log_partition > -jnp.inf, moves, -1)


@jax.jit
def best_matching(scores: Float[Array, "n m"], lengths: tuple[ArrayLike, ArrayLike]) -> Int[Array, " n+m"]:
    """The moves whose matches have the largest sum of `scores`, with gaps for free. They are padded with -1."""
    n, m = scores.shape
    grid = Grid((jnp.asarray(lengths[0], jnp.int32), jnp.asarray(lengths[1], jnp.int32)), None, (n, m))
    return _tasks.best_matching(grid, as_cells(scores), jnp.zeros(n, scores.dtype), jnp.zeros(m, scores.dtype))[1]
