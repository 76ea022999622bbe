"""The two sweeps from which bands are made: one follows the likely cells, and one weighs the tiles of a band."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxalign.dp import _scaled, _sweep
from jaxalign.dp._arrays import put, repeat, scan_steps, take
from jaxalign.dp._band import TILE, Index, Tile, block_of, num_strips
from jaxalign.dp._lanes import TileValues, steps
from jaxalign.dp._lattice import Lattice, linked_transitions
from jaxalign.dp._tile import ByState, Front, Numbers, Problem, forward_inflow, forward_step
from jaxalign.dp._xla import as_one_kernel


class Limits(NamedTuple):
    """For each block, the strips that a search must visit, and those beyond which it may not go."""

    first: Int[Array, " blocks"]
    last: Int[Array, " blocks"]
    reach: Index


def turned(lattice: Lattice, reverse: Bool[Array, ""]) -> Lattice:
    """If `reverse`, the same paths, read from their other end."""

    def flipped(array: Array, axis: int) -> Array:
        positions = jnp.arange(len(array), dtype=jnp.int32)
        real = lattice.lengths[axis] + len(array) - lattice.shape[axis]  # one more, if these stand for links
        return array[jnp.where(reverse & (positions < real), real - 1 - positions, positions)]

    emissions = [e and dataclasses.replace(e, x=flipped(e.x, 0), y=flipped(e.y, 1)) for e in lattice.emissions]
    transitions, links = linked_transitions(lattice), np.array(lattice.links)
    return Lattice(
        *(lattice.moves, jnp.where(reverse, transitions.T, transitions), emissions),
        start=jnp.where(reverse, lattice.end, lattice.start),
        end=jnp.where(reverse, lattice.start, lattice.end),
        lengths=lattice.lengths,
        links=links | links.T,
    )


def follow(
    lattice: Lattice, threshold: Float[Array, ""], limits: Limits, budget: Index
) -> tuple[Int[Array, " blocks"], Int[Array, " blocks"], Bool[Array, ""]]:
    """Adaptive banding (De Maio 2021): Forward along anti-diagonals, dropping rows that fall `threshold` nats behind.

    Rows are dropped a strip at a time, at the end of each block. Returns the first and the last strip kept through
    each block, and whether the end was reached within `budget` tiles.
    """
    problem = Problem.of(lattice)

    def sweep(problem: Problem, bits: Index, limits: Limits, budget: Index, state: Any) -> Any:
        n, m = problem.lengths

        def best(numbers: Numbers, i: Array, diagonal: Index) -> Index:
            inside = (i >= 0) & (i <= n) & (i <= diagonal) & (diagonal - i <= m)
            return jnp.where(inside, numbers.exponent, _scaled.NOTHING).max().astype(jnp.int32)

        def advance(state: Any) -> Any:
            block, top, bottom, spent, fronts, scores, tops, bottoms = state
            first, last = take((limits.first, limits.last), block)

            def run_tile(strip: Index, carry: Any) -> Any:
                inflow, leader, fronts, scores = carry
                tile, alive = Tile(strip, block, strip), (top <= strip) & (strip <= bottom)
                front = jax.tree.map(lambda a, b: jnp.where(alive, a, b), take(fronts, strip), Front.zeros(problem))
                front, outflow = scan_steps(
                    lambda front, step, inflow: forward_step(problem, jnp.add, tile, step, front, inflow)[:2],
                    front,
                    inflow,
                )
                # A run of matches steps on every other anti-diagonal only.
                rows, diagonal = strip * TILE + steps(), (block + 1) * TILE - 1
                score = jnp.maximum(best(front.leaving, rows, diagonal), best(front.waiting, rows - 1, diagonal - 1))
                return outflow, jnp.maximum(leader, score), put(fronts, strip, front), put(scores, strip, score)

            low = jnp.maximum(jnp.minimum(top, first), first - limits.reach)
            high = jnp.minimum(jnp.maximum(bottom + 1, last), jnp.minimum(last + limits.reach, block_of(n)))
            carry = (forward_inflow(problem), jnp.int32(_scaled.NOTHING), fronts, scores)
            _, leader, fronts, scores = lax.fori_loop(low, high + 1, run_tile, carry)

            def behind(strip: Index) -> Array:
                return take(scores, strip) < leader - bits

            top = lax.while_loop(lambda strip: (strip < first) & behind(strip), lambda strip: strip + 1, low)
            bottom = lax.while_loop(lambda strip: (strip > last) & behind(strip), lambda strip: strip - 1, high)
            ranges = put((tops, bottoms), block, (low, bottom))
            return block + 1, top, bottom, spent + high + 1 - low, fronts, scores, *ranges

        block, *_, tops, bottoms = lax.while_loop(
            lambda state: (state[0] <= block_of(n + m)) & (state[3] <= budget), advance, state
        )
        return tops, bottoms, block > block_of(n + m)

    zero, strips = jnp.int32(0), num_strips(problem.shape[0])
    state = (zero, zero, zero, zero, repeat(Front.zeros(problem), strips), jnp.zeros(strips, jnp.int32))
    bits = jnp.ceil(jnp.minimum(threshold / math.log(2), 2**28)).astype(jnp.int32)
    kernel = as_one_kernel(sweep, small=problem.small)
    return kernel(problem, bits, limits, budget, (*state, limits.first, limits.last))


class Borders(NamedTuple):
    """The expected number of columns that end in each tile, and in the cells from which a move can cross each side."""

    inside: Float[Any, " slots"]
    left: Float[Any, " slots"]
    right: Float[Any, " slots"]
    top: Float[Any, " slots"]
    bottom: Float[Any, " slots"]


def weigh_tiles(lattice: Lattice) -> tuple[Float[Array, ""], tuple[Array, ...]]:
    """The log partition, and the fields of `Borders`."""

    def collect(_: Problem, masses: Any, tile: Tile, cotangents: list[TileValues], emitted: ByState) -> Any:
        shares = jax.tree.reduce(jnp.add, _sweep.shares(cotangents, emitted))
        # By halves, since XLA hands the sum of a matrix to a library that a kernel cannot call.
        by_lane = shares.ravel()
        while len(by_lane) > TILE:
            by_lane = jnp.add(*jnp.split(by_lane, 2))
        left, right = (shares[0] + shares[1]).sum(), (shares[-2] + shares[-1]).sum()
        return put(masses, tile.slot, (by_lane.sum(), left, right, by_lane[0], by_lane[-1]))

    problem = Problem.of(lattice)
    swept = _sweep.forward(problem, jnp.add, checkpoint=True)
    zeros = (jnp.zeros(problem.capacity, problem.dtype),) * 5
    return swept.log_total, _sweep.backward(problem, swept, collect, zeros, differentiated=None)[0]
