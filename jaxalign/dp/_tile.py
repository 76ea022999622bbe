"""The recursion over one tile, forwards and backwards. All the arithmetic of the tuned sweep is here.

Each cell has a mantissa for each state and one exponent, renewed at every step, so no weight is too small and no
sequence too long. Cells that hang over the matrix are computed too; nothing that they feed is ever read.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxalign.dp import _scaled
from jaxalign.dp._arrays import scan_steps, window
from jaxalign.dp._band import TILE, Index, Schedule, Tile
from jaxalign.dp._lanes import Lanes, is_small, lay_out
from jaxalign.dp._lattice import Lattice, Move, band_of
from jaxalign.dp._scaled import Exponent, Mantissa
from jaxalign.dp._xla import computed_once

Add = Callable[[Array, Array], Array]  # the semiring's addition: jnp.add, or jnp.maximum for the best path
States = Sequence[Mantissa]
ByState = dict[int, Mantissa]  # for some of the states


class Problem(eqx.Module):
    """A lattice laid out in tiles."""

    start: Float[Array, " states"]
    transitions: Float[Array, "states states"]
    end: Float[Array, " states"]
    emissions: tuple[Lanes | None, ...]
    lengths: tuple[Index, Index]
    schedule: Schedule
    moves: tuple[Move, ...] = eqx.field(static=True)
    links: tuple[tuple[bool, ...], ...] = eqx.field(static=True)
    shape: tuple[int, int] = eqx.field(static=True)
    capacity: int = eqx.field(static=True)

    @classmethod
    def of(cls, lattice: Lattice) -> "Problem":
        band, emissions = band_of(lattice), tuple(lay_out(e, lattice.shape) for e in lattice.emissions)
        return cls(
            *(lattice.start, lattice.transitions, lattice.end, emissions, lattice.lengths, Schedule.of(band)),
            *(lattice.moves, lattice.links, lattice.shape, band._capacity),
        )

    @property
    def dtype(self) -> jnp.dtype:
        return self.transitions.dtype

    @property
    def small(self) -> bool:
        return all(map(is_small, self.emissions))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The transitions that exist."""
        return [(u, v) for u, row in enumerate(self.links) for v, linked in enumerate(row) if linked]

    def states(self, *moves: Move) -> list[int]:
        return [state for state, move in enumerate(self.moves) if move in moves]

    def zeros(self) -> tuple[Mantissa, Exponent]:
        return jnp.zeros(TILE, self.dtype), jnp.full(TILE, _scaled.NOTHING, _scaled.exponent_type(self.dtype))


class Numbers(NamedTuple):
    """Mantissas of some states over their common exponent."""

    mantissas: ByState
    exponent: Exponent

    @classmethod
    def zeros(cls, problem: Problem, *moves: Move) -> "Numbers":
        zero, nothing = problem.zeros()
        return cls(dict.fromkeys(problem.states(*moves), zero), nothing)

    def only(self, states: list[int]) -> "Numbers":
        return Numbers({state: self.mantissas[state] for state in states}, self.exponent)


def _gather(problem: Problem, by_move: Sequence[Numbers]) -> tuple[list[Mantissa], Exponent]:
    """Each state's number from the neighbour that its move names, over one exponent."""
    sources = [by_move[move] for move in problem.moves]
    return _scaled.normalize([s.mantissas[state] for state, s in enumerate(sources)], [s.exponent for s in sources])


def _total(add: Add, terms: list[Mantissa], like: Mantissa) -> Mantissa:
    return functools.reduce(add, terms) if terms else jnp.zeros_like(like)


@computed_once
def _kept(values: Mantissa) -> Mantissa:
    """Fused into the shift by one lane, a sum would be computed again, and its last lanes one by one."""
    return values * 1


def _at_cell(problem: Problem, tile: Tile, step: Index, i: Index | int, j: Index | int) -> tuple[Mantissa, Exponent]:
    """The number 1 in the lane of that cell, and zeros elsewhere. Read from a table, which costs no comparisons."""
    lane, is_one = i - tile.strip * TILE, np.arange(2 * TILE) == TILE - 1
    start = jnp.where((tile.block * TILE + step == i + j) & (lane >= 0) & (lane < TILE), TILE - 1 - lane, TILE)
    exponents = np.where(is_one, 0, _scaled.NOTHING).astype(_scaled.exponent_type(problem.dtype))
    return window(jnp.asarray(is_one, problem.dtype), start, TILE), window(jnp.asarray(exponents), start, TILE)


@computed_once
def _weigh(lanes: Lanes, tile: Tile, step: Index) -> Mantissa:
    return lanes.diagonal(tile, step)


