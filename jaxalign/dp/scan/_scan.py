"""The recursion: a `lax.scan` over anti-diagonals, in logarithms, in the log or the max semiring.

This is the definition. Accelerators run it, and the C++ kernel is tested against it.

Anti-diagonal d holds the cells with i + j = d, in a window of rows that moves down with the band. Anti-diagonals are
taken `ROUND` at a time. Forward keeps only what enters each such block, and replays the block for whatever follows.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._band import GROUP, ROUND, Grid, Index, Positions
from jaxalign.dp._lattice import Move
from jaxalign.dp._semirings import Semiring, addition

Carry = TypeVar("Carry")
Out = TypeVar("Out")
Diagonal = Float[Array, "rows states"]
Diagonals = Float[Array, "diagonals rows states"]


class Logs(NamedTuple):
    """The logarithms of a lattice's weights. `emit(i, j)` has a last axis for the states."""

    start: Float[Array, " states"]
    transitions: Float[Array, "states states"]
    end: Float[Array, " states"]
    emit: Callable[[Positions, Positions], Array]


class Block(NamedTuple):
    """The cells of a block, and the weight that each state gives them: minus infinity outside the band."""

    i: Int[Array, "diagonals rows"]
    j: Int[Array, "diagonals rows"]
    inside: Bool[Array, "diagonals rows"]
    emitted: Diagonals
    tops: Int[Array, " diagonals+4"]  # the window's first row, with two more anti-diagonals at each end

    def has_valid_weights(self) -> Bool[Array, ""]:
        """The logarithm of a negative weight is NaN, which fails every comparison."""
        return (self.emitted < jnp.inf).all()


class Front(NamedTuple):
    """The weight of going on from the last two anti-diagonals by each state.

    Whole nats are moved into `offset`, so that the likely cells keep their digits in float32.
    """

    older: Diagonal
    newer: Diagonal
    offset: Index

    def pushed(self, newest: Diagonal) -> "Front":
        top = lax.stop_gradient(jnp.maximum(newest.max(), self.newer.max()))
        nats = jnp.where(jnp.isfinite(top), top.round(), 0)
        return Front(self.newer - nats, newest - nats, self.offset + nats.astype(jnp.int32))


class Reached(NamedTuple):
    """What arrives at each cell of a block by each state, before its emission. Add each anti-diagonal's offset."""

    weights: Diagonals
    offsets: Int[Array, " diagonals"]


class Swept(NamedTuple):
    checkpoints: Front  # what entered each block
    last: Float[Array, " states"]  # the Forward values of the last cell
    offset: Index  # to be added to those


