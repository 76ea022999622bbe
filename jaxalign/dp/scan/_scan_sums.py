"""What the scan gives in the log semiring: the total, its derivatives, and posteriors. See `_tasks` for each."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._band import GROUP, Positions
from jaxalign.dp._emissions import add_partials, float_arrays, weigh_cells
from jaxalign.dp._lattice import Lattice, Move, grid_of, has_valid_states, plain_emissions
from jaxalign.dp._semirings import Semiring, safe_log
from jaxalign.dp.scan._scan import Block, Carry, Diagonals, Front, Logs, Reached, Sweep, Swept

Scalar = Float[Array, ""]
Log = Callable[[Array], Array]


def smooth_log(weight: Array) -> Array:
    """For differentiating the scan itself: a zero becomes a negligible weight, through which tangents still pass."""
    return jnp.log(jnp.where(weight == 0, weight + float(jnp.finfo(weight.dtype).tiny) ** 0.4, weight))


def sweep_of(lattice: Lattice, semiring: Semiring = "log", log: Log = safe_log) -> Sweep:
    lattice = varying_like(lattice, lattice)

    def emit(i: Positions, j: Positions) -> Array:
        ones = jnp.ones(i.shape, lattice.transitions.dtype)
        weights = [ones if e is None else weigh_cells(e, lattice.shape, i, j) for e in plain_emissions(lattice)]
        return log(jnp.stack(weights, -1))

    transitions = jnp.where(np.array(lattice.links), log(lattice.transitions), -jnp.inf)
    sweep = Sweep(
        grid_of(lattice), lattice.moves, Logs(log(lattice.start), transitions, log(lattice.end), emit), semiring
    )
    sweep.is_valid &= has_valid_states(lattice)
    return sweep


def log_total_of(lattice: Lattice, sweep: Sweep, swept: Swept) -> Scalar:
    return sweep.log_total(swept, safe_log(lattice.empty))


def total(lattice: Lattice) -> Scalar:
    sweep = sweep_of(lattice)
    return log_total_of(lattice, sweep, sweep.forward())


class _Meeting(NamedTuple):
    """A block seen from both directions. The Forward logs are already divided by the total."""

    block: Block
    arriving: Diagonals
    onward: Diagonals
    finishing: Diagonals
    scale: Float[Array, " diagonals"]  # what was added to them for that

    def posteriors(self) -> Diagonals:
        return jnp.exp(self.arriving + self.block.emitted + self.finishing)


def _per_total(sweep: Sweep, swept: Swept) -> Scalar:
    """What divides by the total, apart from its offset. Nothing is left of an impossible pair."""
    log_total = sweep.add(swept.last + sweep.logs.end, 0)
    return jnp.where(log_total == -jnp.inf, -jnp.inf, -log_total)


def _meet(sweep: Sweep, swept: Swept, collect: Callable[[Carry, _Meeting], Carry], sums: Carry) -> Carry:
    """Run Backward against the replayed Forward values."""
    per_total = _per_total(sweep, swept)

    def visit(carry: tuple[Front, Carry], block: Block, forward: Reached) -> tuple[tuple[Front, Carry], None]:
        front, backward, finishing = sweep.backward_block(carry[0], block)
        scale = (forward.offsets + backward.offsets - swept.offset).astype(per_total.dtype) + per_total
        arriving = jnp.where(block.inside[..., None], forward.weights + scale[:, None, None], -jnp.inf)
        return (front, collect(carry[1], _Meeting(block, arriving, backward.weights, finishing, scale))), None

    return sweep.replay(swept, visit, (sweep.empty_front(), sums))[0][1]


def _derivative(log_derivative: Array, log_weight: Array) -> Array:
    """That by a weight of zero can be astronomical. It is kept well below overflow, as the kernel keeps it."""
    cap = (jnp.finfo(log_derivative.dtype).maxexp - 64) * float(np.log(2))
    return jnp.exp(jnp.where(log_weight == -jnp.inf, jnp.minimum(log_derivative, cap), log_derivative))


def partials(wanted: tuple[int, ...], lattice: Lattice, log: Log = safe_log) -> tuple[Scalar, list[Array]]:
    sweep = sweep_of(lattice, log=log)
    swept = sweep.forward()
    logs = sweep.logs

    def collect(
        sums: tuple[Array, Array, list[list[Array]]], meeting: _Meeting
    ) -> tuple[Array, Array, list[list[Array]]]:
        by_start, by_transition, by_emission = sums
        block = meeting.block
        at_origin = (block.i[0, 0] == 0) & (block.j[0, 0] == 0)
        by_start += _derivative(jnp.where(at_origin, meeting.onward[0, 0] + meeting.scale[0], -jnp.inf), logs.start)
        by_link = (meeting.arriving + block.emitted)[..., :, None] + meeting.onward[..., None, :]
        by_transition += _derivative(by_link, logs.transitions[None, None]).sum((0, 1))
        by_cell = _derivative(meeting.arriving + meeting.finishing, block.emitted)
        cells = (jnp.where(block.inside, block.i, 0), jnp.where(block.inside, block.j, 0))
        by_emission = [
            add_partials(arrays, lattice.emissions[state], lattice.shape, *cells, by_cell[..., state])
            for state, arrays in zip(wanted, by_emission)
        ]
        return by_start, by_transition, by_emission

    zeros = (lattice.start, lattice.transitions, [float_arrays(lattice.emissions[state]) for state in wanted])
    by_start, by_transition, by_emission = _meet(sweep, swept, collect, jax.tree.map(jnp.zeros_like, zeros))
    by_end = _derivative(swept.last + _per_total(sweep, swept), logs.end)
    uses_empty = (sum(lattice.lengths) == 0) & (lattice.empty > 0)
    by_empty = jnp.where(uses_empty, 1 / jnp.where(uses_empty, lattice.empty, 1), 0)
    by_transition = jnp.where(np.array(lattice.links), by_transition, 0)
    log_total = log_total_of(lattice, sweep, swept)
    found = [by_start, by_transition, by_end, by_empty, *jax.tree.leaves(by_emission)]
    return log_total, [jnp.where(jnp.isnan(log_total), jnp.nan, array) for array in found]


def posteriors(slots: int, lattice: Lattice, log: Log = safe_log) -> tuple[Scalar, Array, Array, Array]:
    sweep = sweep_of(lattice, log=log)
    if slots:
        first, stop = sweep.grid.ranges()
        sweep.is_valid &= (stop - first).sum(dtype=jnp.int32) <= slots
    swept = sweep.forward()
    offsets = sweep.grid.offsets()
    moves = sweep.moves[None, None]

    def collect(sums: tuple[Array, Array, Array], meeting: _Meeting) -> tuple[Array, Array, Array]:
        by_row, by_column, cells = sums
        i, j = (jnp.where(meeting.block.inside, a, 0) for a in (meeting.block.i, meeting.block.j))
        shares = meeting.posteriors()
        by_row = by_row.at[i].add(jnp.where(moves == Move.INSERT, 0, shares))
        by_column = by_column.at[j].add(jnp.where(moves == Move.DELETE, 0, shares))
        if slots:
            cells = cells.at[offsets[i // GROUP] + j, i % GROUP].add(jnp.where(moves == Move.MATCH, shares, 0).sum(-1))
        return by_row, by_column, cells

    dtype = lattice.transitions.dtype
    by_row, by_column = (jnp.zeros((size + 1, len(lattice.moves)), dtype) for size in lattice.shape)
    by_row, by_column, cells = _meet(sweep, swept, collect, (by_row, by_column, jnp.zeros((slots, GROUP), dtype)))
    log_total = log_total_of(lattice, sweep, swept)
    x_states, y_states, cells = (
        jnp.where(jnp.isnan(log_total), jnp.nan, a) for a in (by_row[1:], by_column[1:], cells)
    )
    return log_total, x_states, y_states, cells


def sparse_matches(capacity: int, lattice: Lattice, threshold: Scalar) -> tuple[Array, ...]:
    grid = grid_of(lattice)
    log_total, _, _, cells = posteriors(grid.slots, lattice)
    is_kept = cells > jnp.maximum(threshold, 0)
    slots = jnp.arange(grid.slots, dtype=jnp.int32)
    stops = grid.offsets() + grid.ranges()[1]
    groups = jnp.searchsorted(stops, slots, "right").astype(jnp.int32)
    i = groups[:, None] * GROUP + jnp.arange(GROUP, dtype=jnp.int32)[None]
    j = jnp.broadcast_to((slots - grid.offsets()[groups])[:, None], i.shape)

    # A match's place in the list is the number of matches in the rows above it, and before it in its own.
    in_earlier_slots = jnp.pad(jnp.cumsum(is_kept, 0, jnp.int32), [(1, 0), (0, 0)])
    in_earlier_groups = in_earlier_slots[jnp.pad(stops, (1, 0))]
    in_rows = jnp.diff(in_earlier_groups, axis=0).ravel()
    places = (jnp.cumsum(in_rows, dtype=jnp.int32) - in_rows)[i] + in_earlier_slots[:-1] - in_earlier_groups[groups]
    places = jnp.where(is_kept, places, capacity)

    def listed(values: Array, fill: int) -> Array:
        return jnp.full(capacity, fill, values.dtype).at[places].set(values, mode="drop")

    return log_total, is_kept.sum(dtype=jnp.int32), listed(i - 1, -1), listed(j - 1, -1), listed(cells, 0)


def extent(lattice: Lattice, threshold: Scalar) -> tuple[Scalar, Int[Array, " n+1"], Int[Array, " n+1"]]:
    sweep = sweep_of(lattice)
    swept = sweep.forward()
    never = np.iinfo(np.int32).max

    def collect(sums: tuple[Array, Array], meeting: _Meeting) -> tuple[Array, Array]:
        i, j = meeting.block.i, meeting.block.j
        is_heavy = meeting.posteriors().sum(-1) > jnp.maximum(threshold, 0)
        return sums[0].at[i].min(jnp.where(is_heavy, j, never)), sums[1].at[i].max(jnp.where(is_heavy, j, -1))

    nowhere = (jnp.full(lattice.shape[0] + 1, never, jnp.int32), jnp.full(lattice.shape[0] + 1, -1, jnp.int32))
    return log_total_of(lattice, sweep, swept), *_meet(sweep, swept, collect, nowhere)
