"""The recursions of a lattice that has `Scores`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._band import Grid
from jaxalign.dp._lattice import Move, cells_of
from jaxalign.dp._posteriors import Cells, Posteriors, as_cells
from jaxalign.dp._semirings import Semiring, log_sum
from jaxalign.dp._with_states import Moves, Scalar, WithStates
from jaxalign.dp.logs import _log_paths, _log_sums
from jaxalign.dp.logs._log_weights import Graph, LogWeights, in_logs, lengths_of
from jaxalign.dp.scan._scan import Sweep


def from_counts(graph: Graph, counts: LogWeights) -> tuple[Array, Array, Cells | None]:
    """The posteriors of the residues of x and of y, and of the matches if one table holds those."""
    moves = np.array(graph.moves)[None]
    x_states = jnp.where(moves == Move.INSERT, 0, counts.by_row[1:])
    y_states = jnp.where(moves == Move.DELETE, 0, counts.by_column[1:])
    if graph.matching not in graph.users:
        return x_states, y_states, None
    return x_states, y_states, as_cells(counts.tables[graph.users.index(graph.matching)][1:, 1:])


class InLogs(WithStates):
    def _arguments(self, *, with_matches: bool = False) -> tuple[Graph, Int[Array, "2"], LogWeights]:
        graph, weights = in_logs(self.lattice, with_matches=with_matches)
        return graph, lengths_of(self.lattice), weights

    def log_partition(self) -> Scalar:
        return _log_sums.log_total(*self._arguments())

    def posteriors(self) -> Posteriors:
        lattice, (graph, *arrays) = self.lattice, self._arguments(with_matches=True)
        log_total, counts = _log_sums.total_and_counts(graph, *arrays)
        x_states, y_states, cells = from_counts(graph, counts)
        assert cells is not None
        x_states, y_states = (jnp.where(jnp.isnan(log_total), jnp.nan, own) for own in (x_states, y_states))
        return Posteriors(log_total, x_states, y_states, cells, Grid(lattice.lengths, None, lattice.shape), graph.moves)

    def best_states(self) -> tuple[Scalar, Int[Array, " n+m"]]:
        graph, *arrays = self._arguments()
        return _log_paths.best_path(*arrays, options=(graph,))

    def drawn_states(self, uniforms: Float[Array, "count n+m+1"]) -> tuple[Scalar, Int[Array, "count n+m"]]:
        graph, *arrays = self._arguments()
        return _log_paths.sample_paths(*arrays, uniforms, options=(graph,))

    def log_emitted(self, moves: Moves) -> Float[Array, "columns states"]:
        graph, weights = in_logs(self.lattice)
        return weights.emitted(graph, *cells_of(moves))

    def summed_over_states(self, moves: Moves, is_complete: Bool[Array, ""]) -> tuple[Scalar, Bool[Array, ""]]:
        graph, weights = in_logs(
            eqx.tree_at(lambda own: own.band, self.lattice, None, is_leaf=lambda node: node is None)
        )
        is_allowed = moves[:, None] == np.array(graph.moves, np.int32)[None]
        emitted = jnp.where(is_allowed, weights.emitted(graph, *cells_of(moves)), -jnp.inf)
        transitions = jnp.where(np.array(graph.links), weights.transitions, -jnp.inf)

        def step(before: tuple[Array, Array], column: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            reached = before[0] + column[0]
            after = log_sum(reached[:, None] + transitions, 0), log_sum(reached + weights.end, 0)
            return jax.tree.map(lambda new, old: jnp.where(column[1], new, old), after, before), None

        start = varying_like((weights.start, weights.empty), (weights, moves))
        return lax.scan(step, start, (emitted, moves >= 0))[0][1], weights.are_valid(self.lattice.lengths)

    def sweep(self, semiring: Semiring) -> Sweep:
        return _log_sums.sweep_in_logs(*self._arguments(), semiring)
