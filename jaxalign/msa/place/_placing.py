"""Placing sequences in an alignment whose rows stay aligned as they are.

Each is compared with some rows that are already there, the anchors. Their evidence is summed by column, and the chain
through the columns that gains most places it. Sequences come in waves, so that the later ones can match the insertions
of the earlier.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign._runtime._messages import progress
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
from jaxalign.msa.evidence._source import CERTAIN_LOG_ODDS, LEAST_SIGNIFICANCE, PAIRS_AT_ONCE, Comparison, Evidence
from jaxalign.msa.finish._confidence import ByResidue, unmatched_in_pairs
from jaxalign.msa.merging._by_evidence import with_loose_ends
from jaxalign.msa.merging._rounds import Core
from jaxalign.msa.screen._outliers import Kinship
from jaxalign.msa.screen._rotation import UNMATCHED_SHARE, rotated_rows, rows_out_of_order

if TYPE_CHECKING:
    from scipy import sparse

_ROWS_AT_ONCE = 2000  # whose words are compared with the core's
_SHORTEST_CHAINED = 10  # A shorter sequence is laid without gaps where most of its letters agree,
_HOSTS_OF_SHORT = 8  # along the nearest row or one of this many longest.

Partners = Int[np.ndarray, "rows partners"]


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
    placer = _Placer(
        members, evidence, placement, kinship, anchors, tuning._replace(threshold=tuning.threshold * (1 - share))
    )
    is_ordinary = kinship.are_ordinary()
    ordinary = np.random.default_rng(0).permutation(np.flatnonzero(is_pending & is_ordinary))
    whole = FRAGMENT_SHARE * np.median(members.lengths[anchors])
    placer.place(ordinary[np.argsort(-np.minimum(members.lengths[ordinary], whole), kind="stable")])
    placer.place(np.flatnonzero(is_pending & ~is_ordinary), as_anchors=False)
    placer.settle_founders()

    is_outside = ~np.isin(placement.columns, placement.columns[members.residues_of(anchors)])
    is_suspect = np.bincount(members.owners, is_outside, len(members)) > UNMATCHED_SHARE * members.lengths
    suspects = np.flatnonzero(is_pending & is_suspect & placer.kinship.are_ordinary())
    kinship = placer.kinship.noting(rows_out_of_order(members, suspects, anchors), "rotated")
    rows = np.flatnonzero(is_pending)
    return placement, kinship.judging(rows, placement.nearest[rows], placer.significance[rows])


def _find_nearest_by_words(members: Members, rows: Rows, tips: Rows, placement: Placement) -> None:
    """For rows that were aligned already, but are not in the core's tree."""
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        shared = members.words.shared(some, tips)
        placement.nearest[some] = tips[shared.argmax(1)]
        placement.distances[some] = members.words.as_distances(shared.max(1))


