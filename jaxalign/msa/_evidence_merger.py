"""Phylogeny-aware merging that also weighs the evidence of the pairs."""

import numpy as np
from jaxtyping import Array

from jaxalign import dp
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE, INSERT
from jaxalign.dp._chain import heaviest_chain
from jaxalign.dp._posteriors import SparseMatches, sparse_matches
from jaxalign.models._model import AnyModel
from jaxalign.models._weights import Layout
from jaxalign.msa._columns import Columns, matches_in, moves_of, with_ends_matched
from jaxalign.msa._consistency import Consistency, Residues
from jaxalign.msa._evidence import MOST_PER_RESIDUE, SMALLEST_POSTERIOR, PairEvidence
from jaxalign.msa._merger import Merge, Style
from jaxalign.msa._phylogeny_aware import PhylogenyAwareMerger, Problem, Profile, lattice_of_profiles


@Program
def _likely(layout: Layout, problem: Problem, threshold: Array) -> SparseMatches:
    lattice: dp.Lattice = lattice_of_profiles(layout, problem)
    return sparse_matches(lattice, threshold, MOST_PER_RESIDUE * lattice.shape[0])


class EvidenceMerger(PhylogenyAwareMerger):
    """A match of two sites earns its posterior under the tree, and with the weight `share` that of their residues."""

    def __init__(
        self, model: AnyModel, evidence: PairEvidence, style: Style, consistency: Consistency, share: float
    ) -> None:
        super().__init__(model, evidence.sequences, style)
        self._evidence = evidence
        self._consistency = consistency
        self._share = share

    def leaf(self, row: int) -> Profile:
        residues = self._evidence.residues_of(np.array([row]))
        return super().leaf(row)._replace(residues=(residues, np.arange(len(residues))))

    def _sites_of(self, profile: Profile) -> tuple[Residues, Columns]:
        residues, columns = profile.residues
        is_alive = profile.alive[columns]
        return residues[is_alive], (profile.alive.cumsum() - 1)[columns[is_alive]]

    def _aligned(self, x: Profile, y: Profile, problem: Problem) -> Merge:
        from scipy import sparse

        n, m = len(x.marked), len(y.marked)
        if not n * m:
            return Merge(moves_of(np.zeros(0, int), np.zeros(0, int), n, m), np.ones(n + m))
        found = _likely(self._layout, problem, np.float32(SMALLEST_POSTERIOR))
        if found.count > len(found.i):
            found = _likely(self._layout, problem, np.float32(1 / MOST_PER_RESIDUE))
        i, j, p = (array[: found.count] for array in found[2:])
        posteriors = sparse.csr_array((p, (i, j)), (n, m))
        if self._style.decode == "viterbi":
            i, j = matches_in(super()._aligned(x, y, problem).moves)
        else:
            (of_x, in_x), (of_y, in_y) = self._sites_of(x), self._sites_of(y)
            sums = self._consistency.between(of_x, in_x, of_y, in_y)
            sums.data /= np.bincount(in_x)[sums.row] * np.bincount(in_y)[sums.col]
            mixed = ((1 - self._share) * posteriors + self._share * sums).tocoo()
            in_gaps = (1 - mixed.sum(1))[mixed.row].clip(0) + (1 - mixed.sum(0))[mixed.col].clip(0)
            i, j = heaviest_chain(mixed.row, mixed.col, mixed.data - self._style.gap_weight * in_gaps)
        moves = moves_of(*with_ends_matched(i, j, n, m), n, m)
        confidence = np.zeros(len(moves))
        if len(i):
            confidence[np.flatnonzero(moves != INSERT)[i]] = posteriors[i, j]
        return Merge(moves, confidence)

    def merge(self, x: Profile, y: Profile, above_x: float, above_y: float) -> tuple[Profile, Merge]:
        profile, merge = super().merge(x, y, above_x, above_y)
        columns = [np.flatnonzero(merge.moves != gap)[side.residues[1]] for side, gap in ((x, INSERT), (y, DELETE))]
        residues = np.concatenate([x.residues[0], y.residues[0]])
        return profile._replace(residues=(residues, np.concatenate(columns))), merge
