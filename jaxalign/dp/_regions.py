"""Bands while they are being shaped, on the host."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._arrays import appended
from jaxalign.dp._band import GROUP, ROUND, Band, num_groups

ByGroup = Int[np.ndarray, " groups"]
ByRound = Int[np.ndarray, " rounds"]
Marks = Bool[np.ndarray, " groups"]


def _spread(marks: Marks, distance: int) -> Marks:
    before = np.concatenate([[0], np.cumsum(marks)])
    groups = np.arange(len(marks))
    return before[np.minimum(groups + distance + 1, len(marks))] > before[np.maximum(groups - distance, 0)]


def _power_of_two_from(size: int) -> int:
    return 1 << (size - 1).bit_length()


class Region(NamedTuple):
    """Each group of rows of an n by m matrix holds the columns from `first` to just before `stop`."""

    n: int
    m: int
    first: ByGroup
    stop: ByGroup

    @classmethod
    def of(cls, n: int, m: int, first: ByGroup, stop: ByGroup) -> "Region":
        """Cut to the matrix, and filled so that both sides run forwards and meet, as paths do."""
        first = np.clip(first, 0, m)
        first[0] = 0
        first = np.minimum.accumulate(first[::-1])[::-1]
        stop = np.maximum(np.minimum(stop, m + 1), appended(first[1:], m) + 1)
        return cls(n, m, first, np.maximum.accumulate(stop))

    @classmethod
    def along(cls, i: Int[np.ndarray, " points"], j: Int[np.ndarray, " points"], largest_box: float) -> "Region":
        """Along the line through these cells, from the origin to the last. Small boxes between them are whole."""
        n, m = int(i[-1]), int(j[-1])
        rows = np.arange(num_groups(n)) * GROUP
        top = np.maximum(rows - 1, 0)
        bottom = np.minimum(rows + GROUP, n)

        def columns(row: ByGroup, box: ByGroup, corner: int) -> ByGroup:
            box = box.clip(0, len(i) - 2)
            height, width = i[box + 1] - i[box], j[box + 1] - j[box]
            on_line = j[box] + (row - i[box]) * width // np.maximum(height, 1)
            return np.where(height * width <= largest_box, j[box + corner], on_line)

        left = columns(top, np.searchsorted(i, top, "left") - 1, 0)
        right = columns(bottom, np.searchsorted(i, bottom, "right") - 1, 1)
        return cls.of(n, m, left, right + 1)

    @classmethod
    def from_rounds(cls, n: int, m: int, tops: ByRound, bottoms: ByRound) -> "Region":
        """From the first and the last row in each round of anti-diagonals."""
        rounds = (n + m) // ROUND + 1
        rows = np.arange(num_groups(n)) * GROUP
        first_round = np.searchsorted(np.maximum.accumulate(bottoms[:rounds]), rows, "left")
        stop_round = np.searchsorted(np.minimum.accumulate(tops[:rounds][::-1])[::-1], rows + GROUP - 1, "right")
        return cls.of(n, m, first_round * ROUND - (rows + GROUP - 1), stop_round * ROUND - rows)

    @classmethod
    def around(
        cls, n: int, m: int, firsts: Int[np.ndarray, " rows"], lasts: Int[np.ndarray, " rows"], margin: int
    ) -> "Region":
        """The first to the last column of each row, with `margin` more cells on every side."""
        firsts = np.minimum.accumulate(firsts[: n + 1][::-1])[::-1]
        lasts = np.maximum.accumulate(lasts[: n + 1])
        rows = np.arange(num_groups(n)) * GROUP
        first = firsts[np.maximum(rows - margin, 0)].astype(int) - margin
        return cls.of(n, m, first, lasts[np.minimum(rows + GROUP - 1 + margin, n)].astype(int) + margin + 1)

    @classmethod
    def from_band(cls, band: Band) -> "Region":
        n, m = np.asarray(band._lengths).tolist()
        first, stop = (np.asarray(a, int)[: num_groups(n)] for a in (band._first, band._stop))
        return cls(n, m, first, stop)

    @property
    def cells(self) -> int:
        return int((self.stop - self.first).sum()) * GROUP

    def _top_rows(self, diagonals: Int[np.ndarray, " diagonals"]) -> Int[np.ndarray, " diagonals"]:
        rows = np.arange(len(self.first)) * GROUP
        groups = np.searchsorted(rows + GROUP - 1 + self.stop, diagonals, "right").clip(0, len(rows) - 1)
        return np.maximum(rows[groups], diagonals - self.stop[groups] + 1).clip(0, self.n)

    def by_round(self, shape: tuple[int, int]) -> tuple[ByRound, ByRound]:
        """The first and the last row in each round of anti-diagonals of a matrix of this padded shape."""
        starts = np.arange(sum(shape) // ROUND + 1) * ROUND
        rows = np.arange(len(self.first)) * GROUP
        groups = np.searchsorted(rows + self.first, starts + ROUND - 1, "right") - 1
        bottoms = np.minimum(rows[groups] + GROUP - 1, starts + ROUND - 1 - self.first[groups]).clip(0, self.n)
        return self._top_rows(starts).astype(np.int32), bottoms.astype(np.int32)

    def turned(self) -> "Region":
        """In the matrix of the reversed sequences, whose groups are cut at other places."""
        rows = np.arange(len(self.first)) * GROUP
        upper = np.maximum(self.n - rows - (GROUP - 1), 0) // GROUP
        lower = (self.n - rows) // GROUP
        return Region.of(self.n, self.m, self.m + 1 - self.stop[lower], self.m + 1 - self.first[upper])

    def joined(self, other: "Region") -> "Region":
        """Both, and what lies between them."""
        return Region.of(self.n, self.m, np.minimum(self.first, other.first), np.maximum(self.stop, other.stop))

    def beyond(self, other: "Region") -> tuple[Marks, Marks]:
        """The groups in which this starts before `other`, and those in which it ends after."""
        return self.first < other.first, self.stop > other.stop

    def widened(self, margin: int, before: Marks | None = None, after: Marks | None = None) -> "Region":
        """By `margin` columns: everywhere, or on each side within as many rows of the groups that are marked."""
        left, right = (1 if marks is None else _spread(marks, margin // GROUP + 1) for marks in (before, after))
        return Region.of(self.n, self.m, self.first - margin * left, self.stop + margin * right)

    def band(self, touched: Marks | None = None) -> Band:
        touched = np.zeros(len(self.first), bool) if touched is None else touched
        last_rows = np.minimum(np.arange(len(self.first)) * GROUP + GROUP - 1, self.n)
        width = int((last_rows + 1 - self._top_rows(last_rows + self.first)).max())
        first, stop, lengths = (np.asarray(a, np.int32) for a in (self.first, self.stop, (self.n, self.m)))
        # Rounded up, so that most bands of a pair share their compiled code.
        return Band(first, stop, lengths, touched, _power_of_two_from(self.cells // GROUP), _power_of_two_from(width))
