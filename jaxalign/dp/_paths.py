"""Single paths: the best one, random ones, and the weight of a given one."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxalign._runtime._mapping import varying_like
from jaxalign._runtime._tracing import nan_unless
from jaxalign.dp import _tasks
from jaxalign.dp._emissions import has_valid_entries, weigh_cells
from jaxalign.dp._lattice import Lattice, cells_of, has_valid_states, linked_transitions, plain_emissions
from jaxalign.dp._semirings import is_weight, safe_log
from jaxalign.dp.dense._dense import DenseLattice, recursions
from jaxalign.dp.logs import _log_paths
from jaxalign.dp.logs._log_weights import has_scores, in_logs, lengths_of

Columns = Int[Array, " n+m"]


class Path(NamedTuple):
    """The `Move` and the state of each column, padded with -1. An impossible pair has no columns.

    Attributes:
        moves: (n + m,).
        states: (n + m,).
    """

    moves: Columns
    states: Columns


def _path_of(lattice: Lattice, states: Columns) -> Path:
    return Path(jnp.array([*lattice.moves, -1], jnp.int32)[states], states)


@jax.custom_jvp
def _with_derivative(log_weight: Float[Array, ""], lattice: Lattice | DenseLattice, path: Path) -> Float[Array, ""]:
    return log_weight


@_with_derivative.defjvp
def _with_derivative_jvp(
    primals: tuple[Array, Lattice | DenseLattice, Path], tangents: tuple[Array, Lattice | DenseLattice, Path]
) -> tuple[Array, Array]:
    """Near these weights the best path stays the same."""
    _, lattice, path = primals

    def weigh(lattice: Lattice | DenseLattice) -> Array:
        if isinstance(lattice, DenseLattice):
            return recursions(lattice).log_weight(lattice, path.moves)
        moves, states = (jnp.append(columns, jnp.int32(-1)) for columns in path)
        return _one_path(lattice, _emitted(lattice, moves), states)

    return _with_derivative(*primals), jax.jvp(weigh, (lattice,), (tangents[1],))[1]


def _best_in_logs(lattice: Lattice) -> tuple[Path, Float[Array, ""]]:
    graph, weights = in_logs(lattice)
    best, states = _log_paths.best_path(lengths_of(lattice), weights, options=(graph,))
    path = _path_of(lattice, states)
    own = _log_paths.weight_of_moves(graph, weights, *path)
    return path, best + jnp.where(jnp.isfinite(best), own - lax.stop_gradient(own), 0)


@jax.jit
def viterbi(lattice: Lattice | DenseLattice) -> tuple[Path, Float[Array, ""]]:
    """The heaviest path and its log weight, which is differentiable. Ties go to the earlier state.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.

    Returns:
        A `Path`, and a scalar.
    """
    if isinstance(lattice, DenseLattice):
        moves, log_weight = recursions(lattice).traced(lax.stop_gradient(lattice), None)
        path = Path(moves, moves)
    elif has_scores(lattice):
        return _best_in_logs(lattice)
    else:
        log_weight, states = _tasks.best_path(lattice)
        path = _path_of(lattice, states)
    return path, _with_derivative(log_weight, lattice, path)


@jax.jit(static_argnames="count")
def sample_paths(key: PRNGKeyArray, lattice: Lattice | DenseLattice, count: int) -> Path:
    """`count` independent paths, each drawn in proportion to its weight, along a leading axis.

    Args:
        key: from `jax.random.key`.
        lattice: the weights of one pair, whose padded lengths are n and m.
        count: how many to draw.

    Returns:
        A `Path` of arrays (count, n + m).
    """
    if isinstance(lattice, DenseLattice):
        moves = recursions(lattice).traced(lax.stop_gradient(lattice), jax.random.split(key, count))[0]
        return Path(moves, moves)
    uniforms = jax.random.uniform(key, (count, sum(lattice.shape) + 1), lattice.transitions.dtype)
    return paths_from(lattice, uniforms)[0]


def paths_from(lattice: Lattice, uniforms: Float[Array, "count n+m+1"]) -> tuple[Path, Float[Array, ""]]:
    """`sample_paths` from the caller's own random numbers, and the log partition."""
    if has_scores(lattice):
        graph, weights = in_logs(lattice)
        log_total, states = _log_paths.sample_paths(lengths_of(lattice), weights, uniforms, options=(graph,))
    else:
        log_total, states = _tasks.sample_paths(lattice, uniforms)
    return _path_of(lattice, states), log_total


