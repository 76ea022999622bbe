"""Merging by likelihood and by evidence together."""

import numpy as np
from jaxtyping import Array

from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._posteriors import SparseMatches
from jaxalign.models._weights import Layout
from jaxalign.msa._columns import Group, matches_in, moves_of
from jaxalign.msa._method import Method
from jaxalign.msa.evidence._consistency import Consistency
from jaxalign.msa.evidence._pair_hmm import as_many_as_fit, likely_matches
from jaxalign.msa.merging._by_evidence import best_moves, with_loose_ends
from jaxalign.msa.merging._merger import Merge
from jaxalign.msa.merging._phylogeny_aware import PhylogenyAwareMerger, Problem, Profile, lattice_of_profiles


@Program
def _likely(layout: Layout, problem: Problem, threshold: Array) -> SparseMatches:
    return likely_matches(lattice_of_profiles(layout, problem), threshold)


def _living_residues(profile: Profile) -> Group:
    """Those at sites that can still be matched, with the sites as their columns."""
    assert profile.group is not None
    residues, columns = profile.group
    is_alive = profile.alive[columns]
    return Group(residues[is_alive], (profile.alive.cumsum() - 1)[columns[is_alive]])


class MixedMerger(PhylogenyAwareMerger):
    """A match of two sites earns its posterior under the model, and a share of its residues' evidence."""

    def __init__(self, method: Method, consistency: Consistency) -> None:
        super().__init__(method.model, consistency.core.sequences, method.options)
        self._consistency = consistency
        self._share = method.evidence_share

    def leaf(self, row: int) -> Profile:
        return super().leaf(row)._replace(group=Group.of_row(self._consistency.core.residues_of(row)))

    def _aligned(self, x: Profile, y: Profile, problem: Problem) -> Merge:
        from scipy import sparse

        n, m = len(x.marked), len(y.marked)
        if not n * m:
            return Merge(moves_of(np.zeros(0, int), np.zeros(0, int), n, m), np.ones(n + m))
        found = as_many_as_fit(lambda threshold: _likely(self._layout, problem, threshold))
        i, j, p = (array[: found.count] for array in found[2:])
        posteriors = sparse.csr_array((p, (i, j)), (n, m))
        if self._options.decode == "viterbi":
            moves = moves_of(*with_loose_ends(*matches_in(super()._aligned(x, y, problem).moves), n, m), n, m)
        else:
            of_x, of_y = _living_residues(x), _living_residues(y)
            means = self._consistency.between(of_x, of_y)
            means.data /= np.bincount(of_x.columns)[means.row] * np.bincount(of_y.columns)[means.col]
            mixed = ((1 - self._share) * posteriors + self._share * means).tocoo()
            in_gaps = (1 - mixed.sum(1))[mixed.row].clip(0) + (1 - mixed.sum(0))[mixed.col].clip(0)
            moves = best_moves(mixed, mixed.data - self._gap_weight * in_gaps)
        confidence = np.zeros(len(moves))
        confidence[moves != INSERT] = 1 - posteriors.sum(1).clip(0, 1)
        confidence[moves != DELETE] = 1 - posteriors.sum(0).clip(0, 1)
        if (moves == MATCH).any():
            confidence[moves == MATCH] = posteriors[matches_in(moves)]
        return Merge(moves, confidence)

    def merge(self, x: Profile, y: Profile, above_x: float, above_y: float) -> tuple[Profile, Merge]:
        assert x.group is not None and y.group is not None
        profile, merge = super().merge(x, y, above_x, above_y)
        return profile._replace(group=x.group.merged(y.group, merge.moves)), merge
