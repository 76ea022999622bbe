"""Merging by sparse evidence: the matches are the chain, through the pairs of columns, that gains most."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._messages import progress
from jaxalign.data._tree import Tree, children_of
from jaxalign.dp._chain import heaviest_chain
from jaxalign.msa._columns import Columns, Group, Moves, Places, Rows, compacted, moves_of
from jaxalign.msa._tuning import MergingTuning
from jaxalign.msa.evidence._consistency import SparseEvidence
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.merging._merger import Merge, Merger

if TYPE_CHECKING:
    from scipy import sparse

_LONGEST_LOOSE_END = 8


def with_loose_ends(i: Places, j: Places, n: int, m: int) -> tuple[Places, Places]:
    """Where both sides go on beyond a chain's first or last match, and one only a little, the diagonal goes on too."""
    if not len(i):
        return i, j
    head, tail = min(i[0], j[0]), min(n - 1 - i[-1], m - 1 - j[-1])
    before = np.arange(-head if head <= _LONGEST_LOOSE_END else 0, 0)
    after = np.arange(tail if tail <= _LONGEST_LOOSE_END else 0) + 1
    return np.r_[i[0] + before, i, i[-1] + after], np.r_[j[0] + before, j, j[-1] + after]


def best_moves(cells: "sparse.coo_array", gains: Float[np.ndarray, " cells"]) -> Moves:
    """The merge that gains most, if only these cells may be matched and gaps are free."""
    i, j = heaviest_chain(cells.row, cells.col, gains)
    return moves_of(*with_loose_ends(i, j, *cells.shape), *cells.shape)


class EvidenceMerger(Merger[Group]):
    """A match of two columns earns the evidence for the pairs of their residues."""

    def __init__(
        self, evidence: SparseEvidence, gap_weight: float, table: DistanceTable | None, tuning: MergingTuning
    ) -> None:
        """With a `table`, columns of like letters earn more."""
        self._evidence = evidence
        self._table = table
        self._tuning = tuning
        self._core = evidence.core
        # Where gaps earn something, a pair of residues must be this sure to be matched.
        self._threshold = gap_weight / (1 + 2 * gap_weight)
        self._likeness_weight = float(
            np.interp(np.log(len(self._core)), np.log(tuning.likeness_rows), tuning.likeness_weights)
        )

    def leaf(self, row: int) -> Group:
        return Group.of_row(self._core.residues_of(row))

    def _composition(self, group: Group) -> Float[np.ndarray, "columns letters"]:
        letters = len(self._core.alphabet.letters)
        codes = group.columns * (letters + 1) + np.minimum(self._core.symbols[group.residues], letters)
        counts = np.bincount(codes, minlength=(group.columns.max() + 1) * (letters + 1)).reshape(-1, letters + 1)
        return (counts[:, :letters] / counts.sum(1)[:, None]).astype(np.float32)

    def merge(self, x: Group, y: Group, above_x: float = 0, above_y: float = 0) -> tuple[Group, Merge]:
        sums = self._evidence.between(x, y)
        gains = sums.data.copy()
        if self._table:
            # Two columns as wholes say a little more than their pairs do.
            scores_x = self._composition(x) @ self._table.distant_log_odds
            likeness = np.einsum("ca,ca->c", scores_x[sums.row], self._composition(y)[sums.col])
            gains = gains * np.exp(self._likeness_weight * likeness)
        gains -= self._threshold * np.bincount(x.columns)[sums.row] * np.bincount(y.columns)[sums.col]
        moves = best_moves(sums, gains)
        return x.merged(y, moves), Merge(moves)

    def refined(self, columns: Columns, tree: Tree) -> Columns:
        """The two sides of the tree's top branches are merged again, and then random halves."""
        rows = np.arange(len(self._core))
        children = children_of(tree)
        below: list[Rows] = []
        for node, pair in enumerate(children):
            below.append(np.concatenate([below[child] for child in pair]) if pair else np.array([node]))
        halves = [below[child] for pair in children[-self._tuning.refined_nodes - 1 : -1] for child in pair]
        rng = np.random.default_rng(0)
        for _ in range(min(self._tuning.random_splits, 2 ** len(rows))):
            halves.append(rng.permutation(rows)[: rng.integers(1, len(rows) // 2 + 1)])

        columns = columns.copy()
        for done, half in enumerate(halves):
            progress("refining", done, len(halves))
            x, y = self._core.residues_of(half), self._core.residues_of(np.setdiff1d(rows, half))
            merged, _ = self.merge(Group(x, compacted(columns[x])), Group(y, compacted(columns[y])))
            columns[merged.residues] = merged.columns
        return columns