def _emitted(lattice: Lattice, moves: Columns) -> Float[Array, "columns states"]:
    i, j = cells_of(moves)
    ones = jnp.ones(len(moves), lattice.transitions.dtype)
    emitted = jnp.stack(
        [ones if e is None else weigh_cells(e, lattice.shape, i, j) for e in plain_emissions(lattice)], 1
    )
    return jnp.where(moves[:, None] == np.array(lattice.moves, np.int32)[None], emitted, 0)


def _one_path(lattice: Lattice, emitted: Float[Array, "columns states"], states: Columns) -> Float[Array, ""]:
    is_real = states >= 0
    latest = lax.cummax(jnp.where(is_real, jnp.arange(len(states), dtype=jnp.int32), -1))
    before = jnp.pad(latest[:-1], (1, 0), constant_values=-1)
    entering = jnp.where(before < 0, lattice.start[states], linked_transitions(lattice)[states[before], states])
    ending = jnp.where(latest[-1] < 0, lattice.empty, lattice.end[states[latest[-1]]])
    own = jnp.take_along_axis(emitted, states[:, None], 1)[:, 0]
    return safe_log(jnp.where(is_real[None], jnp.stack([entering, own]), 1)).sum() + safe_log(ending)


def _all_paths(lattice: Lattice, emitted: Float[Array, "columns states"], moves: Columns) -> Float[Array, ""]:
    transitions = linked_transitions(lattice)

    def step(carry: tuple[Array, Array], column: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        weights, is_real = column
        values = carry[0] * weights
        # Any positive scale will do, so it carries no derivative.
        scale = lax.stop_gradient(jnp.where(values.sum() > 0, values.sum(), 1))
        values = values / scale
        leaving = (values[:, None] * transitions).sum(0)
        ending = (values * lattice.end).sum()
        return (jnp.where(is_real, leaving, carry[0]), jnp.where(is_real, ending, carry[1])), jnp.log(scale)

    start = varying_like((lattice.start, lattice.empty), (lattice, moves))
    (_, ending), log_scales = lax.scan(step, start, (emitted, moves >= 0))
    return log_scales.sum() + safe_log(ending)


def states_along(lattice: Lattice, moves: Columns) -> Float[Array, "columns states"]:
    """The probability of each state in each column of one alignment."""
    emitted = _emitted(lattice, moves)
    return emitted * jax.grad(_all_paths, 1)(lattice, emitted, moves)


@jax.jit
def path_log_weight(lattice: Lattice | DenseLattice, moves: Int[ArrayLike, " columns"]) -> Float[Array, ""]:
    """The log weight of one alignment, summed over the states that make its moves. Pad `moves` with -1.

    Moves that do not end in the last cell give minus infinity. The lattice's band is ignored. An invalid weight gives
    NaN. To keep the time linear, a negative product of `Vectors` is noticed only in the alignment's own cells.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.
        moves: (columns,), a `Move` for each column, padded with -1.

    Returns:
        A scalar.
    """
    if isinstance(lattice, DenseLattice):
        return recursions(lattice).log_weight(lattice, moves)
    moves = jnp.append(jnp.asarray(moves, jnp.int32), jnp.int32(-1))
    i, j = cells_of(moves)
    complete = (i[-1] == lattice.lengths[0]) & (j[-1] == lattice.lengths[1])
    if has_scores(lattice):
        graph, weights = in_logs(eqx.tree_at(lambda own: own.band, lattice, None, is_leaf=lambda node: node is None))
        is_valid = weights.are_valid(lattice.lengths)
        log_weight = _log_paths.weight_of_moves(graph, weights, moves)
        return jnp.where(complete, log_weight, -jnp.inf) * nan_unless(is_valid, log_weight.dtype)
    emitted = _emitted(lattice, moves)
    if len(set(lattice.moves)) == len(lattice.moves):  # so that an alignment has one path
        states = jnp.argmax(moves[:, None] == np.array(lattice.moves, np.int32)[None], 1)
        log_weight = _one_path(lattice, emitted, jnp.where(moves < 0, -1, states))
    else:
        log_weight = _all_paths(lattice, emitted, moves)
    checks = [has_valid_states(lattice), is_weight(emitted).all() | ~complete]
    checks += [has_valid_entries(e, lattice.shape, lattice.lengths) for e in plain_emissions(lattice) if e is not None]
    return jnp.where(complete, log_weight, -jnp.inf) * nan_unless(jnp.stack(checks).all(), log_weight.dtype)
