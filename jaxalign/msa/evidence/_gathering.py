"""Comparing the pairs of a core. A few rows, the hubs, are compared with all others, and each row with its nearest."""

import numpy as np
from jaxtyping import Bool, Float

from jaxalign._runtime._messages import progress
from jaxalign.data._alphabet import PROTEIN
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._consistency import Consistency
from jaxalign.msa.evidence._source import Comparison, Evidence, Matches
from jaxalign.msa.screen._outliers import Outliers
from jaxalign.msa.screen._rotation import rotated_rows

Pairs = Bool[np.ndarray, "rows rows"]
ByPair = Float[np.ndarray, "rows rows"]


def gather_evidence(
    members: Members, rows: Rows, outliers: Outliers, evidence: Evidence | None
) -> tuple[Rows, Consistency | None]:
    """The core without any rows that prove unrelated, and all that its pairs say."""
    if evidence is None or len(rows) == 1:
        return rows, None
    pairs = _ComparedPairs(members, rows, evidence)
    related = outliers.without_unrelated(rows, pairs.significance)
    related = outliers.without(pairs.rotated_rows(), related) if len(rows) > 2 else related
    if len(related) < len(rows):
        pairs = _ComparedPairs(members, related, evidence)
    return related, pairs.consistency()


def evidence_of_all(members: Members, evidence: Evidence) -> Consistency:
    """For a family that is known to be related, and small enough to be its own core."""
    return _ComparedPairs(members, np.arange(len(members)), evidence).consistency()


def _shortest_paths(steps: ByPair) -> ByPair:
    for third in range(len(steps)):
        steps = np.minimum(steps, np.add.outer(steps[third], steps[third]))
    return steps


class _ComparedPairs:
    """Its matrices are by the places of the rows among `rows`. A pair that was not compared has no significance."""

    def __init__(self, members: Members, rows: Rows, evidence: Evidence) -> None:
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
        most = TUNED.most_hubs if members.alphabet == PROTEIN else TUNED.most_hubs_of_dna
        count = int(np.clip(TUNED.core_cells / cells, 2, most))
        self._hubs = np.searchsorted(rows, members.words.representatives(rows, count))
        nearest = np.argsort(-self._shared, 1, kind="stable")[:, : 1 + min(TUNED.neighbours, len(self._hubs) // 2)]
        wanted = np.zeros(self._shared.shape, bool)
        wanted[self._hubs] = True
        np.put_along_axis(wanted, nearest, True, 1)
        progress("comparing pairs")
        self._compare(wanted)
        self._link_groups()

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

    def _path_lengths(self, least_significance: float) -> ByPair:
        """The distances along chains of related pairs. Infinite between two groups that no such pair links."""
        steps = np.where(self.significance > least_significance, self._distances, np.inf)
        np.fill_diagonal(steps, 0)
        return _shortest_paths(steps)

    def _link_groups(self) -> None:
        """Fragments may overlap no hub. So a group that is not linked with the rest tries its likeliest partners."""
        for _ in range(TUNED.linking_rounds):
            is_linked = np.isfinite(self._path_lengths(TUNED.least_significance))
            chances = np.where(is_linked | self._are_compared, -np.inf, self._shared)
            wanted = np.zeros_like(is_linked)
            for group in np.unique(is_linked, axis=0):
                own = np.where(group[:, None], chances, -np.inf)
                wanted.flat[own.argmax()] |= own.max() > -np.inf
            if not wanted.any():
                return
            self._compare(wanted)

    def _overlaps(self, matches: Matches) -> ByPair:
        """For each two rows, the longest stretch of a third that both plainly match."""
        sure = matches.only(
            (matches.probability > 0.5) & (self.significance.ravel() > TUNED.related_log_odds)[matches.pair]
        )
        first, second = np.divmod(sure.pair, len(self._rows))
        starts, stops = np.full(self._shared.shape, np.inf), np.full(self._shared.shape, -np.inf)
        for third, row, residues in ((first, second, sure.first), (second, first, sure.second)):
            np.minimum.at(starts, (third, row), residues.astype(float))
            np.maximum.at(stops, (third, row), residues + 1.0)
        return (np.minimum(stops[:, :, None], stops[:, None]) - np.maximum(starts[:, :, None], starts[:, None])).max(0)

    def consistency(self) -> Consistency:
        """Without the chance matches of rows that do not overlap, which all their relatives would repeat.

        Two rows do not overlap if they show no sign of being related, though a short chain of related pairs links
        them, and they match no third row in the same place.
        """
        members = self._members
        farthest = TUNED.recognised_protein if members.alphabet == PROTEIN else TUNED.recognised_dna
        farthest *= members.alphabet._width
        matches = Matches.joined(self._matches)
        are_close = self._path_lengths(TUNED.related_log_odds) < farthest
        compared = self._are_compared & ~np.eye(len(self._rows), dtype=bool)
        are_apart = compared & are_close & (self.significance < TUNED.least_significance)
        if are_apart.any():
            are_apart &= self._overlaps(matches) < TUNED.fewest_shared_columns
        matches = matches.only(~are_apart.ravel()[matches.pair])

        residues = members.residues_of(self._rows)
        number_in_core = np.zeros(len(members.owners), np.int32)
        number_in_core[residues] = np.arange(len(residues))
        matches = matches._replace(first=number_in_core[matches.first], second=number_in_core[matches.second])
        return Consistency(members.subset(self._rows), matches, compared, self._hubs, self._evidence)
