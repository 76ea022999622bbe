"""Posterior probabilities of columns, and the alignment that is expected to get the most of them right."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxalign.dp import _reference, _sweep
from jaxalign.dp._arrays import add_to_window, put, take, window
from jaxalign.dp._band import TILE, Index, Tile, num_strips
from jaxalign.dp._dense import DenseLattice, recursions
from jaxalign.dp._emissions import Vectors
from jaxalign.dp._lanes import Diagonal, TileValues, lay_out_x, lay_out_y, steps, y_start
from jaxalign.dp._lattice import Lattice, Move, cells_of
from jaxalign.dp._partition import or_empty
from jaxalign.dp._paths import Path, best_path
from jaxalign.dp._tile import ByState, Problem
from jaxalign.dp._xla import one_at_a_time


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
    _tiles: Float[Array, "slots steps lanes"]
    _problem: Problem

    def matched(self, i: Int[ArrayLike, "*cells"], j: Int[ArrayLike, "*cells"]) -> Float[Array, "*cells"]:
        """The probability that x[i] is matched with y[j]. The indices broadcast."""
        i, j = jnp.broadcast_arrays(jnp.asarray(i, jnp.int32) + 1, jnp.asarray(j, jnp.int32) + 1)
        schedule, (n, m) = self._problem.schedule, self._problem.lengths
        strip, block = i // TILE, (i + j) // TILE
        inside = schedule.visits(strip, block) & (i > 0) & (j > 0) & (i <= n) & (j <= m)
        values = self._tiles[schedule.base[strip] + block, (i + j) % TILE, i % TILE]
        return jnp.where(inside, values.astype(self.x_states.dtype), 0)

    def confidence(self, moves: Int[ArrayLike, " columns"]) -> Float[Array, " columns"]:
        """For each column of an alignment, the probability that the true alignment holds it. Zero for padding."""
        moves = jnp.asarray(moves)
        (i, j), (deleted, inserted) = cells_of(moves), self._unmatched()
        options = [self.matched(i - 1, j - 1), jnp.pad(inserted, (1, 0))[j], jnp.pad(deleted, (1, 0))[i]]
        return jnp.select([moves == move for move in Move], options, 0).clip(0, 1)

    def _unmatched(self) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
        deleting, inserting = (np.array(self._problem.states(move), int) for move in (Move.DELETE, Move.INSERT))
        return self.x_states[:, deleting].sum(1), self.y_states[:, inserting].sum(1)


class _Sums(NamedTuple):
    tiles: Float[Array, "slots steps lanes"]
    rows: ByState
    columns: ByState


def _collect(problem: Problem, sums: _Sums, tile: Tile, cotangents: list[TileValues], emitted: ByState) -> _Sums:
    shares = _sweep.shares(cotangents, emitted)
    matches = sum((shares[s] for s in problem.states(Move.MATCH)), jnp.zeros_like(shares[0]))

    def add_diagonal(step: Index, sums: tuple[ByState, ByState]) -> tuple[ByState, ByState]:
        def added(array: Array, start: Index, state: int) -> Array:
            return add_to_window(array, start, lambda: take(shares[state], step))

        rows = {s: added(row, tile.strip * TILE, s) for s, row in sums[0].items()}
        return rows, {s: added(column, y_start(column, tile, step), s) for s, column in sums[1].items()}

    rows, columns = lax.fori_loop(jnp.int32(0), TILE, add_diagonal, (sums.rows, sums.columns))
    return _Sums(put(sums.tiles, tile.slot, matches.astype(sums.tiles.dtype)), rows, columns)


def _sweep_posteriors(storage: Any, problem: Problem) -> tuple[Array, Array, Array, Array]:
    (n, m), states = problem.shape, range(len(problem.moves))
    row, column = jnp.zeros(num_strips(n) * TILE, problem.dtype), lay_out_y(jnp.zeros(m, problem.dtype), m)
    zeros = _Sums(
        jnp.zeros((problem.capacity, TILE, TILE), storage),
        dict.fromkeys(problem.states(Move.MATCH, Move.DELETE), row),
        dict.fromkeys(problem.states(Move.MATCH, Move.INSERT), column),
    )
    swept = _sweep.forward(problem, jnp.add, checkpoint=True)
    sums = _sweep.backward(problem, swept, _collect, zeros, differentiated=None)[0]
    x_states = jnp.stack([sums.rows.get(s, row)[1 : n + 1] for s in states], 1)
    y_states = jnp.stack([sums.columns.get(s, column)[2 * TILE : 2 * TILE + m][::-1] for s in states], 1)
    return swept.log_total, x_states, y_states, sums.tiles


def _from_dense(lattice: DenseLattice) -> Posteriors:
    """Laid out in the tiles of a lattice with one state for each move, so that one decoder serves both."""
    log_total, matched = recursions(lattice).match_posteriors(lattice)
    shape = Vectors(matched[:, :1], matched.T[:, :1])
    problem = Problem.of(
        Lattice(tuple(Move), jnp.ones((3, 3), matched.dtype), (shape, None, None), lengths=lattice.lengths)
    )
    schedule, slots = problem.schedule, jnp.arange(problem.capacity, dtype=jnp.int32)
    strips = jnp.searchsorted(schedule.base + schedule.stop, slots, "right").astype(jnp.int32)
    i = (strips * TILE)[:, None, None] + steps()[None, None]
    j = ((slots - schedule.base[strips]) * TILE)[:, None, None] + steps()[None, :, None] - i
    tiles = matched.at[i - 1, j - 1].get(mode="fill", fill_value=0, wrap_negative_indices=False)
    x, y = matched.sum(1), matched.sum(0)
    states = jnp.stack([x, 0 * x, 1 - x], 1), jnp.stack([y, 1 - y, 0 * y], 1)
    real = (jnp.arange(len(a), dtype=jnp.int32)[:, None] < length for a, length in zip(states, lattice.lengths))
    x_states, y_states = (jnp.where(mask, a, 0) for mask, a in zip(real, states))
    return Posteriors(log_total, x_states, y_states, tiles, problem)


@jax.jit(static_argnames="compact")
def posteriors(lattice: Lattice | DenseLattice, *, compact: bool = False) -> Posteriors:
    """Run Forward and Backward. The result holds a number for each cell of the band, and has no derivative.

    With `compact`, the probabilities of matches are kept to three digits, in a quarter or half of the memory.
    """
    lattice = lax.stop_gradient(lattice)
    if isinstance(lattice, DenseLattice):
        return _from_dense(lattice)
    problem = Problem.of(lattice)
    sweep = functools.partial(_sweep_posteriors, jnp.float16 if compact else problem.dtype)
    log_total, x_states, y_states, tiles = one_at_a_time(sweep)(problem)
    return Posteriors(or_empty(lattice, log_total), x_states, y_states, tiles, problem)


@jax.custom_jvp
def _dense(lattice: Lattice) -> Float[Array, "n m"]:
    return posteriors(lattice).matched(np.arange(lattice.shape[0])[:, None], np.arange(lattice.shape[1])[None])


@_dense.defjvp
def _dense_jvp(primals: tuple[Lattice], tangents: tuple[Lattice]) -> tuple[Array, Array]:
    return jax.jvp(_reference.match_posteriors, primals, tangents)


@jax.jit
def match_posteriors(lattice: Lattice | DenseLattice) -> Float[Array, "n m"]:
    """The probability that x[i] is matched with y[j]; zero in the padding.

    Differentiable, by the slower reference sweep.
    """
    return recursions(lattice).match_posteriors(lattice)[1] if isinstance(lattice, DenseLattice) else _dense(lattice)


class _Gains(NamedTuple):
    """Emissions whose product along a path is the exponential of its expected accuracy, less a constant."""

    tiles: Float[Array, "slots steps lanes"]
    x: Float[Array, " rows"]  # what a residue would earn in a gap column
    y: Float[Array, " columns"]

    def diagonal(self, tile: Tile, step: Index) -> Diagonal:
        forgone = window(self.x, tile.strip * TILE, TILE) + window(self.y, y_start(self.y, tile, step), TILE)
        here = lax.dynamic_slice(self.tiles, (tile.slot, step, jnp.int32(0)), (1, 1, TILE))[0, 0]
        return jnp.exp(here.astype(forgone.dtype) - forgone)


@jax.jit
def most_accurate_path(posteriors: Posteriors, gap_weight: Float[ArrayLike, ""] = 0.5) -> Int[Array, " n+m"]:
    """The moves that maximise the expected number of right matches, plus `gap_weight` times that of right gaps.

    With a weight of 0.5 each residue counts alike, with 1 each column does, and with 0 only matches do. Between two
    matches, deletions come before insertions unless the band forbids it. The moves are padded with -1.
    """
    problem, dtype = posteriors._problem, posteriors.x_states.dtype
    deleted, inserted = (jnp.asarray(gap_weight, dtype) * p for p in posteriors._unmatched())
    gains = _Gains(posteriors._tiles, lay_out_x(deleted, problem.shape[0]), lay_out_y(inserted, problem.shape[1]))
    ones = jnp.ones(3, dtype)
    # Going back, a tie is given to the insertion, which so comes last.
    free = dataclasses.replace(
        problem,
        start=ones,
        transitions=jnp.ones((3, 3), dtype),
        end=ones,
        emissions=(gains, None, None),
        moves=tuple(Move),
        links=((True,) * 3,) * 3,
    )
    path: Path = best_path(free)[0]
    return jnp.where(posteriors.log_partition > -jnp.inf, path.moves, -1)
