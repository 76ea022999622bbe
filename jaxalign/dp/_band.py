"""The geometry of the tuned sweep.

The matrix is cut into strips of `TILE` rows, and each strip into tiles of `TILE` anti-diagonals: cell (i, j) lies in
strip i // TILE and block (i + j) // TILE. A band lists the blocks that each strip visits. The full matrix is the band
that lists them all.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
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
    """The part of a dynamic-programming matrix that a sweep visits. A pytree of integers."""

    _first: Int[Array, " strips"]
    _count: Int[Array, " strips"]
    _capacity: int = eqx.field(static=True)  # at least the number of tiles


def full_band(lengths: tuple[Index, Index], shape: tuple[int, int]) -> Band:
    """Every tile that holds a cell of the matrix. Padding beyond `lengths` costs no time."""
    n, m = lengths
    strips = jnp.arange(num_strips(shape[0]), dtype=jnp.int32)
    last = (jnp.minimum((strips + 1) * TILE, n) + m) // TILE
    count = jnp.where(strips <= n // TILE, last - strips + 1, 0)
    return Band(strips, count, len(strips) * (shape[1] // TILE + 2))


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
