"""Comparing the pairs of a core. A few rows, the hubs, are compared with all others, and each row with its nearest."""

import numpy as np
from jaxtyping import Bool

from jaxalign._runtime._messages import progress
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._arrays import groups_of
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import GatheringTuning
from jaxalign.msa.evidence._consistency import Consistency
from jaxalign.msa.evidence._source import LEAST_SIGNIFICANCE, Comparison, Evidence, Matches
from jaxalign.msa.screen._outliers import Kinship
from jaxalign.msa.screen._rotation import rotated_rows, rows_out_of_order

Pairs = Bool[np.ndarray, "rows rows"]


def _without_rotated(kinship: Kinship, rows: Rows, rotated: Rows) -> tuple[Kinship, Rows]:
    """The core is never left empty."""
    rest = np.setdiff1d(rows, rotated)
    return kinship.noting(rotated, "rotated"), rest if len(rest) else rows


def gather_evidence(
    members: Members, rows: Rows, kinship: Kinship, evidence: Evidence, tuning: GatheringTuning
) -> tuple[Rows, Consistency | None, Kinship]:
    """Returns the core without any rows that prove unrelated or rotated, and all that its pairs say."""
    if len(rows) > 2:
        kinship, rows = _without_rotated(kinship, rows, rows_out_of_order(members, rows, rows))
    if len(rows) == 1:
        return rows, None, kinship
    pairs = _ComparedPairs(members, rows, evidence, tuning)
    kinship, related = kinship.after_comparing(rows, pairs.significance)
    if len(rows) > 2:
        kinship, related = _without_rotated(kinship, related, pairs.rotated_rows())
    if len(related) < len(rows):
        pairs = _ComparedPairs(members, related, evidence, tuning)
    return related, pairs.consistency(), kinship


def evidence_of_all(members: Members, evidence: Evidence, tuning: GatheringTuning) -> Consistency:
    """The family must be known to be related, and small enough to be its own core."""
    return _ComparedPairs(members, np.arange(len(members)), evidence, tuning).consistency()


class _ComparedPairs:
    """Its matrices are by the places of the rows among `rows`. A pair that was not compared has no significance."""

    def __init__(self, members: Members, rows: Rows, evidence: Evidence, tuning: GatheringTuning) -> None:
        self._members = members
        self._rows = rows
        self._evidence = evidence
        self._shared = members.words.shared(rows, rows)
        self._are_compared = np.eye(len(rows), dtype=bool)
        self._distances = np.zeros(self._shared.shape)
        self._matches: list[Matches] = []
        self.significance = np.full(self._shared.shape, -np.inf)

        lengths = members.lengths[rows]
        cells = evidence.cost(lengths, np.median(lengths)).sum()
        most = tuning.most_hubs if members.alphabet == PROTEIN else tuning.most_hubs_of_dna
        count = int(np.clip(tuning.cells / cells, 2, most))
        self._hubs = np.searchsorted(rows, members.words.representatives(rows, count))
        nearest = np.argsort(-self._shared, 1, kind="stable")[:, : 1 + min(tuning.neighbours, len(self._hubs) // 2)]
        wanted = np.zeros(self._shared.shape, bool)
        wanted[self._hubs] = True
        np.put_along_axis(wanted, nearest, True, 1)
        progress("comparing pairs")
        self._compare(wanted)
        self._link_groups(tuning.linking_rounds)

    def _compare(self, wanted: Pairs) -> None:
        first, second = np.nonzero(np.triu(wanted | wanted.T) & ~self._are_compared)
        if not len(first):
            return
        guesses = self._members.words.as_distances(self._shared[first, second])
        rows = self._rows[first], self._rows[second]
        found = self._evidence.compare(*rows, guesses, again=True)
        significance = self._evidence.significance(*rows, found.log_odds, found.distances)
        for places in ((first, second), (second, first)):
            self._are_compared[places] = True
            self._distances[places] = found.distances
            self.significance[places] = significance
        self._matches.append(found.matches._replace(pair=(first * len(self._rows) + second)[found.matches.pair]))

    def rotated_rows(self) -> Rows:
        first, second = np.indices(self._shared.shape).reshape(2, -1)
        found = Comparison(Matches.joined(self._matches), self.significance.ravel(), self._distances.ravel())
        return rotated_rows(self._members, self._rows[first], self._rows[second], found, self._evidence, self._rows)

    def _link_groups(self, rounds: int) -> None:
        """Fragments may overlap no hub. So a group that is not linked with the rest tries its likeliest partners."""
        for _ in range(rounds):
            groups = groups_of(self.significance > LEAST_SIGNIFICANCE)
            chances = np.where((groups[:, None] == groups[None]) | self._are_compared, -np.inf, self._shared)
            wanted = np.zeros_like(self._are_compared)
            for group in np.unique(groups):
                own = np.where((groups == group)[:, None], chances, -np.inf)
                wanted.flat[own.argmax()] |= own.max() > -np.inf
            if not wanted.any():
                return
            self._compare(wanted)

    def consistency(self) -> Consistency:
        members, matches = self._members, Matches.joined(self._matches)
        compared = self._are_compared & ~np.eye(len(self._rows), dtype=bool)
        residues = members.residues_of(self._rows)
        number_in_core = np.zeros(len(members.owners), np.int32)
        number_in_core[residues] = np.arange(len(residues))
        matches = matches._replace(first=number_in_core[matches.first], second=number_in_core[matches.second])
        return Consistency(members.subset(self._rows), matches, compared, self._hubs, self._evidence)
