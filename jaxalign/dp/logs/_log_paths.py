"""Single paths, for a lattice in logarithms: the best one, random ones, and the weight of a given one."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._engine import Task
from jaxalign.dp._lattice import cells_of
from jaxalign.dp._semirings import Semiring, addition
from jaxalign.dp.logs._log_sums import Lengths, Scalar, sweep_in_logs
from jaxalign.dp.logs._log_weights import Graph, LogWeights, operands
from jaxalign.dp.scan._scan_paths import Columns, trace_back


def _scan_best(graph: Graph, lengths: Lengths, weights: LogWeights) -> tuple[Scalar, Columns]:
    sweep = sweep_in_logs(graph, lengths, weights, "max")
    swept = sweep.forward()
    return sweep.log_total(swept, weights.empty), trace_back(sweep, swept, None)


def _scan_samples(
    graph: Graph, lengths: Lengths, weights: LogWeights, uniforms: Float[Array, "count n+m+1"]
) -> tuple[Scalar, Int[Array, "count n+m"]]:
    sweep = sweep_in_logs(graph, lengths, weights, "log")
    swept = sweep.forward()
    return sweep.log_total(swept, weights.empty), jax.vmap(lambda row: trace_back(sweep, swept, row))(uniforms)


def _results(_: Graph, __: Lengths, weights: LogWeights, *uniforms: Array) -> tuple[jax.ShapeDtypeStruct, ...]:
    shape = (*map(len, uniforms), sum(weights.shape))
    return jax.ShapeDtypeStruct((), weights.empty.dtype), jax.ShapeDtypeStruct(shape, np.int32)


# As `best_path` and `sample_paths` in `_tasks`.
best_path = Task("log_best_path", _scan_best, _results, operands)
sample_paths = Task("log_sample_paths", _scan_samples, _results, operands)


def weight_of_moves(
    graph: Graph, weights: LogWeights, moves: Int[Array, " columns"], states: Int[Array, " columns"] | None = None
) -> Scalar:
    """Summed over the states that make these moves, or of the given `states`. Padding may stand anywhere."""
    numbers, kinds = np.arange(len(graph.moves), dtype=np.int32), np.array(graph.moves, np.int32)
    is_allowed = moves[:, None] == kinds[None] if states is None else states[:, None] == numbers[None]
    emitted = jnp.where(is_allowed, weights.emitted(graph, *cells_of(moves)), -jnp.inf)
    transitions = jnp.where(np.array(graph.links), weights.transitions, -jnp.inf)
    semiring: Semiring = "log" if states is None else "max"
    add = addition(semiring)

    def step(before: tuple[Array, Array], column: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        reached = before[0] + column[0]
        after = add(reached[:, None] + transitions, 0), add(reached + weights.end, 0)
        return jax.tree.map(lambda new, old: jnp.where(column[1], new, old), after, before), None

    start = varying_like((weights.start, weights.empty), (weights, moves))
    return lax.scan(step, start, (emitted, moves >= 0))[0][1]
