"""The one problem that every recursion here solves: weighted paths through a matrix."""

import dataclasses
import enum
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxalign.dp._band import Band, Grid, Index, padded
from jaxalign.dp._emissions import Emission, Scores, Table, Vectors, float_arrays, has_valid_symbols, sizes_of
from jaxalign.dp._semirings import is_weight


class Move(enum.IntEnum):
    """What a column holds: a residue of both sequences, of y only, or of x only."""

    MATCH = 0
    INSERT = 1
    DELETE = 2


class Path(NamedTuple):
    """The `Move` and the state of each column, padded with -1. An impossible pair has no columns.

    Attributes:
        moves: (n + m,).
        states: (n + m,).
    """

    moves: Int[Array, " n+m"]
    states: Int[Array, " n+m"]


class Lattice(eqx.Module):
    """A weighted pair HMM laid over two sequences.

    A path is a list of states, one for each alignment column. Its weight is
    `start[first] * prod(transitions[u, v]) * prod(emission of each column) * end[last]`. Weights are non-negative
    numbers, and need not sum to one. Only `Scores` hold logarithms. A weight that is negative, infinite or NaN
    makes every function's numbers NaN, and leaves its paths without columns.

    Args:
        moves: the `Move` of each state.
        transitions: (states, states), from row to column.
        emissions: for each state a `Table`, `Vectors`, `Scores`, or None for a weight of 1. Their sizes give the shape
            of the matrix, so at least one is not None.
        start, end: (states,). Ones by default.
        empty: the weight of the path with no columns, which aligns two empty sequences.
        lengths: the real lengths of x and y, when the emissions are padded. They may be traced.
        links: (states, states), a constant mask. Transitions outside it count as zero and cost no time.
        band: restricts the paths. One that was found for other lengths gives NaN.
    """

    start: Float[Array, " states"]
    transitions: Float[Array, "states states"]
    end: Float[Array, " states"]
    empty: Float[Array, ""]
    emissions: tuple[Emission, ...]
    lengths: tuple[Index, Index]
    band: Band | None
    moves: tuple[Move, ...] = eqx.field(static=True)
    links: tuple[tuple[bool, ...], ...] = eqx.field(static=True)
    shape: tuple[int, int] = eqx.field(static=True)

    def __init__(
        self,
        moves: Sequence[int],
        transitions: ArrayLike,
        emissions: Sequence[Emission],
        *,
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
        empty: ArrayLike = 1.0,
        lengths: tuple[ArrayLike, ArrayLike] | None = None,
        links: ArrayLike | Sequence[Sequence[bool]] | None = None,
        band: Band | None = None,
    ) -> None:
        states = len(moves)
        if not all(isinstance(emission, Emission) for emission in emissions):
            raise TypeError(
                "an emission is a Table, Vectors, Scores or None; wrap a matrix of log weights in dp.Scores"
            )
        dtype = jnp.result_type(float, jnp.asarray(transitions))
        if dtype not in (np.float32, np.float64):
            raise TypeError(f"transitions are {dtype}; use float32 or float64")
        self.moves = tuple(map(Move, moves))
        self.transitions = jnp.asarray(transitions, dtype)
        self.start, self.end = (jnp.ones(states, dtype) if w is None else jnp.asarray(w, dtype) for w in (start, end))
        self.empty = jnp.asarray(empty, dtype)
        self.emissions = jax.tree.map(lambda a: a.astype(dtype if eqx.is_inexact_array(a) else "int32"), (*emissions,))
        self.links = tuple(
            map(tuple, (np.ones((states, states), bool) if links is None else np.asarray(links, bool)).tolist())
        )
        sizes = {*self.transitions.shape, *np.shape(self.links), len(self.start), len(self.end), len(self.emissions)}
        if sizes != {states} or self.transitions.ndim != 2:
            raise ValueError(f"with {states} moves, transitions, start, end, links and emissions need {states} states")
        self.shape = _shape(self.moves, self.emissions)
        n, m = self.shape if lengths is None else lengths
        self.lengths = (jnp.asarray(n, jnp.int32), jnp.asarray(m, jnp.int32))
        self.band = None if band is None else jax.tree.map(jnp.asarray, padded(band, self.shape[0]))


