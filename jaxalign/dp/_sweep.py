"""The tuned sweep: tiles in order, strip by strip, in memory that is linear in the lengths.

For anything beyond the total, the forward sweep keeps what entered each tile, a seventh of a number for each cell.
Any tile can then be replayed in cache, for the backward sweep or a traceback.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxalign.dp import _scaled
from jaxalign.dp._arrays import put, repeat, scan_steps, take
from jaxalign.dp._band import TILE, Index, Tile, block_of
from jaxalign.dp._lanes import TileValues
from jaxalign.dp._scaled import Exponent, Mantissa
from jaxalign.dp._tile import (
    Add,
    Back,
    ByState,
    Cells,
    Front,
    Numbers,
    Problem,
    backward_inflow,
    backward_step,
    crossing,
    forward_inflow,
    forward_step,
    replay,
)
from jaxalign.dp._xla import as_one_kernel, computed_once

T = TypeVar("T")


class Forward(NamedTuple):
    last: Float[Array, " states"]  # mantissas of the last cell
    total: Mantissa
    exponent: Exponent
    checkpoints: tuple[Front, Numbers] | None  # what entered the tile in each slot

    @property
    def log_total(self) -> Float[Array, ""]:
        return _scaled.log(self.total, self.exponent)


@computed_once
def _inflow(edge: Array, block: Index, fed: Array, nothing: Array) -> Array:
    """Were this read fused into a later operation, XLA would copy the whole edge before each write."""
    return jnp.where(fed, take(edge, block), nothing)


def _each_tile(
    problem: Problem,
    visit: Callable[[Tile, Any, Any, T], tuple[Any, Any, T]],
    fresh: Any,
    nothing: Any,
    edge: Any,
    state: T,
    reverse: bool = False,
) -> T:
    """Run `carry, outflow, state = visit(tile, carry, inflow, state)` over the band.

    Each strip's carry starts `fresh`. Its inflow is the outflow of the strip before it, kept by block in `edge`, or
    `nothing` where that strip did not go.
    """
    schedule, strips = problem.schedule, block_of(problem.lengths[0]) + 1

    def run_strip(count: Index, outer: tuple[Any, T]) -> tuple[Any, T]:
        strip = strips - 1 - count if reverse else count
        first, stop = schedule.first[strip], schedule.stop[strip]

        def run_tile(count: Index, inner: tuple[Any, Any, T]) -> tuple[Any, Any, T]:
            carry, edge, state = inner
            block = stop - 1 - count if reverse else first + count
            fed = schedule.visits(strip + 1 if reverse else strip - 1, block)
            inflow = jax.tree.map(lambda array, none: _inflow(array, block, fed, none), edge, nothing)
            carry, outflow, state = visit(schedule.tile(strip, block), carry, inflow, state)
            return carry, put(edge, block, outflow), state

        return lax.fori_loop(jnp.int32(0), stop - first, run_tile, (fresh, *outer))[1:]

    return lax.fori_loop(jnp.int32(0), strips, run_strip, (edge, state))[1]


def _edge(problem: Problem, nothing: T) -> T:
    return repeat(nothing, sum(problem.shape) // TILE + 1)


def forward(problem: Problem, add: Add, *, checkpoint: bool) -> Forward:
    def sweep(problem: Problem, edge: Numbers, state: Any) -> Any:
        n, m = problem.lengths

        def visit(tile: Tile, front: Front, inflow: Numbers, state: Any) -> tuple[Front, Numbers, Any]:
            def step(front: Front, step: Index, inflow: Numbers) -> tuple[Front, Any]:
                front, outflow, cells = forward_step(problem, add, tile, step, front, inflow)
                return front, (outflow, take(cells, n & (TILE - 1)))

            checkpoints = put(state[0], tile.slot, (front, inflow)) if checkpoint else None
            front, (outflow, last_row) = scan_steps(step, front, inflow)
            # The last tile to be visited holds the last cell.
            return front, outflow, (checkpoints, take(last_row, (n + m) & (TILE - 1)))

        return _each_tile(problem, visit, Front.zeros(problem), forward_inflow(problem), edge, state)

    zero, nothing = (a[0] for a in problem.zeros())
    emitting = [s for s, lanes in enumerate(problem.emissions) if lanes is not None]
    no_cell = Cells([zero] * len(problem.moves), dict.fromkeys(emitting, zero), nothing)
    inflow = forward_inflow(problem)
    empty = repeat((Front.zeros(problem), inflow), problem.capacity) if checkpoint else None
    checkpoints, cell = as_one_kernel(sweep, small=problem.small)(problem, _edge(problem, inflow), (empty, no_cell))
    last = jnp.stack(cell.values())
    total = functools.reduce(add, last * problem.end)
    # Two empty sequences have no last column. Their weight is the lattice's `empty`, which no sweep reads.
    return Forward(last, jnp.where(sum(problem.lengths) == 0, 1, total), cell.exponent, checkpoints)


Collect = Callable[[Problem, T, Tile, list[TileValues], ByState], T]


def shares(cotangents: list[TileValues], emitted: ByState) -> list[TileValues]:
    """The posterior of each state in each cell of a tile."""
    return [c * emitted[s] if s in emitted else c for s, c in enumerate(cotangents)]


@computed_once
def _scale(forward: Exponent, backward: Exponent, total: Mantissa, exponent: Exponent) -> Mantissa:
    return _scaled.bounded_power_of_two(forward + backward - exponent, total.dtype) * (1 / total)


def _negligible(problem: Problem, swept: Forward, differentiated: Sequence[int]) -> Exponent:
    """The exponent of a share of the total that changes no sum, even once divided by the smallest weight."""
    weights = [problem.transitions[u, v] for u, v in problem.pairs]
    weights += [problem.emissions[s].smallest() for s in differentiated]  # type: ignore[union-attr]
    smallest = jnp.stack([jnp.ones_like(swept.total), *weights]).min()
    level = lax.stop_gradient(smallest * swept.total) * jnp.finfo(problem.dtype).eps / 16
    return jnp.where(level > 0, swept.exponent + jnp.frexp(level)[1].astype(swept.exponent.dtype), 3 * _scaled.NOTHING)


def backward(
    problem: Problem, swept: Forward, collect: Collect[T], collected: T, *, differentiated: Sequence[int] | None
) -> tuple[T, Float[Array, " states"], Float[Array, "states states"]]:
    """Run Backward against the replayed Forward values.

    For each tile, `collect(problem, collected, tile, cotangents, emitted)` gets the derivative of the log total by
    each state's emission in each cell, and those emissions. Their product is the state's posterior. A tile is passed
    over if the paths that leave it hold less than a rounding error of the total, which most tiles of a long pair do.

    Returns what was collected, and the derivatives by the start weights and the transitions. The latter are left at
    zero unless `differentiated` lists the states, if any, whose emissions are differentiated.
    """
    pairs = [] if differentiated is None else problem.pairs

    def sweep(problem: Problem, swept: Forward, floor: Exponent, edge: Any, state: Any) -> Any:
        def compute(tile: Tile, back: Back, inflow: Any, corner: Array, state: Any) -> tuple[Any, Any, Any]:
            def step(carry: tuple[Back, Any], step: Index, inputs: tuple[Any, Cells]) -> tuple[Any, Any]:
                (back, counts), (inflow, cells) = carry, inputs
                back, outflow, (onward, values, exponent) = backward_step(
                    problem, tile, step, back, inflow, cells.emitted
                )
                scale = _scale(cells.exponent, exponent, swept.total, swept.exponent)
                cotangents = [a * scale * b for a, b in zip(cells.arriving, values)]
                reached = cells.values()
                counts = [c + reached[u] * scale * onward[v] for c, (u, v) in zip(counts, pairs)]
                return (back, counts), (outflow, cotangents, take((onward, exponent), jnp.int32(0)))

            collected, counts, _ = state
            assert swept.checkpoints is not None
            front, descended = take(swept.checkpoints, tile.slot)
            cells = replay(problem, jnp.add, tile, front, descended)
            # Each tile is summed by itself first: in float32, a long run of small additions would be lost.
            fresh = (back, [jnp.zeros_like(c) for c in counts])
            (back, new), (outflow, cotangents, first_row) = scan_steps(step, fresh, (inflow, cells), reverse=True)
            collected = collect(problem, collected, tile, cotangents, cells.emitted)
            from_left = crossing(front, back) > floor
            from_above = corner | (cells.exponent[:, 0] + first_row[1] > floor).any()
            # The last tile to be visited holds the origin.
            state = (collected, [c + n for c, n in zip(counts, new)], take(first_row, jnp.int32(0)))
            return (back, from_left.any(), from_left[0]), (outflow, from_above), state

        def visit(tile: Tile, carry: Any, inflow: Any, state: Any) -> tuple[Any, Any, Any]:
            (back, to_right, corner), (rising, to_below), (n, m) = carry, inflow, problem.lengths
            matters = to_right | to_below | ((tile.strip == block_of(n)) & (tile.block == block_of(n + m)))
            # A loop of one step or none: unlike `cond`, it updates large buffers in place.
            return lax.fori_loop(
                jnp.int32(0),
                matters.astype(jnp.int32),
                lambda _, result: compute(tile, back, rising, corner, result[2]),
                (*nothing(), state),
            )

        return _each_tile(problem, visit, *nothing(), edge, state, reverse=True)

    def nothing() -> tuple[Any, Any]:
        no = jnp.zeros((), bool)
        return (Back.zeros(problem), no, no), (backward_inflow(problem), no)

    zero, exponent = problem.zeros()
    state = (collected, [zero] * len(pairs), ([zero[0]] * len(problem.moves), exponent[0]))
    floor = _negligible(problem, swept, differentiated or ())
    kernel = as_one_kernel(sweep, small=problem.small)
    collected, counts, (onward, exponent) = kernel(problem, swept, floor, _edge(problem, nothing()[1]), state)
    by_start = jnp.stack(onward) * _scale(jnp.zeros_like(exponent), exponent, swept.total, swept.exponent)
    by_pair, states = dict(zip(pairs, counts)), range(len(problem.moves))
    by_transition = jnp.array([[by_pair.get((u, v), zero) for v in states] for u in states]).sum(-1)
    return collected, by_start, by_transition
