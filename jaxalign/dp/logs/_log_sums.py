"""Sums over all paths, for a lattice in logarithms: the total, the expected counts, and the derivative of those.

The counts are the gradient of the log total, so their derivative is a product with its Hessian. That is symmetric, and
one task serves forward and reverse mode alike.
"""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._band import Grid
from jaxalign.dp._engine import Task
from jaxalign.dp._semirings import Semiring
from jaxalign.dp.logs._log_weights import Graph, LogWeights, operands
from jaxalign.dp.scan._scan import Logs, Sweep

Scalar = Float[Array, ""]
Lengths = Int[Array, "2"]


def sweep_in_logs(graph: Graph, lengths: Lengths, weights: LogWeights, semiring: Semiring) -> Sweep:
    lengths, weights = varying_like((lengths, weights), (lengths, weights))
    transitions = jnp.where(jnp.array(graph.links), weights.transitions, -jnp.inf)
    logs = Logs(weights.start, transitions, weights.end, functools.partial(weights.emitted, graph))
    sweep = Sweep(Grid((lengths[0], lengths[1]), None, weights.shape), graph.moves, logs, semiring)
    for array in (weights.start, transitions, weights.end, weights.empty):
        sweep.is_valid &= (array < jnp.inf).all()
    return sweep


def _scan_total(graph: Graph, lengths: Lengths, weights: LogWeights) -> Scalar:
    sweep = sweep_in_logs(graph, lengths, weights, "log")
    return sweep.log_total(sweep.forward(), weights.empty)


def _scan_counts(graph: Graph, lengths: Lengths, weights: LogWeights) -> tuple[Scalar, LogWeights]:
    total, counts = jax.value_and_grad(functools.partial(_scan_total, graph, lengths))(weights)
    otherwise = jnp.where(jnp.isnan(total), jnp.nan, 0).astype(total.dtype)
    return total, jax.tree.map(lambda own: jnp.where(jnp.isfinite(total), own, otherwise), counts)


def _scan_changes(
    graph: Graph, lengths: Lengths, weights: LogWeights, direction: LogWeights
) -> tuple[Scalar, LogWeights]:
    _, (_, changes) = jax.jvp(functools.partial(_scan_counts, graph, lengths), (weights,), (direction,))
    return jnp.zeros_like(changes.empty), changes


def _like_weights(_: Graph, __: Lengths, weights: LogWeights, *more: LogWeights) -> tuple[object, object]:
    return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), (weights.empty, weights))


# The log total. It is NaN if a weight is NaN or plus infinity.
log_total_task = Task("log_total", _scan_total, lambda *arguments: _like_weights(*arguments)[0], operands)

# The log total, and its derivative by each weight.
log_counts_task = Task("log_counts", _scan_counts, _like_weights, operands)

# Given a direction in which the weights change: a zero, and how the counts change.
count_changes_task = Task("count_changes", _scan_changes, _like_weights, operands)


def _dot(counts: LogWeights, direction: LogWeights) -> Scalar:
    return jax.tree.reduce(jnp.add, jax.tree.map(lambda count, change: (count * change).sum(), counts, direction))


def count_changes(graph: Graph, lengths: Lengths, weights: LogWeights, direction: LogWeights) -> LogWeights:
    return count_changes_task.symmetric((lengths, weights), direction, options=(graph,))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_total(graph: Graph, lengths: Lengths, weights: LogWeights) -> Scalar:
    return log_total_task(lengths, weights, options=(graph,))


@log_total.defjvp
def _log_total_jvp(graph: Graph, primals: tuple[Lengths, LogWeights], tangents: tuple) -> tuple[Scalar, Scalar]:
    total, counts = total_and_counts(graph, *primals)
    return total, _dot(counts, tangents[1])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def total_and_counts(graph: Graph, lengths: Lengths, weights: LogWeights) -> tuple[Scalar, LogWeights]:
    return log_counts_task(lengths, weights, options=(graph,))


@total_and_counts.defjvp
def _total_and_counts_jvp(graph: Graph, primals: tuple[Lengths, LogWeights], tangents: tuple) -> tuple[tuple, tuple]:
    total, counts = total_and_counts(graph, *primals)
    return (total, counts), (_dot(counts, tangents[1]), count_changes(graph, *primals, tangents[1]))
