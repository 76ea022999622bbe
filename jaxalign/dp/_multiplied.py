"""The recursions of a lattice whose weights are multiplied, with their derivative rules, which all engines share."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp import _tasks
from jaxalign.dp._emissions import float_arrays, has_valid_entries, weigh_cells
from jaxalign.dp._lattice import (
    Lattice,
    cells_of,
    differentiated,
    grid_of,
    has_valid_states,
    linked_transitions,
    plain_emissions,
)
from jaxalign.dp._posteriors import Cells, Posteriors
from jaxalign.dp._semirings import Semiring, is_weight, safe_log
from jaxalign.dp._with_states import Moves, Scalar, WithStates
from jaxalign.dp.logs import _log_sums
from jaxalign.dp.logs._in_logs import from_counts
from jaxalign.dp.logs._log_weights import in_logs, lengths_of
from jaxalign.dp.scan import _scan_sums
from jaxalign.dp.scan._scan import Sweep

Partials = tuple[Scalar, list[Array]]
Sums = tuple[Array, Array, Array, Cells]  # as `_tasks.posteriors` gives them

# The sweep in logarithms keeps two numbers for each link of each cell. The scan is far slower, but keeps less.
_MOST_LINKS_IN_CELLS = 2**28


@jax.custom_jvp
def _log_total(lattice: Lattice) -> Scalar:
    return _tasks.total(lattice)


@functools.partial(_log_total.defjvp, symbolic_zeros=True)
def _log_total_jvp(primals: tuple[Lattice], tangents: tuple[Lattice]) -> tuple[Scalar, Scalar]:
    """Linear in the tangents, so it serves forward and reverse mode alike. It counts only what is differentiated."""
    (lattice,), (tangent,) = primals, tangents
    wanted = tuple(
        state
        for state, emission in enumerate(tangent.emissions)
        if not all(isinstance(array, SymbolicZero) for array in float_arrays(emission))
    )
    value, partials = _partials(wanted, lattice)
    changes = differentiated(wanted, tangent)
    # In reverse mode a batch's slopes are added up, at which XLA is several times faster if they are flat.
    both = zip(partials, changes)
    terms = [(slope.ravel() * change.ravel()).sum() for slope, change in both if not isinstance(change, SymbolicZero)]
    return value, functools.reduce(jnp.add, terms) if terms else jnp.zeros_like(value)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _partials(wanted: tuple[int, ...], lattice: Lattice) -> Partials:
    return _tasks.partials(lattice, options=(wanted,))


@_partials.defjvp
def _partials_jvp(
    wanted: tuple[int, ...], primals: tuple[Lattice], tangents: tuple[Lattice]
) -> tuple[Partials, Partials]:
    """Second and higher derivatives are JAX's own, of the scan."""
    by_scan = functools.partial(_scan_sums.partials, wanted, log=_scan_sums.smooth_log)
    return _partials(wanted, *primals), jax.jvp(by_scan, primals, tangents)[1]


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
    of_x, of_y, of_cells = from_counts(graph, changes)
    of_total = jax.jvp(_log_total, primals, tangents)[1]
    return found, (of_total, of_x, of_y, jnp.zeros_like(found[3]) if of_cells is None or not slots else of_cells)


def state_posteriors(lattice: Lattice) -> tuple[Float[Array, "n states"], Float[Array, "m states"]]:
    """The `x_states` and `y_states` of `posteriors`, without a number for each cell."""
    return _swept(0, lattice)[1:3]


def _emitted(lattice: Lattice, moves: Moves) -> Float[Array, "columns states"]:
    i, j = cells_of(moves)
    ones = jnp.ones(len(moves), lattice.transitions.dtype)
    emitted = jnp.stack(
        [ones if e is None else weigh_cells(e, lattice.shape, i, j) for e in plain_emissions(lattice)], 1
    )
    return jnp.where(moves[:, None] == np.array(lattice.moves, np.int32)[None], emitted, 0)


def _all_paths(lattice: Lattice, emitted: Float[Array, "columns states"], moves: Moves) -> Float[Array, ""]:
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


def states_along(lattice: Lattice, moves: Moves) -> Float[Array, "columns states"]:
    """The probability of each state in each column of one alignment."""
    emitted = _emitted(lattice, moves)
    return emitted * jax.grad(_all_paths, 1)(lattice, emitted, moves)


class Multiplied(WithStates):
    def log_partition(self) -> Scalar:
        return _log_total(self.lattice)

    def posteriors(self) -> Posteriors:
        grid = grid_of(self.lattice)
        return Posteriors(*_swept(grid.slots, self.lattice), grid, self.lattice.moves)

    def best_states(self) -> tuple[Scalar, Int[Array, " n+m"]]:
        return _tasks.best_path(self.lattice)

    def drawn_states(self, uniforms: Float[Array, "count n+m+1"]) -> tuple[Scalar, Int[Array, "count n+m"]]:
        return _tasks.sample_paths(self.lattice, uniforms)

    def log_emitted(self, moves: Moves) -> Float[Array, "columns states"]:
        return safe_log(_emitted(self.lattice, moves))

    def summed_over_states(self, moves: Moves, is_complete: Bool[Array, ""]) -> tuple[Scalar, Bool[Array, ""]]:
        lattice, emitted = self.lattice, _emitted(self.lattice, moves)
        checks = [has_valid_states(lattice), is_weight(emitted).all() | ~is_complete]
        checks += [has_valid_entries(e, lattice.shape, lattice.lengths) for e in plain_emissions(lattice) if e]
        if len(set(lattice.moves)) < len(lattice.moves):
            return _all_paths(lattice, emitted, moves), jnp.stack(checks).all()
        states = jnp.argmax(moves[:, None] == np.array(lattice.moves, np.int32)[None], 1)  # of the one path
        return self.weight_of_states(jnp.where(moves < 0, -1, states), safe_log(emitted)), jnp.stack(checks).all()

    def sweep(self, semiring: Semiring) -> Sweep:
        return _scan_sums.sweep_of(self.lattice, semiring)
