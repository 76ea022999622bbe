"""Single paths: the best one, random ones, and the weight of a given one."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxalign.dp import _sweep
from jaxalign.dp._arrays import put, take
from jaxalign.dp._band import TILE, Index, block_of
from jaxalign.dp._dense import DenseLattice, recursions
from jaxalign.dp._emissions import weigh_cells
from jaxalign.dp._lattice import Lattice, Move, cells_of, linked_transitions
from jaxalign.dp._partition import or_empty
from jaxalign.dp._reference import safe_log
from jaxalign.dp._tile import Add, Problem, replay
from jaxalign.dp._xla import as_one_kernel, one_at_a_time

Columns = Int[Array, " n+m"]


class Path(NamedTuple):
    """The `Move` and the state of each column, padded with -1. An impossible pair has no columns."""

    moves: Columns
    states: Columns


def _choose(weights: list[Array], uniform: Array | None) -> Index:
    """The first of the largest weights, or one drawn in proportion to them."""
    chosen, running = jnp.int32(0), weights[0]
    target = None if uniform is None else uniform * functools.reduce(jnp.add, weights)
    for state, weight in enumerate(weights[1:], 1):
        better = weight > running if target is None else (running <= target) & (weight > 0)
        chosen = jnp.where(better, state, chosen)
        running = jnp.maximum(running, weight) if target is None else running + weight
    return chosen


def trace_back(problem: Problem, add: Add, swept: _sweep.Forward, uniforms: Float[Array, " n+m"] | None) -> Path:
    """Walk from the last cell to the origin, replaying only the tiles on the way."""
    states, size = len(problem.moves), sum(problem.shape)
    moves = jnp.array(problem.moves, jnp.int32)
    # Row v holds the weight of going on to state v, and the last row that of ending.
    onward = jnp.concatenate([jnp.where(np.array(problem.links), problem.transitions, 0).T, problem.end[None]])

    def walk(problem: Problem, checkpoints: Any, tables: Any, state: Any) -> Any:
        moves, onward, uniforms = tables

        def unfinished(state: Any) -> Array:
            i, j = state[:2]
            return (i >= 0) & (j >= 0) & (i + j > 0)

        def cross_tile(state: Any) -> Any:
            tile = problem.schedule.tile(block_of(state[0]), block_of(state[0] + state[1]))
            values = replay(problem, add, tile, *take(checkpoints, tile.slot)).values()

            def inside(state: Any) -> Array:
                i, j = state[:2]
                return unfinished(state) & (block_of(i) == tile.strip) & (block_of(i + j) == tile.block)

            def step(state: Any) -> Any:
                i, j, following, count, visited = state
                here, weights = take(take(values, (i + j) & (TILE - 1)), i & (TILE - 1)), take(onward, following)
                chosen = _choose([h * weights[s] for s, h in enumerate(here)], take(uniforms, count))
                move = take(moves, chosen)
                i, j = jnp.where(move == Move.INSERT, i, i - 1), jnp.where(move == Move.DELETE, j, j - 1)
                return i, j, chosen, count + 1, put(visited, count, chosen)

            return lax.while_loop(inside, step, state)

        return lax.while_loop(unfinished, cross_tile, state)[3:]

    n, m = (jnp.where(swept.total > 0, length, 0) for length in problem.lengths)
    start = (n, m, jnp.int32(states), jnp.int32(0), jnp.zeros(size + 1, jnp.int32))
    kernel = as_one_kernel(walk, small=problem.small)
    count, visited = kernel(problem, swept.checkpoints, (moves, onward, uniforms), start)
    back = count - 1 - jnp.arange(size, dtype=jnp.int32)
    path = visited[back.clip(0)]
    return Path(jnp.where(back >= 0, moves[path], -1), jnp.where(back >= 0, path, -1))


@one_at_a_time
def best_path(problem: Problem) -> tuple[Path, Float[Array, ""]]:
    swept = _sweep.forward(problem, jnp.maximum, checkpoint=True)
    return trace_back(problem, jnp.maximum, swept, None), swept.log_total


@jax.jit
def viterbi(lattice: Lattice | DenseLattice) -> tuple[Path, Float[Array, ""]]:
    """The heaviest path and its log weight. Ties go to the earlier state.

    For the derivative of that weight, pass the path to `path_log_weight`.
    """
    lattice = lax.stop_gradient(lattice)
    if isinstance(lattice, DenseLattice):
        moves, log_weight = recursions(lattice).traced(lattice, None)
        return Path(moves, moves), log_weight
    path, log_weight = best_path(Problem.of(lattice))
    return path, or_empty(lattice, log_weight)


@jax.jit(static_argnames="count")
def sample_paths(key: PRNGKeyArray, lattice: Lattice | DenseLattice, count: int) -> Path:
    """`count` independent paths, each drawn in proportion to its weight, along a leading axis."""
    if isinstance(lattice, DenseLattice):
        moves = recursions(lattice).traced(lax.stop_gradient(lattice), jax.random.split(key, count))[0]
        return Path(moves, moves)

    @one_at_a_time
    def sample(problem: Problem, keys: PRNGKeyArray) -> Path:
        swept = _sweep.forward(problem, jnp.add, checkpoint=True)

        def one(key: PRNGKeyArray) -> Path:
            return trace_back(
                problem, jnp.add, swept, jax.random.uniform(key, (sum(problem.shape) + 1,), problem.dtype)
            )

        return lax.map(one, keys)

    return sample(Problem.of(lax.stop_gradient(lattice)), jax.random.split(key, count))


@jax.jit
def path_log_weight(lattice: Lattice | DenseLattice, moves: Int[ArrayLike, " columns"]) -> Float[Array, ""]:
    """The log weight of one alignment, summed over the states that make its moves. Pad `moves` with -1.

    Moves that do not end in the last cell give minus infinity. The lattice's band is ignored.
    """
    if isinstance(lattice, DenseLattice):
        return recursions(lattice).log_weight(lattice, moves)
    moves = jnp.append(jnp.asarray(moves, jnp.int32), jnp.int32(-1))
    (i, j), transitions = cells_of(moves), linked_transitions(lattice)
    ones = jnp.ones(len(moves), transitions.dtype)
    emitted = jnp.stack([ones if e is None else weigh_cells(e, lattice.shape, i, j) for e in lattice.emissions], 1)
    emitted = jnp.where(moves[:, None] == np.array(lattice.moves, np.int32)[None], emitted, 0)

    def step(carry: tuple[Array, Array], column: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        values, real = carry[0] * column[0], column[1]
        # Any positive scale will do, so it carries no derivative.
        scale = lax.stop_gradient(jnp.where(values.sum() > 0, values.sum(), 1))
        values = values / scale
        leaving, ending = (values[:, None] * transitions).sum(0), (values * lattice.end).sum()
        return (jnp.where(real, leaving, carry[0]), jnp.where(real, ending, carry[1])), jnp.log(scale)

    (_, ending), log_scales = lax.scan(step, (lattice.start, lattice.empty), (emitted, moves >= 0))
    complete = (i[-1] == lattice.lengths[0]) & (j[-1] == lattice.lengths[1])
    return jnp.where(complete, log_scales.sum() + safe_log(ending), -jnp.inf)
