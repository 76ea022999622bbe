"""An alignment as the column of each residue, and the merging of two groups of its rows."""

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.msa._merger import Moves

Columns = Int[np.ndarray, " residues"]
Places = Int[np.ndarray, " matches"]

LONGEST_LOOSE_END = 8
_LARGEST_HOLE = 4


def with_ends_matched(i: Places, j: Places, n: int, m: int) -> tuple[Places, Places]:
    """Where both sides go on beyond the first or the last match, and one only a little, the diagonal goes on too."""
    if not len(i):
        return i, j
    i, j = with_holes_filled(i, j)
    head, tail = min(i[0], j[0]), min(n - 1 - i[-1], m - 1 - j[-1])
    before = np.arange(-head * (head <= LONGEST_LOOSE_END), 0)
    after = np.arange(tail * (tail <= LONGEST_LOOSE_END)) + 1
    return np.r_[i[0] + before, i, i[-1] + after], np.r_[j[0] + before, j, j[-1] + after]


def with_holes_filled(i: Places, j: Places) -> tuple[Places, Places]:
    """Where both sides pass over the same few places between two matches, those are matched too."""
    sizes = np.where((np.diff(i) == np.diff(j)) & (np.diff(i) <= _LARGEST_HOLE + 1), np.diff(i), 1)
    sizes = np.append(sizes, 1)[: len(i)]
    steps = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
    return i.repeat(sizes) + steps, j.repeat(sizes) + steps


def moves_of(i: Places, j: Places, n: int, m: int) -> Moves:
    """With these matches. Deletions come first, except that the shorter of two loose heads stays next to the rest."""
    deleted = np.diff(i, prepend=-1, append=n) - 1
    inserted = np.diff(j, prepend=-1, append=m) - 1
    counts = np.stack([deleted, inserted, np.ones_like(deleted)], 1)
    kinds = np.tile([DELETE, INSERT, MATCH], (len(counts), 1))
    for end, is_swapped in ((0, deleted[0] < inserted[0]), (-1, inserted[-1] < deleted[-1])):
        if is_swapped and len(i):
            counts[end, :2] = inserted[end], deleted[end]
            kinds[end, :2] = INSERT, DELETE
    return np.repeat(kinds.ravel(), counts.ravel())[:-1]


def matches_in(moves: Moves) -> tuple[Places, Places]:
    return np.flatnonzero(moves[moves != INSERT] == MATCH), np.flatnonzero(moves[moves != DELETE] == MATCH)


def compacted(columns: Columns) -> Columns:
    """Without the columns that are empty."""
    is_used = np.zeros(columns.max(initial=-1) + 1, bool)
    is_used[columns] = True
    return (is_used.cumsum() - 1)[columns]


def present_of(columns: Columns, lengths: Int[np.ndarray, " rows"]) -> Bool[np.ndarray, "rows columns"]:
    """For the residues of some rows, one row after another."""
    present = np.zeros((len(lengths), columns.max(initial=-1) + 1), bool)
    present[np.repeat(np.arange(len(lengths)), lengths), columns] = True
    return present


def usual_columns(
    columns: Columns, lengths: Int[np.ndarray, " rows"], ties_count: bool = True
) -> Int[np.ndarray, " usual"]:
    """Those in which most of the rows that span them have a residue."""
    size = columns.max(initial=0) + 2
    stops = lengths[lengths > 0].cumsum()
    first, last = columns[stops - lengths[lengths > 0]], columns[stops - 1]
    spanning = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size))
    return np.flatnonzero(2 * np.bincount(columns, minlength=size) >= np.maximum(spanning + (not ties_count), 1))