class _Placer:
    """Fills in a `Placement`.

    Args:
        core: rows that are placed. Half of each sequence's partners are among them.

    Attributes:
        significance: of each row's relation with its best partner.
        kinship: with what the placing has shown so far.
    """

    def __init__(
        self,
        members: Members,
        evidence: Evidence,
        placement: Placement,
        kinship: Kinship,
        core: Rows,
        tuning: PlacingTuning,
    ) -> None:
        self._members = members
        self._evidence = evidence
        self._columns, self._confidence, self._nearest, self._distances = placement
        self._core = self._anchors = core
        self._tuning = tuning
        self.kinship = kinship
        self._say = np.where(members.is_known, 1, self._tuning.unknown_vote).astype(np.float32)
        # The core's lone residues have founded their columns too.
        placed = np.flatnonzero(self._columns != UNPLACED)
        alone = placed[are_alone(self._columns[placed]) & ~np.isnan(self._confidence[placed])]
        self._founders: list[Residues] = [alone]
        self._if_alone = np.zeros(len(members.owners))
        self._if_alone[alone] = self._confidence[alone]
        self._confidence[alone] = np.nan
        self.significance = np.full(len(members), np.inf)

    def place(self, rows: Rows, *, as_anchors: bool = True) -> None:
        lengths = self._members.lengths
        cells = self._evidence.cost(lengths[rows], np.median(lengths[self._core])).sum()
        partners = int(np.clip(self._tuning.cells / max(cells, 1), 2, self._tuning.most_partners))
        done = 0
        while done < len(rows):
            progress("placing", done, len(rows))
            wave = np.sort(rows[done : done + max(int(done * self._tuning.wave_growth), 1)])
            parts = np.split(wave, range(0, len(wave), PAIRS_AT_ONCE // partners)[1:])
            self._insert(wave, np.concatenate([self._matched(part, partners) for part in parts]))
            if as_anchors:
                in_order = wave[self.kinship.are_ordinary()[wave]]
                self._anchors = appended(self._anchors, in_order)[: max(self._tuning.most_anchors, len(self._core))]
            done += len(wave)

    def _insert(self, rows: Rows, matched: Columns) -> None:
        """A residue that founds a column cannot be misplaced in it, so its confidence waits for those that join it.

        So does that of a row which is unrelated to its partners, since it may be the first of a group.
        """
        residues = self._members.residues_of(rows)
        owners = self._members.owners[residues]
        insert_unplaced(self._columns, residues, owners, matched)
        columns = self._columns[residues]
        is_founder = (matched == UNPLACED) & are_alone(columns)
        is_founder |= np.isin(owners, rows[self.kinship.are_unrelated(rows, self.significance[rows])])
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

    def _compared(self, rows: Rows, count: int) -> tuple[Partners, Comparison]:
        """With the nearest of the core, and the nearest of the other anchors."""
        words, lengths = self._members.words, self._members.lengths
        shared = words.shared(rows, self._anchors)
        # A row that covers only a part of the sequence is of less use.
        ranks = shared * np.minimum(lengths[self._anchors][None] / lengths[rows, None], 1)
        in_core = np.argsort(-ranks[:, : len(self._core)], 1, kind="stable")[:, : count // 2]
        np.put_along_axis(ranks, in_core, np.inf, 1)
        places = np.argsort(-ranks, 1, kind="stable")[:, :count]
        guesses = words.as_distances(np.take_along_axis(shared, places, 1)).ravel()
        partners = self._anchors[places]
        return partners, self._evidence.compare(rows.repeat(places.shape[1]), partners.ravel(), guesses, again=False)

    def _vote_weights(self, rows: Rows, partners: Partners, found: Comparison) -> Float[np.ndarray, " pairs"]:
        """Near partners count most. The best partner of each row is noted."""
        best = np.arange(len(rows)) * partners.shape[1] + found.log_odds.reshape(partners.shape).argmax(1)
        self._nearest[rows] = partners.ravel()[best]
        self._distances[rows] = found.distances[best]
        significance = self._evidence.significance(
            rows, self._nearest[rows], found.log_odds[best], found.distances[best]
        )
        self.significance[rows] = self.kinship.with_translations(rows, partners, significance)
        is_related = self.significance[rows] > LEAST_SIGNIFICANCE
        is_certain = (found.log_odds > CERTAIN_LOG_ODDS) & is_related.repeat(partners.shape[1])
        self.kinship = self.kinship.linking(rows.repeat(partners.shape[1])[is_certain], partners.ravel()[is_certain])
        return (found.distances + self._tuning.nearest_partner) ** -2 * np.where(
            found.log_odds > 0, 1, self._tuning.unrelated_vote
        )

    def _matched(self, rows: Rows, count: int) -> Columns:
        """For the residues of rows that are in order: the column that each matches, or `UNPLACED`."""
        from scipy import sparse

        members = self._members
        partners, found = self._compared(rows, count)
        weights = self._vote_weights(rows, partners, found)
        rotated = rotated_rows(members, rows.repeat(partners.shape[1]), partners.ravel(), found, self._evidence, rows)
        self.kinship = self.kinship.noting(rotated, "rotated")
        matches = found.matches
        residues = members.residues_of(rows)
        width = self._columns.max() + 1

        votes = matches.probability * weights[matches.pair] * self._say[matches.second]
        owners = np.repeat(np.arange(len(rows)), members.lengths[rows])
        # Each match's residue, by its place among `residues`, and the column that it votes for.
        shifts = members.starts[rows + 1] - members.lengths[rows].cumsum()
        voting = matches.first - shifts.repeat(partners.shape[1]).astype(np.int32)[matches.pair]
        voted = self._columns[matches.second].astype(np.int32)
        cells = sparse.csr_array((votes, (voting, voted)), (len(residues), width)).tocoo(copy=False)
        voters = self._voters(partners, weights.reshape(partners.shape), width)

        columns = np.full(len(residues), UNPLACED)
        self._confidence[residues] = 0
        if cells.nnz:
            gains = cells.data - self._tuning.threshold * voters[owners[cells.row], cells.col]
            # Each sequence gets columns of its own, so that one chain places them all.
            i, j = heaviest_chain(cells.row, owners[cells.row] * width + cells.col, gains)
            columns[i] = j % width
            if len(i):
                won = np.flatnonzero(columns[voting] == voted)
                sure_votes = votes[won] * np.nan_to_num(self._confidence[matches.second[won]], nan=1) ** 0.5
                self._confidence[residues[i]] = np.bincount(voting[won], sure_votes)[i] / voters[owners[i], columns[i]]
        usual = usual_columns(self._columns[members.residues_of(self._core)], members.lengths[self._core])
        for row, own in zip(rows, np.split(columns, members.lengths[rows].cumsum()[:-1])):
            if len(own) < _SHORTEST_CHAINED or (own < 0).all() or members.are_unknown[row]:
                self._lay(row, own)
            else:
                _extend(own, usual)
        self._judge_unplaced(residues, owners, columns, partners, found)
        return columns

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