def _shape(moves: Sequence[Move], emissions: Sequence[Emission]) -> tuple[int, int]:
    shapes = []
    for axis, gap in enumerate((Move.INSERT, Move.DELETE)):
        sizes: set[int] = set()
        broadcast: set[int] = set()
        for move, emission in zip(moves, emissions):
            if emission is not None:
                size = sizes_of(emission)[axis]
                (broadcast if isinstance(emission, Scores) and size == 1 else sizes).add(size - (move == gap))
        shapes.append(sorted(sizes) or sorted(broadcast)[-1:])
    rows, columns = shapes
    if len(rows) != 1 or len(columns) != 1:
        raise ValueError(f"the emissions must agree on one matrix shape, but give {rows} rows and {columns} columns")
    return rows[0], columns[0]


def grid_of(lattice: Lattice) -> Grid:
    return Grid(lattice.lengths, lattice.band, lattice.shape)


def has_valid_states(lattice: Lattice) -> Bool[Array, ""]:
    """Whether the symbols and all weights but the emissions' are valid. Those are checked as they are used."""
    checks = [is_weight(array).all() for array in (lattice.start, lattice.transitions, lattice.end, lattice.empty)]
    checks += [has_valid_symbols(e, lattice.shape, lattice.lengths) for e in lattice.emissions if isinstance(e, Table)]
    return jnp.stack(checks).all()


def linked_transitions(lattice: Lattice) -> Float[Array, "states states"]:
    return jnp.where(np.array(lattice.links), lattice.transitions, 0)


def cells_of(moves: Int[Array, " columns"]) -> tuple[Int[Array, " columns"], Int[Array, " columns"]]:
    """The cell in which each column ends."""
    i, j = (jnp.cumsum((moves == Move.MATCH) | (moves == gap), dtype=jnp.int32) for gap in (Move.DELETE, Move.INSERT))
    return i, j


def in_gaps(
    moves: Sequence[Move], x_states: Float[Array, "n states"], y_states: Float[Array, "m states"]
) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
    """The probability that each residue of x is deleted, and that each of y is inserted."""
    of_states = np.array(moves)[None]
    deleted = jnp.where(of_states == Move.DELETE, x_states, 0).sum(1)
    return deleted, jnp.where(of_states == Move.INSERT, y_states, 0).sum(1)


def turned(lattice: Lattice, reverse: Bool[Array, ""]) -> Lattice:
    """If `reverse`, the same paths, read from their other end. The band is left as it is."""

    def flipped(array: Array, axis: int) -> Array:
        positions = jnp.arange(len(array), dtype=jnp.int32)
        real = lattice.lengths[axis] + len(array) - lattice.shape[axis]  # one more, if these stand for links
        return array[jnp.where(reverse & (positions < real), real - 1 - positions, positions)]

    transitions = linked_transitions(lattice)
    links = np.array(lattice.links)
    return Lattice(
        lattice.moves,
        jnp.where(reverse, transitions.T, transitions),
        [e and dataclasses.replace(e, x=flipped(e.x, 0), y=flipped(e.y, 1)) for e in plain_emissions(lattice)],
        start=jnp.where(reverse, lattice.end, lattice.start),
        end=jnp.where(reverse, lattice.start, lattice.end),
        lengths=lattice.lengths,
        links=links | links.T,
        band=lattice.band,
    )


def plain_emissions(lattice: Lattice) -> list[Table | Vectors | None]:
    """For a lattice without `Scores`. One that has them is swept in logarithms."""
    plain = [emission for emission in lattice.emissions if not isinstance(emission, Scores)]
    assert len(plain) == len(lattice.emissions)
    return plain


def differentiated(wanted: tuple[int, ...], lattice: Lattice) -> list[Array]:
    """The arrays by which the task `partials` differentiates. `wanted` lists the states whose emissions count."""
    emitted = [array for state in wanted for array in float_arrays(lattice.emissions[state])]
    return [lattice.start, lattice.transitions, lattice.end, lattice.empty, *emitted]
