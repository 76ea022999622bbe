"""An alignment as the column of each residue, and the moves that merge two groups of its rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._alignment import DELETE, INSERT, MATCH

Rows = Int[np.ndarray, " rows"]
Residues = Int[np.ndarray, " residues"]  # their numbers in the whole family
Columns = Int[np.ndarray, " residues"]  # the column of each residue
Places = Int[np.ndarray, " matches"]  # where the matches of two groups are in one of them
Moves = Int[np.ndarray, " columns"]

UNPLACED = -1  # in the place of a column
FRAGMENT_SHARE = 0.5  # A member is a fragment if it has less than this share of the usual length.


class Group(NamedTuple):
    """Some rows that are aligned with each other."""

    residues: Residues
    columns: Columns

    @classmethod
    def of_row(cls, residues: Residues) -> "Group":
        return cls(residues, np.arange(len(residues)))

    def merged(self, other: "Group", moves: Moves) -> "Group":
        columns = np.flatnonzero(moves != INSERT)[self.columns], np.flatnonzero(moves != DELETE)[other.columns]
        return Group(np.concatenate([self.residues, other.residues]), np.concatenate(columns))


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


def insert_unplaced(columns: Columns, residues: Residues, owners: Rows, matched: Columns) -> None:
    """Puts the `residues` of some whole rows into the `columns` that they have `matched`, in place.

    One that is `UNPLACED` gets a new column. Those that are inserted at one place share theirs.
    """
    places = np.arange(len(matched))
    before = np.maximum.accumulate(np.where(matched >= 0, places, 0))
    after = np.minimum.accumulate(np.where(matched >= 0, places, len(places) - 1)[::-1])[::-1]
    is_head = (matched < 0) & ((owners[before] != owners) | (matched[before] < 0))
    # Slot c lies just before column c.
    slots = np.where(is_head, matched[after], matched[before] + 1)
    steps = np.where(is_head, after - places, places - before)
    sizes = np.zeros(columns.max() + 2, int)
    np.maximum.at(sizes, slots, steps)
    moved = np.arange(len(sizes)) + sizes.cumsum()
    is_placed = columns >= 0
    columns[is_placed] = moved[columns[is_placed]]
    columns[residues] = np.where(is_head, moved[matched[after]] - steps, moved[matched[before]] + steps)


def present_of(columns: Columns, lengths: Rows) -> Bool[np.ndarray, "rows columns"]:
    """For the residues of some rows, one row after another."""
    present = np.zeros((len(lengths), columns.max(initial=-1) + 1), bool)
    present[np.repeat(np.arange(len(lengths)), lengths), columns] = True
    return present


def usual_columns(columns: Columns, lengths: Rows, ties_count: bool = True) -> Int[np.ndarray, " usual"]:
    """Those in which most of the rows that span them have a residue."""
    size = columns.max(initial=0) + 2
    stops = lengths[lengths > 0].cumsum()
    first, last = columns[stops - lengths[lengths > 0]], columns[stops - 1]
    spanning = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size))
    return np.flatnonzero(2 * np.bincount(columns, minlength=size) >= np.maximum(spanning + (not ties_count), 1))


def are_alone(columns: Columns) -> Bool[np.ndarray, " residues"]:
    """Whether each residue is the only one in its column."""
    return np.bincount(columns)[columns] == 1
