"""Bands while they are being shaped, on the host."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.dp._band import TILE, Band, num_strips
from jaxalign.dp._search import Borders, Limits

ByStrip = Int[np.ndarray, " strips"]


def _spread(marks: Bool[np.ndarray, " strips"], distance: int) -> Bool[np.ndarray, " strips"]:
    return np.convolve(marks, np.ones(2 * distance + 1))[distance : distance + len(marks)] > 0


class Region(NamedTuple):
    """Each strip of an n by m matrix holds the blocks `first` to `last`."""

    n: int
    m: int
    first: ByStrip
    last: ByStrip

    @classmethod
    def of(cls, n: int, m: int, first: ByStrip, last: ByStrip) -> "Region":
        """Cut to the matrix, and filled so that both sides run forwards, as paths do."""
        strips = np.arange(num_strips(n))
        end = (np.minimum((strips + 1) * TILE, n) + m) // TILE
        first, last = np.clip(first, strips, end), np.clip(last, strips, end)
        first[0], last[-1] = 0, end[-1]
        first, last = np.minimum.accumulate(first[::-1])[::-1], np.maximum.accumulate(last)
        last[:-1] = np.maximum(last[:-1], first[1:])
        return cls(n, m, first, last)

    @classmethod
    def along(cls, i: Int[np.ndarray, " points"], j: Int[np.ndarray, " points"], largest_box: float) -> "Region":
        """Along the line through these cells, from the origin to the last. Small boxes between them are whole."""
        n, m = int(i[-1]), int(j[-1])
        rows = np.arange(num_strips(n)) * TILE
        top, bottom = np.maximum(rows - 1, 0), np.minimum(rows + TILE, n)

        def columns(row: ByStrip, box: ByStrip, corner: int) -> ByStrip:
            box = box.clip(0, len(i) - 2)
            height, width = i[box + 1] - i[box], j[box + 1] - j[box]
            on_line = j[box] + (row - i[box]) * width // np.maximum(height, 1)
            return np.where(height * width <= largest_box, j[box + corner], on_line)

        left = columns(top, np.searchsorted(i, top, "left") - 1, 0)
        right = columns(bottom, np.searchsorted(i, bottom, "right") - 1, 1)
        return cls.of(n, m, (top + left) // TILE, (bottom + right) // TILE)

    @classmethod
    def from_blocks(cls, n: int, m: int, tops: Int[np.ndarray, " blocks"], bottoms: np.ndarray) -> "Region":
        blocks, strips = (n + m) // TILE + 1, np.arange(num_strips(n))
        tops, bottoms = np.minimum.accumulate(tops[:blocks][::-1])[::-1], np.maximum.accumulate(bottoms[:blocks])
        return cls.of(n, m, np.searchsorted(bottoms, strips, "left"), np.searchsorted(tops, strips, "right") - 1)

    @classmethod
    def from_band(cls, band: Band) -> "Region":
        n, m = np.asarray(band._lengths).tolist()
        first, count = (np.asarray(a, int)[: num_strips(n)] for a in (band._first, band._count))
        return cls(n, m, first, first + count - 1)

    @property
    def counts(self) -> ByStrip:
        return self.last - self.first + 1

    @property
    def tiles(self) -> int:
        return int(self.counts.sum())

    def limits(self, shape: tuple[int, int], reach: int) -> Limits:
        blocks = np.arange(sum(shape) // TILE + 1)
        first = np.searchsorted(self.last, blocks, "left").clip(0, len(self.first) - 1)
        last = np.searchsorted(self.first, blocks, "right") - 1
        return Limits(*(np.asarray(a, np.int32) for a in (first, last, reach)))  # type: ignore[arg-type]

    def turned(self) -> "Region":
        """In the matrix of the reversed sequences, whose tiles are cut at other places."""
        rows, total = np.arange(len(self.first)) * TILE, self.n + self.m
        upper, lower = np.maximum(self.n - rows - (TILE - 1), 0) // TILE, (self.n - rows) // TILE
        first, last = total - self.last[lower] * TILE - (TILE - 1), total - self.first[upper] * TILE
        return Region.of(self.n, self.m, first // TILE, last // TILE)

    def joined(self, other: "Region") -> "Region":
        """Both, and what lies between them."""
        return Region.of(self.n, self.m, np.minimum(self.first, other.first), np.maximum(self.last, other.last))

    def needed(self, borders: Borders, mass: float) -> "Region":
        """The tiles that hold more than `mass`, and those next to a side that does."""
        strips = np.repeat(np.arange(len(self.first)), self.counts)
        blocks = np.arange(self.tiles) + (self.last + 1 - self.counts.cumsum())[strips]
        first, last = self.last.copy(), self.first.copy()
        for masses, (down, on) in zip(borders, ((0, 0), (0, -1), (0, 1), (-1, 0), (1, 0))):
            chosen = (masses[: self.tiles] > mass) & (strips + down >= 0) & (strips + down < len(first))
            np.minimum.at(first, strips[chosen] + down, blocks[chosen] + on)
            np.maximum.at(last, strips[chosen] + down, blocks[chosen] + on)
        return Region.of(self.n, self.m, first, last)

    def beyond(self, other: "Region") -> tuple[Bool[np.ndarray, " strips"], Bool[np.ndarray, " strips"]]:
        """The strips in which this starts before `other`, and those in which it ends after."""
        return self.first < other.first, self.last > other.last

    def widened(self, before: Bool[np.ndarray, " strips"], after: Bool[np.ndarray, " strips"], margin: int) -> "Region":
        first, last = self.first - margin * _spread(before, margin), self.last + margin * _spread(after, margin)
        return Region.of(self.n, self.m, first, last)

    def band(self, capacity: int, touched: Bool[np.ndarray, " strips"] | None = None) -> Band:
        touched = np.zeros(len(self.first), bool) if touched is None else touched
        first, count, lengths = (np.asarray(a, np.int32) for a in (self.first, self.counts, (self.n, self.m)))
        return Band(first, count, lengths, touched, capacity)
