"""Single paths, for a lattice in logarithms: the best one, and random ones."""

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign.dp._engine import Task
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
