"""Long runs of N or X, which stand for letters that were not read. They say nothing of where they belong.

A run at an end is cut off before the family is aligned, like a missing end. Afterwards every run is laid into the
columns beside its known neighbours.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._arrays import appended
from jaxalign.msa._columns import UNPLACED, Columns, compacted, insert_unplaced, usual_columns
from jaxalign.msa._members import Members
from jaxalign.msa.finish._confidence import ByResidue

SHORTEST_UNKNOWN_RUN = 10  # A few unknown letters are placed well enough by their neighbours.


class UnknownRuns:
    """Those of all but the first `kept_rows`. A row without any known letter has none.

    Attributes:
        trimmed: the members without the runs at their ends.
    """

    def __init__(self, members: Members, kept_rows: int) -> None:
        self.members = self.trimmed = members
        owners = members.owners
        is_unknown = ~members.is_known & (owners >= kept_rows) & ~members.are_unknown[owners]
        goes_on = is_unknown[1:] & is_unknown[:-1] & (owners[1:] == owners[:-1])
        starts = np.flatnonzero(is_unknown & ~appended(False, goes_on)[: len(owners)])
        stops = np.flatnonzero(is_unknown & ~appended(goes_on, False)[: len(owners)]) + 1
        is_long = (stops - starts) * members.alphabet._width >= SHORTEST_UNKNOWN_RUN
        self._runs = list(zip(starts[is_long].tolist(), stops[is_long].tolist()))

        self._is_kept = np.ones(len(owners), bool)
        for start, stop in self._runs:
            self._is_kept[start:stop] = not any(self._reaches_ends(start, stop))
        if not self._is_kept.all():
            self.trimmed = self._only(self._is_kept)

    def _reaches_ends(self, start: int, stop: int) -> tuple[bool, bool]:
        row = self.members.owners[start]
        return start == self.members.starts[row], stop == self.members.starts[row + 1]

    def _only(self, is_kept: Bool[np.ndarray, " residues"]) -> Members:
        members, old = self.members, self.members.sequences
        lengths = np.bincount(members.owners[is_kept], minlength=len(members)).astype(np.int32)
        places = np.arange(old.letters.shape[1])[None]
        letters = np.zeros_like(old.letters)
        letters[places < lengths[:, None]] = old.letters[places < members.lengths[:, None]][is_kept]
        return Members(dataclasses.replace(old, letters=letters, lengths=lengths), members.names)

    def laid(self, columns: Columns, confidence: ByResidue) -> tuple[Columns, ByResidue]:
        """From those of the trimmed members, to those of the whole ones."""
        if not self._runs:
            return columns, confidence
        usual = usual_columns(columns, self.trimmed.lengths)
        rate = self._indels_for_each_residue(columns, usual)
        known_letters = np.bincount(columns, self.trimmed.is_known)
        is_usual = np.isin(np.arange(len(known_letters)), usual)
        whole = np.full(len(self._is_kept), UNPLACED)
        whole_confidence = np.zeros(len(whole))
        whole[self._is_kept] = columns
        whole_confidence[self._is_kept] = confidence

        for start, stop in self._runs:
            size = stop - start
            is_head, is_tail = self._reaches_ends(start, stop)
            between = np.arange(0 if is_head else whole[start - 1] + 1, len(is_usual) if is_tail else whole[stop])
            # The usual columns are filled first, from the known neighbour on, and then those with most known letters.
            outward = between[::-1] if is_head else between
            ranks = np.where(is_usual[outward], np.inf, known_letters[outward])
            free = np.sort(outward[np.argsort(-ranks, kind="stable")[:size]])
            whole[start:stop] = UNPLACED
            offset = start + (size - len(free) if is_head else 0)
            whole[offset : offset + len(free)] = free

            # An unknown letter is in its column unless an indel lies between it and the neighbour that it follows.
            steps = np.arange(size)[::-1] if is_head else np.arange(size)
            sure = np.exp(-rate * steps)
            if not is_head and not is_tail:
                fits = is_usual[between].sum() == size
                sure = np.maximum(sure, sure[::-1]) if fits else sure * (1 - steps / size)
            whole_confidence[start:stop] = sure * whole_confidence[stop if is_head else start - 1]

        insert_unplaced(whole, np.arange(len(whole)), self.members.owners, whole.copy())
        return compacted(whole), whole_confidence

    def _indels_for_each_residue(self, columns: Columns, usual: Int[np.ndarray, " usual"]) -> float:
        """How often a row departs from the usual columns, between two known letters."""
        members = self.trimmed
        are_neighbours = (np.diff(members.owners) == 0) & members.is_known[1:] & members.is_known[:-1]
        is_usual = np.isin(columns, usual)
        departs = is_usual[:-1] & ((np.diff(np.searchsorted(usual, columns)) > 1) | ~is_usual[1:])
        return float(((departs & are_neighbours).sum() + 1) / (are_neighbours.sum() + 1))
