"""Adding sequences to an alignment whose rows stay aligned as they are.

Each is compared with some rows that are already there. Their posteriors are summed by column, and the heaviest chain
through the columns places it. Sequences come in waves, so that the later ones can match the insertions of the earlier.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign._runtime._messages import progress
from jaxalign.dp._chain import heaviest_chain
from jaxalign.msa._columns import LONGEST_LOOSE_END, Columns, usual_columns
from jaxalign.msa._evidence import Compared, PairEvidence
from jaxalign.msa._odd_ones import are_unknown
from jaxalign.msa._words import Rows, Words

UNPLACED = -1
MOST_ANCHORS = 1000  # rows with which later ones may be compared
_MOST_PARTNERS = 12
_WITHOUT_SUPPORT = 0.3  # the factor on the vote of a partner that may be unrelated
_CELLS = 4e9  # for all the comparisons, unless two partners need more
_PAIRS_AT_ONCE = 4096
_SHORTEST_CHAINED = 10  # a shorter sequence is laid without gaps where most of its letters agree


class Placed(NamedTuple):
    """For each sequence: its nearest partner, their distance, and its best log odds with any."""

    nearest: Rows
    distances: Float[np.ndarray, " rows"]
    log_odds: Float[np.ndarray, " rows"]


class Placer:
    """Holds the `columns` and the `confidence` of all residues, and fills them in.

    Args:
        core: rows that are placed. Half of each sequence's partners are among them.
        threshold: the mean posterior that a match needs.
    """

    def __init__(
        self,
        evidence: PairEvidence,
        words: Words,
        columns: Columns,
        confidence: Float[np.ndarray, " residues"],
        core: Rows,
        threshold: float,
    ) -> None:
        self.columns = columns
        self.confidence = confidence
        self._evidence = evidence
        self._words = words
        self._core = self._anchors = core
        self._threshold = threshold
        self._is_unknown = are_unknown(evidence)
        count = len(evidence.lengths)
        self.found = Placed(np.full(count, core[0]), np.zeros(count), np.full(count, np.inf))

    def place(self, rows: Rows, *, as_anchors: bool = True) -> None:
        lengths = self._evidence.lengths
        cells = self._evidence.cost(lengths[rows], np.median(lengths[self._core])).sum()
        partners = int(np.clip(_CELLS / max(cells, 1), 2, _MOST_PARTNERS))
        done = 0
        while done < len(rows):
            progress("placing", done, len(rows))
            wave = np.sort(rows[done : done + max(done // 4, 1)])
            parts = np.split(wave, range(0, len(wave), _PAIRS_AT_ONCE // partners)[1:])
            self._insert(wave, np.concatenate([self._matched(part, partners) for part in parts]))
            if as_anchors:
                self._anchors = np.append(self._anchors, wave)[: max(MOST_ANCHORS, len(self._core))]
            done += len(wave)

    def _compared(self, rows: Rows, count: int) -> Compared:
        """With the nearest of the core, and the nearest of the other anchors."""
        shared = self._words.shared(rows, self._anchors)
        # A row that covers only a part of the sequence is of less use.
        ranks = shared * np.minimum(self._evidence.lengths[self._anchors][None] / self._evidence.lengths[rows, None], 1)
        in_core = np.argsort(-ranks[:, : len(self._core)], 1, kind="stable")[:, : count // 2]
        np.put_along_axis(ranks, in_core, np.inf, 1)
        places = np.argsort(-ranks, 1, kind="stable")[:, :count]
        guesses = self._words.as_distances(np.take_along_axis(shared, places, 1)).ravel()
        return self._evidence.compare(rows.repeat(places.shape[1]), self._anchors[places].ravel(), guesses, again=False)

    def _matched(self, rows: Rows, count: int) -> Columns:
        """For the residues of rows that are in order: the column that each matches, or `UNPLACED`."""
        from scipy import sparse

        evidence = self._evidence
        compared = self._compared(rows, count)
        matches = compared.matches
        odds, distances, partners = (
            a.reshape(len(rows), -1) for a in (compared.log_odds, compared.distances, compared.second)
        )
        best = np.arange(len(rows)), odds.argmax(1)
        for array, values in zip(self.found, (partners, distances, odds)):
            array[rows] = values[best]
        weights = (distances + 0.05) ** -2
        weights *= np.where(odds > 0, 1, _WITHOUT_SUPPORT)

        residues = evidence.residues_of(rows)
        width = self.columns.max() + 1
        shape = (len(evidence.owners), width)
        votes = matches.probability * weights.ravel()[matches.pair]
        entries = np.searchsorted(residues, matches.first), self.columns[matches.second]
        sums = sparse.csr_array((votes, entries), (len(residues), width))
        sure = sparse.csr_array(
            (votes * np.nan_to_num(self.confidence[matches.second], nan=1) ** 0.5, entries), sums.shape
        )
        # The weight of each sequence's partners that have a residue in each column.
        of_partners = evidence.residues_of(partners.ravel())
        pair = np.repeat(np.arange(partners.size), evidence.lengths[partners.ravel()])
        there = sparse.csr_array(
            (weights.ravel()[pair], (pair // partners.shape[1], self.columns[of_partners])), (len(rows), shape[1])
        )
        owners = np.repeat(np.arange(len(rows)), evidence.lengths[rows])

        columns = np.full(len(residues), UNPLACED)
        self.confidence[residues] = 0
        if sums.nnz:
            cells = sums.tocoo()
            gains = cells.data - self._threshold * there[owners[cells.row], cells.col]
            # Each sequence gets columns of its own, so that one chain places them all.
            i, j = heaviest_chain(cells.row, owners[cells.row] * width + cells.col, gains)
            columns[i] = j % width
            if len(i):
                self.confidence[residues[i]] = sure[i, columns[i]] / there[owners[i], columns[i]]
        usual = usual_columns(self.columns[evidence.residues_of(self._core)], evidence.lengths[self._core])
        for row, own in zip(rows, np.split(columns, evidence.lengths[rows].cumsum()[:-1])):
            if len(own) < _SHORTEST_CHAINED or (own < 0).all() or self._is_unknown[row]:
                self._lay(row, own)
            else:
                _fill_in(own, usual)
        return columns

    def _lay(self, row: int, own: Columns) -> None:
        """Along the longest row of the core or the nearest one, wherever most letters agree."""
        evidence = self._evidence
        residues = evidence.residues_of(np.array([row]))
        hosts = [self.found.nearest[row], *self._core[np.argsort(-evidence.lengths[self._core], kind="stable")[:8]]]
        most = -1
        for host in hosts if len(own) < _SHORTEST_CHAINED else hosts[1:2]:
            theirs = evidence.residues_of(np.array([host]))
            size = min(len(own), len(theirs))
            windows = np.lib.stride_tricks.sliding_window_view(evidence.symbols[theirs], size)
            agree = (windows[: None if size < _SHORTEST_CHAINED else 1] == evidence.symbols[residues[:size]]).sum(1)
            if agree.max() > most:
                most = agree.max()
                own[:] = UNPLACED
                own[:size] = self.columns[theirs[agree.argmax() :][:size]]
                self.confidence[residues] = (most == size) / (agree == most).sum()

    def _insert(self, rows: Rows, matched: Columns) -> None:
        """A residue that matches nothing gets a new column. Those that are inserted at one place share theirs."""
        lengths = self._evidence.lengths[rows]
        owners = np.repeat(np.arange(len(rows)), lengths)
        places = np.arange(len(matched))
        before = np.maximum.accumulate(np.where(matched >= 0, places, 0))
        after = np.minimum.accumulate(np.where(matched >= 0, places, len(places) - 1)[::-1])[::-1]
        is_head = (matched < 0) & ((owners[before] != owners) | (matched[before] < 0))
        # Slot c lies just before column c.
        slots = np.where(is_head, matched[after], matched[before] + 1)
        steps = np.where(is_head, after - places, places - before)
        sizes = np.zeros(self.columns.max() + 2, int)
        np.maximum.at(sizes, slots, steps)
        moved = np.arange(len(sizes)) + sizes.cumsum()
        self.columns[self.columns >= 0] = moved[self.columns[self.columns >= 0]]
        self.columns[self._evidence.residues_of(rows)] = np.where(
            is_head, moved[matched[after]] - steps, moved[matched[before]] + steps
        )


def _fill_in(own: Columns, usual: Int[np.ndarray, " usual"]) -> None:
    """A few loose residues go into the usual columns beside an end, or into as many between two matches."""
    matched = np.flatnonzero(own >= 0)
    for k in np.flatnonzero((np.diff(matched) > 1) & (np.diff(matched) <= LONGEST_LOOSE_END)).tolist():
        before, after = matched[k : k + 2]
        free = usual[np.searchsorted(usual, own[before], "right") : np.searchsorted(usual, own[after])]
        if len(free) == after - before - 1:
            own[before + 1 : after] = free
    first, last = matched[0], matched[-1]
    if 0 < first <= LONGEST_LOOSE_END:
        free = usual[: np.searchsorted(usual, own[first])][-first:]
        own[first - len(free) : first] = free
    if 0 < len(own) - 1 - last <= LONGEST_LOOSE_END:
        free = usual[np.searchsorted(usual, own[last], "right") :][: len(own) - 1 - last]
        own[last + 1 : last + 1 + len(free)] = free
