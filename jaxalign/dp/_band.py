"""The cells of a pair's matrix that a sweep visits.

Row i of the matrix follows the first i residues of x, and column j those of y. A band gives one range of columns to
each group of `GROUP` rows. Where a number is kept for each cell, each column of each group has a slot of `GROUP`.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

GROUP = 16
ROUND = 32  # anti-diagonals, after which adaptive banding drops rows

Index = Int[Array, ""]
Positions = Int[Array, "*cells"]


def num_groups(rows: int) -> int:
    """In the matrix of an x of this many residues."""
    return rows // GROUP + 1


class Band(eqx.Module):
    """The part of a pair's matrix that a sweep visits, or a batch of those. A pytree of integers, from `find_band`."""

    _first: Int[Any, "*batch groups"]
    _stop: Int[Any, "*batch groups"]
    _lengths: Int[Any, "*batch 2"]
    _touched: Bool[Any, "*batch groups"]
    _slots: int = eqx.field(static=True)  # at least as many as it has
    _width: int = eqx.field(static=True)  # at least the cells of its longest anti-diagonal

    def __getitem__(self, index: int | slice | np.ndarray | Array) -> "Band":
        return jax.tree.map(lambda a: a[index], self)

    @property
    def cells(self) -> Int[np.ndarray, "*batch"]:
        """How many cells it holds. On the host."""
        return (np.asarray(self._stop) - np.asarray(self._first)).sum(-1, dtype=np.int64) * GROUP

    @property
    def touched(self) -> Bool[np.ndarray, "*batch rows"]:
        """For each row of the matrix, whether the best alignments may leave the band there. On the host.

        Row i follows the first i residues of x. There are as many as x's padded width needs, or more.
        """
        return np.repeat(self._touched, GROUP, -1)


def padded(band: Band, rows: int) -> Band:
    """For an x that is padded to this many residues."""
    xp = jnp if isinstance(band._first, jax.Array) else np
    groups = num_groups(rows)
    widths = [(0, 0)] * (band._first.ndim - 1) + [(0, max(groups - band._first.shape[-1], 0))]
    first, stop, touched = (xp.pad(a[..., :groups], widths) for a in (band._first, band._stop, band._touched))
    return Band(first, stop, band._lengths, touched, band._slots, band._width)


def stacked(bands: list[Band], rows: int) -> Band:
    """One batch on the host, for sequences padded to this many residues."""
    arrays = zip(*(jax.tree.leaves(padded(band, rows)) for band in bands))
    first, stop, lengths, touched = map(np.stack, arrays)
    return Band(first, stop, lengths, touched, max(b._slots for b in bands), max(b._width for b in bands))


class Grid(eqx.Module):
    """A matrix of a padded shape, with its real lengths and any band."""

    lengths: tuple[Index, Index]
    band: Band | None
    shape: tuple[int, int] = eqx.field(static=True)

    @property
    def slots(self) -> int:
        return num_groups(self.shape[0]) * (self.shape[1] + 1) if self.band is None else self.band._slots

    def ranges(self) -> tuple[Int[Array, " groups"], Int[Array, " groups"]]:
        """The first column of each group, and the one after its last. Groups below the matrix have none."""
        n, m = self.lengths
        is_real = jnp.arange(num_groups(self.shape[0]), dtype=jnp.int32) * GROUP <= n
        first, stop = (0, m + 1) if self.band is None else (self.band._first, self.band._stop)
        return jnp.where(is_real, first, m + 1), jnp.where(is_real, stop, m + 1)

    def contains(self, i: Positions, j: Positions) -> Bool[Array, "*cells"]:
        n, m = self.lengths
        inside = (i >= 0) & (i <= n) & (j >= 0) & (j <= m)
        if self.band is None:
            return inside
        return inside & (self.band._first[i // GROUP] <= j) & (j < self.band._stop[i // GROUP])

    def offsets(self) -> Int[Array, " groups"]:
        """Cell (i, j) is entry i % GROUP of slot `offsets[i // GROUP] + j`."""
        if self.band is None:
            return jnp.arange(num_groups(self.shape[0]), dtype=jnp.int32) * (self.shape[1] + 1)
        first, stop = self.ranges()
        return jnp.cumsum(stop - first, dtype=jnp.int32) - stop

    def is_valid(self) -> Bool[Array, ""]:
        """Whether the lengths fit the shape, and any band was found for them and runs forwards."""
        n, m = self.lengths
        fits = (n >= 0) & (n <= self.shape[0]) & (m >= 0) & (m <= self.shape[1])
        if self.band is None:
            return fits
        first, stop = self.ranges()
        spans = (first[0] == 0) & (stop[n // GROUP] == m + 1) & ((first < stop).sum(dtype=jnp.int32) == n // GROUP + 1)
        runs_forwards = (jnp.diff(first) >= 0).all() & (jnp.diff(stop) >= 0).all()
        return fits & spans & runs_forwards & (self.band._lengths == jnp.stack(self.lengths)).all()
