"""What the kernel is compiled for: a task, a graph of states, a precision, and a number of rows in each lane."""

import dataclasses
from typing import Literal, NamedTuple, Self

import numpy as np

from jaxalign.dp._emissions import Table, Vectors
from jaxalign.dp._lattice import Lattice, Move

TaskName = Literal["Total", "BestScore", "Partials", "Posteriors", "SparseMatches"]

LANES = 32
_MOST_ROWS_IN_LANE = 17  # One strip then holds a sequence of 512 residues.
# Of the 255 that a lane may have. With more, some variants spill.
_REGISTERS_FOR_ROWS = 64
_REGISTERS_FOR_ROWS_WITH_BACKWARD = {4: 39, 8: 34}  # by the bytes of a number
_MOST_STATES = 32
_MOST_RANKS = 128
_SHARED_BYTES = 48 * 2**10  # which every device gives a block unasked
_LONGEST = 2**20
_MOST_CELLS = 2**30 - 1


class State(NamedTuple):
    """As in native/cuda/graph.cuh."""

    move: Move
    sources: int
    table_rows: int
    table_columns: int
    rank: int
    is_wanted: bool


@dataclasses.dataclass(frozen=True)
class Variant:
    """
    Attributes:
        stored, real: the bytes of a number in the arrays, and in the arithmetic.
        rows, columns: of the padded matrix, with those of the origin. They decide only how it is cut into strips.
    """

    task: TaskName
    states: tuple[State, ...]
    stored: int
    real: int
    rows: int
    columns: int

    @classmethod
    def of(cls, task: TaskName, lattice: Lattice, wanted: tuple[int, ...] = ()) -> Self:
        """The lattice may be a batch."""
        states = []
        for number, (move, emission) in enumerate(zip(lattice.moves, lattice.emissions)):
            sources = sum(links[number] << source for source, links in enumerate(lattice.links))
            rows, columns = emission.weights.shape[-2:] if isinstance(emission, Table) else (0, 0)
            rank = emission.x.shape[-1] if isinstance(emission, Vectors) else 0
            states.append(State(move, sources, rows, columns, rank, number in wanted and emission is not None))
        size = lattice.transitions.dtype.itemsize
        return cls(task, tuple(states), size, size, lattice.shape[0] + 1, lattice.shape[1] + 1)

    def in_float64(self) -> Self:
        return dataclasses.replace(self, real=8)

    @property
    def entries(self) -> int:
        return sum(state.table_rows * state.table_columns for state in self.states)

    @property
    def ranks(self) -> int:
        return sum(state.rank for state in self.states)

    @property
    def wants_tables(self) -> bool:
        return any(state.is_wanted and state.table_rows for state in self.states)

    @property
    def wants_vectors(self) -> bool:
        return any(state.is_wanted and state.rank for state in self.states)

    @property
    def has_backward(self) -> bool:
        return self.task not in ("Total", "BestScore")

    @property
    def rows_in_lane(self) -> int:
        held = sum(state.move != Move.DELETE for state in self.states) + self.ranks
        registers = held * self.real // 4 + sum(state.table_rows > 0 for state in self.states)
        room = _REGISTERS_FOR_ROWS_WITH_BACKWARD[self.real] if self.has_backward else _REGISTERS_FOR_ROWS
        return int(np.clip(room // max(registers, 1), 1, min(-(-self.rows // LANES), _MOST_ROWS_IN_LANE)))

    @property
    def strips(self) -> int:
        return -(-self.rows // (LANES * self.rows_in_lane))

    @property
    def fits_a_gpu(self) -> bool:
        states, links = len(self.states), sum(state.sources.bit_count() for state in self.states)
        shared = (
            self.entries * self.stored + ((states + 1) ** 2 + LANES * (links if self.task == "Partials" else 1)) * 8
        )
        is_small = states <= _MOST_STATES and self.ranks <= _MOST_RANKS and shared + 8 <= _SHARED_BYTES
        return is_small and max(self.rows, self.columns) <= _LONGEST and self.rows * self.columns < _MOST_CELLS

    @property
    def scratch_bytes(self) -> int:
        """Of one warp, as native/cuda/scratch.cuh lays them out."""
        states = len(self.states)
        edges = (self.strips + 2) * self.columns * (states + 1) * (self.strips > 1)
        kept = (self.columns + LANES - 1) * (self.rows_in_lane * states + 1) * LANES * self.has_backward
        return (edges + kept + LANES * self.entries * self.wants_tables) * self.real

    @property
    def header(self) -> str:
        """The text of variant.h."""
        types = {4: "float", 8: "double"}
        graph = ", ".join(
            f"{{k{move.name.title()}, {sources}u, {rows}, {columns}, {rank}, {str(is_wanted).lower()}}}"
            for move, sources, rows, columns, rank, is_wanted in self.states
        )
        return (
            f"constexpr Task kTask = Task::k{self.task};\n"
            f"constexpr State kGraph[] = {{{graph}}};\n"
            f"using Stored = {types[self.stored]};\n"
            f"using Real = {types[self.real]};\n"
            f"constexpr int kRowsInLane = {self.rows_in_lane};\n"
            f"constexpr bool kHasStrips = {str(self.strips > 1).lower()};\n"
        )
