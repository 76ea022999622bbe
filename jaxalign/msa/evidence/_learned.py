"""Evidence from a language model's vectors and a trained head, mixed with that of a pair HMM.

Embedding a sequence costs far more than aligning it. So a row that is close to an embedded one borrows the features of
the residues that it matches there.
"""

import copy
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._messages import log, progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._arrays import appended
from jaxalign.models._model import AnyModel
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa.evidence._source import SMALLEST_POSTERIOR, ByPair, Comparison, Evidence, Matches
from jaxalign.nn._head import FEATURES, Residues, Scoring, letters_of
from jaxalign.nn._matches import likely_matches
from jaxalign.pairwise._banding import LARGEST_UNBANDED

Features = Float[np.ndarray, "length features"]

_NEAREST_LEARNED = 0.2  # A closer pair is left to the pair HMM.
# A row borrows its features from an embedded one that is this close, and matches most of its residues.
_FARTHEST_LENDER = 0.25
_LEAST_BORROWED = 0.9
_MOST_EMBEDDED = 40_000  # Beyond this many residues a row borrows from its nearest partner,
_ALWAYS_EMBEDDED = 100  # once this many rows are embedded.


def _by_pair(matches: Matches, pairs: int) -> list[Matches]:
    order = np.argsort(matches.pair, kind="stable")
    borders = np.searchsorted(matches.pair[order], np.arange(pairs + 1))
    return [Matches._make(array[order[start:stop]] for array in matches) for start, stop in itertools.pairwise(borders)]


class LearnedEvidence:
    """An `Evidence`. The distances and the significance are those of `plain`.

    Args:
        proteins: the members' letters, translated if they are codons.
        features_of: a row's, by embedding it.
        share: the weight of the head's posteriors.
        is_costly: whether rows should borrow where they can.
    """

    is_learned = True

    def __init__(
        self,
        plain: Evidence,
        members: Members,
        proteins: Sequence[str],
        features_of: Callable[[int], Features],
        scoring: Scoring,
        *,
        share: float,
        is_costly: bool,
    ) -> None:
        self.table = plain.table
        self._plain = plain
        self._members = members
        self._proteins = proteins
        self._features_of = features_of
        self._scoring = scoring
        self._share = share
        self._is_costly = is_costly
        self._residues: dict[int, Residues] = {}
        self._embedded: set[int] = set()
        self._has_long_pairs = False

    def about(self, members: Members) -> Evidence:
        return self._plain.about(members)

    def under(self, model: AnyModel) -> "LearnedEvidence":
        other = copy.copy(self)
        other._plain = self._plain.under(model)
        return other

    def cost(self, lengths: Rows, other: float) -> Float[np.ndarray, " rows"]:
        return self._plain.cost(lengths, other)

    def significance(self, first: Rows, second: Rows, log_odds: ByPair, distances: ByPair) -> ByPair:
        return self._plain.significance(first, second, log_odds, distances)

    def compare(self, first: Rows, second: Rows, guesses: ByPair, *, again: bool) -> Comparison:
        found = self._plain.compare(first, second, guesses, again=again)
        cells = self._members.lengths[first] * self._members.lengths[second]
        if (cells > LARGEST_UNBANDED).any() and not self._has_long_pairs:
            log.info("pairs of over 4,096 by 4,096 residues are compared without the language model")
            self._has_long_pairs = True
        distances = found.distances / self._members.alphabet._width
        # Close sequences are aligned just as well without it.
        pairs = np.flatnonzero((cells > 0) & (cells <= LARGEST_UNBANDED) & (distances > _NEAREST_LEARNED))
        matches = _by_pair(found.matches, len(first))
        self._find_residues({*first[pairs].tolist(), *second[pairs].tolist()}, first, second, distances, matches)

        def mixed(pair: int) -> None:
            matches[pair] = self._mixed(pair, first[pair], second[pair], matches[pair])

        parallel_map(mixed, pairs.tolist())
        return found._replace(matches=Matches.joined(matches))

    def _mixed(self, pair: int, x: int, y: int, plain: Matches) -> Matches:
        i, j, posteriors = likely_matches(self._scoring, self._residues[x], self._residues[y], SMALLEST_POSTERIOR)
        starts, size = self._members.starts, len(self._members.owners)
        codes = appended(plain.first, i + starts[x]) * size + appended(plain.second, j + starts[y])
        cells, places = np.unique(codes, return_inverse=True)
        sums = np.bincount(
            places, appended((1 - self._share) * plain.probability, self._share * posteriors), len(cells)
        )
        is_kept = sums > SMALLEST_POSTERIOR
        first, second = (own.astype(np.int32) for own in np.divmod(cells[is_kept], size))
        return Matches(np.full(len(first), pair, np.int32), first, second, sums[is_kept].astype(np.float32))

    def _find_residues(
        self, rows: set[int], first: Rows, second: Rows, distances: ByPair, matches: list[Matches]
    ) -> None:
        """Each of the rows is embedded, or else borrows from its nearest partner that is. The longest go first."""
        lengths = self._members.lengths
        partners: dict[int, list[tuple[int, int]]] = {row: [] for row in rows - self._residues.keys()}
        for pair in np.argsort(distances, kind="stable").tolist():
            for row, other in itertools.permutations((int(first[pair]), int(second[pair]))):
                partners.get(row, []).append((pair, other))

        new, loans = [], {}
        spent = lengths[list(self._embedded)].sum()
        for row in sorted(partners, key=lambda row: (-lengths[row], row)):
            lenders = [(pair, other) for pair, other in partners[row] if self._is_costly and other in self._embedded]
            if spent < _MOST_EMBEDDED or len(self._embedded) < _ALWAYS_EMBEDDED:
                covered = _LEAST_BORROWED * lengths[row]
                lenders = [
                    (pair, other)
                    for pair, other in lenders
                    if distances[pair] < _FARTHEST_LENDER and matches[pair].probability.sum() > covered
                ]
            if lenders:
                loans[row] = lenders[0]
            else:
                new.append(row)
                self._embedded.add(row)
                spent += lengths[row]

        progress("embedding")
        for row, features in zip(new, parallel_map(self._features_of, new)):
            self._residues[row] = Residues(features, letters_of(self._proteins[row]))
        for row, (pair, lender) in loans.items():
            own, theirs = matches[pair][1:3] if row == first[pair] else matches[pair][2:0:-1]
            features = np.zeros((lengths[row], FEATURES), np.float32)
            lent = self._residues[lender].features[theirs - self._members.starts[lender]]
            np.add.at(features, own - self._members.starts[row], matches[pair].probability[:, None] * lent)
            self._residues[row] = Residues(features, letters_of(self._proteins[row]))