class Front(NamedTuple):
    """What the forward recursion carries from one anti-diagonal to the next."""

    leaving: Numbers  # the weight of leaving each cell for each state
    waiting: Numbers  # the same for match states, one step older and one lane on: a match spans two anti-diagonals

    @classmethod
    def zeros(cls, problem: Problem) -> "Front":
        return cls(Numbers.zeros(problem, *Move), Numbers.zeros(problem, Move.MATCH))


class Cells(NamedTuple):
    """Forward values: state s of a cell holds arriving[s] * emitted[s] * 2**exponent."""

    arriving: States
    emitted: ByState
    exponent: Exponent

    def values(self) -> list[Mantissa]:
        return [a * self.emitted[s] if s in self.emitted else a for s, a in enumerate(self.arriving)]


def forward_inflow(problem: Problem) -> Numbers:
    """No inflow, at any step of a tile."""
    return Numbers.zeros(problem, Move.MATCH, Move.DELETE)


def forward_step(
    problem: Problem, add: Add, tile: Tile, step: Index, front: Front, inflow: Numbers
) -> tuple[Front, Numbers, Cells]:
    """One anti-diagonal. `inflow` is the last lane of the strip above, and the same is returned for the one below."""
    descending = front.leaving.only(problem.states(Move.MATCH, Move.DELETE))
    above = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest[:-1]]), inflow, descending)
    arriving, exponent = _gather(problem, (front.waiting, front.leaving, above))
    emitted = {s: _weigh(lanes, tile, step) for s, lanes in enumerate(problem.emissions) if lanes is not None}
    cells = Cells(arriving, emitted, exponent)

    values, (origin, level), leaving = cells.values(), _at_cell(problem, tile, step, 0, 0), {}
    for target in range(len(values)):
        terms = [values[u] * problem.transitions[u, v] for u, v in problem.pairs if v == target]
        leaving[target] = _kept(_total(add, terms, values[0]) + origin * problem.start[target])
    front = Front(Numbers(leaving, jnp.maximum(level, exponent)), above.only(problem.states(Move.MATCH)))
    return front, jax.tree.map(lambda lanes: lanes[-1], descending), cells


def replay(problem: Problem, add: Add, tile: Tile, front: Front, inflow: Numbers) -> Cells:
    """All the forward values of a tile, from what entered it."""

    def step(front: Front, step: Index, inflow: Numbers) -> tuple[Front, Cells]:
        front, _, cells = forward_step(problem, add, tile, step, front, inflow)
        return front, cells

    return scan_steps(step, front, inflow)[1]


class Back(NamedTuple):
    """What the backward recursion carries: the weight of going on from each cell by each move."""

    matching: Numbers
    inserting: Numbers  # also holds the match states, which become `matching` a step later and a lane back
    deleting: Numbers

    @classmethod
    def zeros(cls, problem: Problem) -> "Back":
        moves = ([Move.MATCH], [Move.MATCH, Move.INSERT], [Move.DELETE])
        return cls(*(Numbers.zeros(problem, *m) for m in moves))


def backward_inflow(problem: Problem) -> tuple[Numbers, Numbers]:
    return Numbers.zeros(problem, Move.MATCH), Numbers.zeros(problem, Move.DELETE)


def backward_step(
    problem: Problem, tile: Tile, step: Index, back: Back, inflow: tuple[Numbers, Numbers], emitted: ByState
) -> tuple[Back, tuple[Numbers, Numbers], tuple[States, States, Exponent]]:
    """The transpose of `forward_step`, with exponents of its own: derivatives by weights of zero are exact too.

    Also returns, over one exponent, the weight of going on by each state and the Backward value of each state.
    """
    onward, exponent = _gather(problem, back)
    (last, level), values = _at_cell(problem, tile, step, *problem.lengths), []
    for source in range(len(onward)):
        terms = [onward[v] * problem.transitions[u, v] for u, v in problem.pairs if u == source]
        values.append(_kept(_total(jnp.add, terms, onward[0]) + last * problem.end[source]))
    exponent = jnp.maximum(level, exponent)

    entering = Numbers({s: b * emitted[s] if s in emitted else b for s, b in enumerate(values)}, exponent)
    rising = (back.inserting.only(problem.states(Move.MATCH)), entering.only(problem.states(Move.DELETE)))
    matching, deleting = jax.tree.map(lambda rest, last: jnp.concatenate([rest[1:], last[None]]), rising, inflow)
    back = Back(matching, entering.only(problem.states(Move.MATCH, Move.INSERT)), deleting)
    return back, jax.tree.map(lambda lanes: lanes[0], rising), (onward, values, exponent)


def crossing(front: Front, back: Back) -> Exponent:
    """For each lane, about the exponent of the weight of the paths that enter a tile from the one before it."""
    onward = functools.reduce(jnp.maximum, [numbers.exponent for numbers in back])
    return jnp.maximum(front.leaving.exponent + onward, front.waiting.exponent + back.inserting.exponent)