class Sweep:
    def __init__(self, grid: Grid, moves: tuple[Move, ...], logs: Logs, semiring: Semiring) -> None:
        self.grid = grid
        self.logs = logs
        self.add = addition(semiring)
        self.moves = np.array(moves, np.int32)
        self.width = grid.shape[0] + 1 if grid.band is None else min(grid.band._width, grid.shape[0] + 1)
        self.blocks = jnp.arange(sum(grid.shape) // ROUND + 1, dtype=jnp.int32)
        diagonals = jnp.arange(-2, len(self.blocks) * ROUND + 2, dtype=jnp.int32)
        self.tops = jnp.zeros_like(diagonals)
        self.is_valid = grid.is_valid()
        if grid.band is not None:
            rows = jnp.arange(grid.shape[0] + 1, dtype=jnp.int32)
            first, stop = (rows + columns[rows // GROUP] for columns in grid.ranges())
            self.tops = jnp.searchsorted(stop, diagonals, "right").astype(jnp.int32)
            self.is_valid &= ((rows > grid.lengths[0]) | (rows < self.tops[first + 2] + self.width)).all()

    def initial(self, carry: Carry) -> Carry:
        """Inside `shard_map`, a scan's first carry must vary over the devices as its later ones do."""
        return varying_like(carry, (self.grid, self.logs.start))

    def empty_front(self) -> Front:
        nothing = jnp.full((self.width, len(self.moves)), -jnp.inf, self.logs.start.dtype)
        return self.initial(Front(nothing, nothing, jnp.int32(0)))

    def block(self, index: Index) -> Block:
        tops = lax.dynamic_slice_in_dim(self.tops, index * ROUND, ROUND + 4)
        i = tops[2:-2, None] + jnp.arange(self.width, dtype=jnp.int32)[None]
        j = index * ROUND + jnp.arange(ROUND, dtype=jnp.int32)[:, None] - i
        inside = self.grid.contains(i, j)
        emitted = self.logs.emit(jnp.where(inside, i, 0), jnp.where(inside, j, 0))
        return Block(i, j, inside, jnp.where(inside[..., None], emitted, -jnp.inf), tops)

    def _from_neighbours(self, front: Front, moved: Int[Array, "2"], down: int) -> Diagonal:
        """Each state's weight from the cell that its move names. The window has `moved` since each of the two."""
        since_older, since_newer = (0, 0) if self.grid.band is None else moved

        def shifted(diagonal: Diagonal, rows: Index | int) -> Diagonal:
            margins = jnp.pad(diagonal, [(2, 2), (0, 0)], constant_values=-jnp.inf)
            return lax.dynamic_slice_in_dim(margins, 2 + rows, self.width)

        match = shifted(front.older, since_older - down)
        insert = shifted(front.newer, since_newer)
        delete = shifted(front.newer, since_newer - down)
        moves = self.moves[None]
        return jnp.where(moves == Move.MATCH, match, jnp.where(moves == Move.INSERT, insert, delete))

    def forward_block(self, front: Front, block: Block) -> tuple[Front, Reached]:
        def step(front: Front, inputs: tuple[Array, Diagonal, Array]) -> tuple[Front, tuple[Diagonal, Index]]:
            moved, emitted, at_origin = inputs
            arriving = self._from_neighbours(front, moved, down=1)
            leaving = self.add((arriving + emitted)[:, :, None] + self.logs.transitions[None], 1)
            leaving = jnp.where(at_origin[:, None], self.logs.start[None], leaving)
            return front.pushed(leaving), (arriving, front.offset)

        moved = block.tops[2:-2, None] - jnp.stack([block.tops[:-4], block.tops[1:-3]], 1)
        front, reached = lax.scan(step, front, (moved, block.emitted, (block.i == 0) & (block.j == 0)))
        return front, Reached(*reached)

    def backward_block(self, front: Front, block: Block) -> tuple[Front, Reached, Diagonals]:
        """Returns the weight of finishing from each cell by each next state, and then after each state."""

        def step(front: Front, inputs: tuple[Array, Diagonal, Array]) -> tuple[Front, tuple[Reached, Diagonal]]:
            moved, emitted, at_end = inputs
            onward = self._from_neighbours(front, moved, down=-1)
            finishing = self.add(onward[:, None, :] + self.logs.transitions[None], 2)
            finishing = jnp.where(at_end[:, None], self.logs.end[None], finishing)
            return front.pushed(finishing + emitted), (Reached(onward, front.offset), finishing)

        moved = block.tops[2:-2, None] - jnp.stack([block.tops[4:], block.tops[3:-1]], 1)
        inputs = (moved, block.emitted, self.is_last_cell(block))
        front, outputs = lax.scan(step, front, inputs, reverse=True)
        return front, *outputs

    def is_last_cell(self, block: Block) -> Bool[Array, "diagonals rows"]:
        return (block.i == self.grid.lengths[0]) & (block.j == self.grid.lengths[1])

    def forward(self) -> Swept:
        @jax.checkpoint
        def run_block(front: Front, index: Index) -> tuple[Front, tuple[Front, Array, Index, Array]]:
            block = self.block(index)
            after, reached = self.forward_block(front, block)
            step = sum(self.grid.lengths) % ROUND
            row = self.grid.lengths[0] - block.i[step, 0]
            value = reached.weights[step, row] + block.emitted[step, row]
            return after, (front, value, reached.offsets[step], block.has_valid_weights())

        checkpoints, values, offsets, are_valid = lax.scan(run_block, self.empty_front(), self.blocks)[1]
        last_block = sum(self.grid.lengths) // ROUND
        is_valid = self.is_valid & are_valid.all()  # XLA's maximum may drop a NaN
        return Swept(checkpoints, jnp.where(is_valid, values[last_block], jnp.nan), offsets[last_block])

    def log_total(self, swept: Swept, log_empty: Float[Array, ""]) -> Float[Array, ""]:
        """Two empty sequences have only the path without columns, whose log weight is given."""
        total = self.add(swept.last + self.logs.end, 0) + swept.offset.astype(swept.last.dtype)
        return jnp.where(self.is_valid & (sum(self.grid.lengths) == 0), log_empty, total)

    def replay(
        self, swept: Swept, visit: Callable[[Carry, Block, Reached], tuple[Carry, Out]], carry: Carry
    ) -> tuple[Carry, Out]:
        """Visit the Forward values of each block, from the last to the first."""

        @jax.checkpoint
        def run_block(carry: Carry, inputs: tuple[Index, Front]) -> tuple[Carry, Out]:
            block = self.block(inputs[0])
            return visit(carry, block, self.forward_block(inputs[1], block)[1])

        return lax.scan(run_block, self.initial(carry), (self.blocks, swept.checkpoints), reverse=True)
