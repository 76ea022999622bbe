"""The geometry of the tuned sweep.

The matrix is cut into strips of `TILE` rows, and each strip into tiles of `TILE` anti-diagonals: cell (i, j) lies in
strip i // TILE and block (i + j) // TILE. A band lists the blocks that each strip visits. The full matrix is the band
that lists them all.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

TILE = 64

Index = Int[Array, ""]


def num_strips(rows: int) -> int:
    """Strips in the matrix of a sequence of this many residues."""
    return rows // TILE + 1


def block_of(position: Index) -> Index:
    """The strip of a row, or the block of an anti-diagonal."""
    return position >> TILE.bit_length() - 1


class Tile(NamedTuple):
    strip: Index
    block: Index
    slot: Index  # its place among the band's tiles


class Band(eqx.Module):
    """The part of a pair's matrix that a sweep visits, or a batch of those. A pytree of integers, from `find_band`."""

    _first: Int[Any, "*batch strips"]
    _count: Int[Any, "*batch strips"]
    _lengths: Int[Any, "*batch 2"]
    _touched: Bool[Any, "*batch strips"]
    _capacity: int = eqx.field(static=True)  # at least the number of tiles

    def __getitem__(self, index: Any) -> "Band":
        return jax.tree.map(lambda a: a[index], self)

    @property
    def cells(self) -> Int[np.ndarray, "*batch"]:
        """How many cells a sweep computes. On the host."""
        return np.asarray(self._count).sum(-1, dtype=np.int64) * TILE**2

    @property
    def touched(self) -> Bool[np.ndarray, "*batch rows"]:
        """For each row of the matrix, whether the best alignments may leave the band there. On the host.

        Row i follows the first i residues of x. There are as many as x's padded width needs, or more.
        """
        return np.repeat(self._touched, TILE, -1)


def padded(band: Band, rows: int, capacity: int | None = None) -> Band:
    """For an x that is padded to this many residues."""
    xp, strips = jnp if isinstance(band._first, jax.Array) else np, num_strips(rows)
    widths = [(0, 0)] * (band._first.ndim - 1) + [(0, max(strips - band._first.shape[-1], 0))]
    first, count, touched = (xp.pad(a[..., :strips], widths) for a in (band._first, band._count, band._touched))
    return Band(first, count, band._lengths, touched, capacity or band._capacity)


def full_band(lengths: tuple[Index, Index], shape: tuple[int, int]) -> Band:
    """Every tile that holds a cell of the matrix. Padding beyond `lengths` costs no time."""
    n, m = lengths
    strips = jnp.arange(num_strips(shape[0]), dtype=jnp.int32)
    last = (jnp.minimum((strips + 1) * TILE, n) + m) // TILE
    count = jnp.where(strips <= n // TILE, last - strips + 1, 0)
    return Band(strips, count, jnp.stack(lengths), jnp.zeros(len(strips), bool), len(strips) * (shape[1] // TILE + 2))


class Schedule(NamedTuple):
    """For each strip: its blocks are `first` to `stop` - 1, and block k is in slot `base` + k."""

    first: Int[Array, " strips"]
    stop: Int[Array, " strips"]
    base: Int[Array, " strips"]

    @classmethod
    def of(cls, band: Band) -> "Schedule":
        before = jnp.cumsum(band._count, dtype=jnp.int32) - band._count
        return cls(band._first, band._first + band._count, before - band._first)

    def tile(self, strip: Index, block: Index) -> Tile:
        return Tile(strip, block, self.base[strip] + block)

    def visits(self, strip: Int[Array, "*cells"], block: Int[Array, "*cells"]) -> Bool[Array, "*cells"]:
        inside = (strip >= 0) & (strip < len(self.first))
        return inside & (self.first[strip] <= block) & (block < self.stop[strip])
