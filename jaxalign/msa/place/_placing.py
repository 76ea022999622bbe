"""Placing sequences in an alignment whose rows stay aligned as they are.

Each is compared with some rows that are already there, the anchors. Their evidence is summed by column, and the chain
through the columns that gains most places it. Sequences come in waves, so that the later ones can match the insertions
of the earlier.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._parallel import map_behind
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._arrays import appended
from jaxalign.dp._chain import heaviest_chain
from jaxalign.msa._columns import (
    FRAGMENT_SHARE,
    UNPLACED,
    Columns,
    Residues,
    Rows,
    are_alone,
    insert_unplaced,
    usual_columns,
)
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import PlacingTuning
from jaxalign.msa.evidence._source import Comparison, Evidence
from jaxalign.msa.finish._confidence import ByResidue, unmatched_in_pairs
from jaxalign.msa.merging._by_evidence import with_loose_ends
from jaxalign.msa.merging._rounds import Core
from jaxalign.msa.place._partners import Compared, Comparer, Partners
from jaxalign.msa.screen._outliers import Kinship
from jaxalign.msa.screen._rotation import UNMATCHED_SHARE, rows_out_of_order

if TYPE_CHECKING:
    from scipy import sparse

_ROWS_AT_ONCE = 2000  # whose words are compared with the core's
_SHORTEST_CHAINED = 10  # A shorter sequence is laid without gaps where most of its letters agree,
_HOSTS_OF_SHORT = 8  # along the nearest row or one of this many longest.


class Placement(NamedTuple):
    """The column and the confidence of every residue; and for every row its nearest partner, and their distance."""

    columns: Columns
    confidence: ByResidue
    nearest: Rows
    distances: Float[np.ndarray, " rows"]


def place_the_rest(
    members: Members, core: Core, kinship: Kinship, evidence: Evidence | None
) -> tuple[Placement, Kinship]:
    """Whole rows go first, then fragments from the longest, and then the outliers, which are no anchors."""
    tips = core.rows if core.tips is None else core.tips
    placement = Placement(
        np.full(len(members.owners), UNPLACED),
        np.zeros(len(members.owners)),
        np.full(len(members), tips[0]),
        np.zeros(len(members)),
    )
    placement.columns[members.residues_of(core.rows)] = core.columns
    placement.confidence[members.residues_of(core.rows)] = core.confidence
    filled = core.rows[members.lengths[core.rows] > 0]
    _find_nearest_by_words(members, np.setdiff1d(filled, tips), tips, placement)
    is_pending = (members.lengths > 0) & ~np.isin(np.arange(len(members)), core.rows)
    if evidence is None or not is_pending.any():
        return placement, kinship

    share, tuning = core.method.evidence_share, core.method.tuning.placing
    if share < 0.5 and (core.fit or members.alphabet == PROTEIN):
        evidence = evidence.under(core.method.model)
    anchors = np.union1d(tips, filled[:: len(filled) // tuning.most_anchors + 1])
    comparer = Comparer(members, evidence, kinship, anchors, tuning)
    placer = _Placer(members, placement, anchors, tuning._replace(threshold=tuning.threshold * (1 - share)))
    is_ordinary = kinship.are_ordinary()
    ordinary = np.random.default_rng(0).permutation(np.flatnonzero(is_pending & is_ordinary))
    whole = FRAGMENT_SHARE * np.median(members.lengths[anchors])
    ordinary = ordinary[np.argsort(-np.minimum(members.lengths[ordinary], whole), kind="stable")]
    map_behind(placer.place, comparer.in_waves(ordinary, as_anchors=True))
    map_behind(placer.place, comparer.in_waves(np.flatnonzero(is_pending & ~is_ordinary), as_anchors=False))
    placer.settle_founders()

    is_outside = ~np.isin(placement.columns, placement.columns[members.residues_of(anchors)])
    is_suspect = np.bincount(members.owners, is_outside, len(members)) > UNMATCHED_SHARE * members.lengths
    suspects = np.flatnonzero(is_pending & is_suspect & comparer.kinship.are_ordinary())
    kinship = comparer.kinship.noting(rows_out_of_order(members, suspects, anchors), "rotated")
    rows = np.flatnonzero(is_pending)
    return placement, kinship.judging(rows, placement.nearest[rows], comparer.significance[rows])


def _find_nearest_by_words(members: Members, rows: Rows, tips: Rows, placement: Placement) -> None:
    """For rows that were aligned already, but are not in the core's tree."""
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        shared = members.words.shared(some, tips)
        placement.nearest[some] = tips[shared.argmax(1)]
        placement.distances[some] = members.words.as_distances(shared.max(1))


