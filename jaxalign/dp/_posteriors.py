"""Posterior probabilities of columns, and the alignment that is expected to get the most of them right."""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxalign.dp import _tasks
from jaxalign.dp._band import GROUP, Grid, num_groups
from jaxalign.dp._lattice import Lattice, Move, cells_of, grid_of, in_gaps
from jaxalign.dp._partition import log_partition
from jaxalign.dp.dense._dense import DenseLattice, recursions
from jaxalign.dp.logs import _log_sums
from jaxalign.dp.logs._log_weights import Graph, LogWeights, has_scores, in_logs, lengths_of
from jaxalign.dp.scan import _scan_sums

Cells = Float[Array, "slots group"]
Sums = tuple[Array, Array, Array, Cells]  # as `_tasks.posteriors` gives them

# The sweep in logarithms keeps two numbers for each link of each cell. The scan is far slower, but keeps less.
_MOST_LINKS_IN_CELLS = 2**28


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


def _as_cells(matrix: Float[Array, "n m"]) -> Cells:
    """In the slots of a grid without a band."""
    n, m = matrix.shape
    rows = jnp.pad(matrix, [(1, num_groups(n) * GROUP - n - 1), (1, 0)])
    return rows.reshape(-1, GROUP, m + 1).swapaxes(1, 2).reshape(-1, GROUP)


def _as_matrix(found: Posteriors) -> Float[Array, "n m"]:
    n, m = found._grid.shape
    if found._grid.band is not None:
        return found.matched(np.arange(n)[:, None], np.arange(m)[None])
    return found._cells.reshape(-1, m + 1, GROUP).swapaxes(1, 2).reshape(-1, m + 1)[1 : n + 1, 1:]


def _of_dense_lattice(lattice: DenseLattice) -> Posteriors:
    """As if it had one state for each move."""
    log_total, matched = recursions(lattice).match_posteriors(lattice)

    def by_state(in_matches: Array, length: Array, gap: Move) -> Array:
        in_gap = jnp.where(jnp.arange(len(in_matches), dtype=jnp.int32) < length, 1 - in_matches, 0)
        return jnp.stack([in_matches, *(in_gap if move == gap else 0 * in_gap for move in tuple(Move)[1:])], 1)

    x_states = by_state(matched.sum(1), lattice.lengths[0], Move.DELETE)
    y_states = by_state(matched.sum(0), lattice.lengths[1], Move.INSERT)
    grid = Grid(lattice.lengths, None, (len(x_states), len(y_states)))
    return Posteriors(log_total, x_states, y_states, _as_cells(matched), grid, tuple(Move))


def _from_counts(graph: Graph, counts: LogWeights) -> tuple[Array, Array, Cells | None]:
    """The posteriors of the residues of x and of y, and of the matches if one table holds those."""
    moves = np.array(graph.moves)[None]
    x_states = jnp.where(moves == Move.INSERT, 0, counts.by_row[1:])
    y_states = jnp.where(moves == Move.DELETE, 0, counts.by_column[1:])
    if graph.matching not in graph.users:
        return x_states, y_states, None
    return x_states, y_states, _as_cells(counts.tables[graph.users.index(graph.matching)][1:, 1:])


def _of_scores(lattice: Lattice) -> Posteriors:
    graph, weights = in_logs(lattice, with_matches=True)
    log_total, counts = _log_sums.total_and_counts(graph, lengths_of(lattice), weights)
    x_states, y_states, cells = _from_counts(graph, counts)
    assert cells is not None
    x_states, y_states = (jnp.where(jnp.isnan(log_total), jnp.nan, own) for own in (x_states, y_states))
    return Posteriors(log_total, x_states, y_states, cells, Grid(lattice.lengths, None, lattice.shape), lattice.moves)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _swept(slots: int, lattice: Lattice) -> Sums:
    return _tasks.posteriors(lattice, options=(slots,))


@_swept.defjvp
def _swept_jvp(slots: int, primals: tuple[Lattice], tangents: tuple[Lattice]) -> tuple[Sums, Sums]:
    (lattice,) = primals
    found = _swept(slots, lattice)
    if lattice.band is not None or np.sum(lattice.links) * np.prod(lattice.shape) > _MOST_LINKS_IN_CELLS:
        by_scan = functools.partial(_scan_sums.posteriors, slots, log=_scan_sums.smooth_log)
        return found, jax.jvp(by_scan, primals, tangents)[1]

    logs_of = functools.partial(in_logs, log=_scan_sums.smooth_log, with_matches=slots > 0)
    (graph, weights), (_, direction) = jax.jvp(logs_of, primals, tangents)
    changes = _log_sums.count_changes(graph, lengths_of(lattice), weights, direction)
    of_x, of_y, of_cells = _from_counts(graph, changes)
    of_total = jax.jvp(log_partition, primals, tangents)[1]
    return found, (of_total, of_x, of_y, jnp.zeros_like(found[3]) if of_cells is None or not slots else of_cells)


@jax.jit(static_argnames="compact")
def posteriors(lattice: Lattice | DenseLattice, *, compact: bool = False) -> Posteriors:
    """Run Forward and Backward. The result holds a number for each cell of the band, and is differentiable.

    With `compact`, the probabilities of matches are kept to three digits, in a quarter or half of the memory.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.
        compact: whether to save memory.

    Returns:
        `Posteriors`.
    """
    if isinstance(lattice, DenseLattice):
        return _of_dense_lattice(lattice)
    if has_scores(lattice):
        found = _of_scores(lattice)
    else:
        grid = grid_of(lattice)
        found = Posteriors(*_swept(grid.slots, lattice), grid, lattice.moves)
    return dataclasses.replace(found, _cells=found._cells.astype(jnp.float16)) if compact else found


def state_posteriors(lattice: Lattice) -> tuple[Float[Array, "n states"], Float[Array, "m states"]]:
    """The `x_states` and `y_states` of `posteriors`, without a number for each cell."""
    return _swept(0, lattice)[1:3]


@jax.jit
def match_posteriors(lattice: Lattice | DenseLattice) -> Float[Array, "n m"]:
    """The probability that x[i] is matched with y[j]; zero in the padding.

    Differentiable. The derivative takes a few times as long as the value, and memory for each link in each cell. In a
    band it is taken of the scan, which on a CPU is much slower.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.

    Returns:
        (n, m).
    """
    if isinstance(lattice, DenseLattice):
        return recursions(lattice).match_posteriors(lattice)[1]
    return _as_matrix(posteriors(lattice))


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
    return _tasks.best_matching(grid, _as_cells(scores), jnp.zeros(n, scores.dtype), jnp.zeros(m, scores.dtype))[1]