class _Placer:
    """Fills in a `Placement`, which holds the rows of the `core` already."""

    def __init__(self, members: Members, placement: Placement, core: Rows, tuning: PlacingTuning) -> None:
        self._members = members
        self._columns, self._confidence, self._nearest, self._distances = placement
        self._core = core
        self._tuning = tuning
        self._wave: list[tuple[Rows, Columns, Bool[np.ndarray, " rows"]]] = []  # so far, as `_insert` takes it
        self._say = np.where(members.is_known, 1, self._tuning.unknown_vote).astype(np.float32)
        # The core's lone residues have founded their columns too.
        placed = np.flatnonzero(self._columns != UNPLACED)
        alone = placed[are_alone(self._columns[placed]) & ~np.isnan(self._confidence[placed])]
        self._founders: list[Residues] = [alone]
        self._if_alone = np.zeros(len(members.owners))
        self._if_alone[alone] = self._confidence[alone]
        self._confidence[alone] = np.nan

    def place(self, compared: Compared) -> None:
        """The rows of a wave are inserted together."""
        self._nearest[compared.rows] = compared.nearest
        self._distances[compared.rows] = compared.found.distances[compared.best]
        self._wave.append((compared.rows, self._matched(compared), compared.are_unrelated))
        if compared.ends_the_wave:
            self._insert(*map(np.concatenate, zip(*self._wave)))
            self._wave = []

    def _insert(self, rows: Rows, matched: Columns, are_unrelated: Bool[np.ndarray, " rows"]) -> None:
        """A residue that founds a column cannot be misplaced in it, so its confidence waits for those that join it.

        So does that of a row which is unrelated to its partners, since it may be the first of a group.
        """
        residues = self._members.residues_of(rows)
        owners = self._members.owners[residues]
        insert_unplaced(self._columns, residues, owners, matched)
        columns = self._columns[residues]
        is_founder = (matched == UNPLACED) & are_alone(columns)
        is_founder |= are_unrelated.repeat(self._members.lengths[rows])
        self._confidence[residues[is_founder]] = np.nan
        self._founders.append(residues[is_founder])

    def settle_founders(self) -> None:
        """Each gets the mean confidence of the residues that have joined it, or else the chance that it has none."""
        founders = np.concatenate(self._founders)
        is_settled = ~np.isnan(self._confidence)
        columns, width = self._columns[is_settled], self._columns.max() + 1
        totals, counts = np.bincount(columns, self._confidence[is_settled], width), np.bincount(columns, None, width)
        own = self._columns[founders]
        means = totals[own] / np.maximum(counts[own], 1)
        self._confidence[founders] = np.where(counts[own] > 0, means, self._if_alone[founders])

    def _matched(self, compared: Compared) -> Columns:
        """For the residues of its rows: the column that each matches, or `UNPLACED`."""
        members, rows = self._members, compared.rows
        residues, owners = members.residues_of(rows), np.repeat(np.arange(len(rows)), members.lengths[rows])
        columns, self._confidence[residues] = self._by_votes(compared, owners)
        usual = usual_columns(self._columns[members.residues_of(self._core)], members.lengths[self._core])
        for row, own in zip(rows, np.split(columns, members.lengths[rows].cumsum()[:-1])):
            if len(own) < _SHORTEST_CHAINED or (own < 0).all() or members.are_unknown[row]:
                self._lay(row, own)
            else:
                _extend(own, usual)
        self._judge_unplaced(residues, owners, columns, compared.partners, compared.found)
        return columns

    def _by_votes(self, compared: Compared, owners: Rows) -> tuple[Columns, ByResidue]:
        """Each match votes for its partner's column, and near partners count most. Also returns the confidences."""
        from scipy import sparse

        members, rows, partners, found = self._members, compared.rows, compared.partners, compared.found
        columns, confidence = np.full(len(owners), UNPLACED), np.zeros(len(owners))
        matches, width = found.matches, self._columns.max() + 1
        if not len(matches.pair):
            return columns, confidence
        weights = (found.distances + self._tuning.nearest_partner) ** -2
        weights *= np.where(found.log_odds > 0, 1, self._tuning.unrelated_vote)
        votes = matches.probability * weights[matches.pair] * self._say[matches.second]
        # Residues are numbered here through these rows alone.
        shifts = members.starts[rows + 1] - members.lengths[rows].cumsum()
        voting = matches.first - shifts.repeat(partners.shape[1]).astype(np.int32)[matches.pair]
        voted = self._columns[matches.second].astype(np.int32)
        cells = sparse.csr_array((votes, (voting, voted)), (len(owners), width)).tocoo(copy=False)
        voters = self._voters(partners, weights.reshape(partners.shape), width)
        gains = cells.data - self._tuning.threshold * voters[owners[cells.row], cells.col]
        # Each sequence gets columns of its own, so that one chain places them all.
        i, j = heaviest_chain(cells.row, owners[cells.row] * width + cells.col, gains)
        columns[i] = j % width
        if len(i):
            won = np.flatnonzero(columns[voting] == voted)
            sure_votes = votes[won] * np.nan_to_num(self._confidence[matches.second[won]], nan=1) ** 0.5
            confidence[i] = np.bincount(voting[won], sure_votes)[i] / voters[owners[i], columns[i]]
        return columns, confidence

    def _voters(
        self, partners: Partners, weights: Float[np.ndarray, "rows partners"], width: int
    ) -> "sparse.csr_array":
        """The weight of each sequence's partners that have a residue in each column."""
        from scipy import sparse

        distinct, places = np.unique(partners.ravel(), return_inverse=True)
        residues, starts = self._members.residues_of(distinct), appended(0, self._members.lengths[distinct].cumsum())
        by_column = sparse.csr_array((self._say[residues], self._columns[residues], starts), (len(distinct), width))
        voters = sparse.csr_array((weights.ravel(), places, range(0, weights.size + 1, weights.shape[1]))) @ by_column
        voters.sort_indices()
        return voters

    def _judge_unplaced(
        self, residues: Residues, owners: Rows, columns: Columns, partners: Partners, found: Comparison
    ) -> None:
        """Notes the chance that each residue without a column has no homologue. `owners` count along `partners`."""
        starts, count = self._members.starts, partners.shape[1]
        unplaced = np.flatnonzero(columns == UNPLACED)
        matches = found.matches.only(np.isin(found.matches.first, residues[unplaced]))
        own = np.searchsorted(residues[unplaced], matches.first)
        matched = np.bincount(own * count + matches.pair % count, matches.probability, len(unplaced) * count)

        offsets = owners * (self._columns.max() + 2)
        before = (np.maximum.accumulate(offsets + columns) - offsets)[unplaced, None]  # the last column so far
        theirs = partners[owners[unplaced]]
        reach = (self._columns[starts[theirs]] <= before) & (before < self._columns[starts[theirs + 1] - 1])
        distances = found.distances.reshape(partners.shape)[owners[unplaced]]
        self._if_alone[residues[unplaced]] = unmatched_in_pairs(matched.reshape(-1, count), distances, reach)

    def _lay(self, row: int, own: Columns) -> None:
        """Lays a row along the longest row of the core or the nearest one, wherever most letters agree."""
        members = self._members
        residues = members.residues_of(row)
        longest = self._core[np.argsort(-members.lengths[self._core], kind="stable")[:_HOSTS_OF_SHORT]]
        most = -1
        for host in [self._nearest[row], *longest] if len(own) < _SHORTEST_CHAINED else longest[:1]:
            theirs = members.residues_of(host)
            size = min(len(own), len(theirs))
            windows = np.lib.stride_tricks.sliding_window_view(members.symbols[theirs], size)
            windows = windows if size < _SHORTEST_CHAINED else windows[:1]
            agree = (windows == members.symbols[residues[:size]]).sum(1)
            if agree.max() > most:
                most = agree.max()
                own[:] = UNPLACED
                own[:size] = self._columns[theirs[agree.argmax() :][:size]]
                self._confidence[residues] = (most == size) / (agree == most).sum()


def _extend(own: Columns, usual: Int[np.ndarray, " usual"]) -> None:
    """Matches a row's loose ends with the usual columns, in place."""
    matched = np.flatnonzero(own >= 0)
    if len(matched) < len(own):
        open_columns = np.union1d(usual, own[matched])
        i, j = with_loose_ends(matched, np.searchsorted(open_columns, own[matched]), len(own), len(open_columns))
        own[i] = open_columns[j]
