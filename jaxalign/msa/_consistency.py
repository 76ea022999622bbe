"""The evidence of all pairs of a small family, and the alignment that agrees best with it.

If x matches z and z matches y, that is evidence that x matches y (Do et al. 2005). Some sequences, the hubs, are
compared with all others. So a pair that holds no hub has such paths, and need not be compared itself.
"""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._messages import progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import DELETE, INSERT
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._tree import Tree, children_of
from jaxalign.dp._chain import heaviest_chain
from jaxalign.msa._columns import Columns, compacted, moves_of, present_of, with_ends_matched
from jaxalign.msa._evidence import Matches, PairEvidence

if TYPE_CHECKING:
    from scipy import sparse

Residues = Int[np.ndarray, " residues"]
Rows = Int[np.ndarray, " rows"]

_SMALLEST = 0.01
# Between these numbers of rows, the likeness of two columns gains weight: it is a mean over more residues.
_LIKENESS_ROWS = (10, 100)
_LIKENESS_WEIGHTS = (0.4, 1.0)
_TOP_NODES = 10
_RANDOM_SPLITS = 8
_ROWS_AT_ONCE = 4
# A large family's weakest matches are left out of the paths, until those are few enough.
_CUTOFFS = (0.03, 0.05, 0.08, 0.12, 0.2)
_MOST_PRODUCTS = 3e7


class Consistency:
    """For all the sequences of `evidence`.

    Args:
        compared: which pairs have `matches`.
    """

    def __init__(
        self, evidence: PairEvidence, matches: Matches, compared: Bool[np.ndarray, "rows rows"], hubs: Rows
    ) -> None:
        from scipy import sparse

        self._evidence = evidence
        self._size = len(evidence.owners)
        upper = sparse.csr_array((matches.probability, (matches.first, matches.second)), (self._size,) * 2)
        self._compared = compared
        self._direct = self.matrix = upper + upper.T
        self._reach = self._hubs_reaching(hubs)
        # In a large family most paths between two relatives lead through rows that are far from both.
        power = 1 - len(hubs) / len(compared)
        self._add_paths(compared, np.arange(len(compared)), power)
        if evidence.sequences.alphabet == PROTEIN:
            self._add_paths(~np.eye(len(compared), dtype=bool), hubs, power)

    def _hubs_reaching(self, hubs: Rows) -> Float[np.ndarray, " residues"]:
        """The share of the hubs that do not end short of each residue. The others say nothing about it."""
        owners, starts = self._evidence.owners, self._evidence.starts
        reaching = np.ones(self._size, np.float32)
        for hub in hubs:
            matched = np.append(0, self._direct[starts[hub] : starts[hub + 1]].sum(0).cumsum(dtype=float))
            before, after = matched[1:] - matched[starts[owners]], matched[starts[owners + 1]] - matched[:-1]
            reaching += (np.minimum(before, after) > 0.5) | (owners == hub)
        return reaching / (len(hubs) + 1)

    def _scaled(
        self, rows: "sparse.csr_array", residues: Residues, by_pair: Float[np.ndarray, "rows rows"]
    ) -> "sparse.csr_array":
        """The matrix's `rows` for these residues, times a factor for each pair of sequences."""
        owners = self._evidence.owners
        scaled = rows.copy()
        scaled.data *= by_pair[owners[residues].repeat(np.diff(rows.indptr)), owners[rows.indices]]
        return scaled

    def _add_paths(self, is_known: Bool[np.ndarray, "rows rows"], thirds: Rows, power: float) -> None:
        """Each match gets the mean over the paths through the `thirds` and the direct one, which counts twice.

        A step of a path weighs the likeness of its two sequences to this `power`.
        """
        from scipy import sparse

        owners, starts = self._evidence.owners, self._evidence.starts
        steps = ((1 + _SMALLEST - self.unlikeness()) ** power * is_known).astype(np.float32)
        totals = np.maximum(steps[:, thirds] @ steps[thirds] + 2 * steps**2, 1e-12)
        direct = self._scaled(self.matrix, np.arange(self._size), 2 * steps**2)
        residues = self._evidence.residues_of(thirds)
        from_thirds = self.matrix[residues]
        for cutoff in _CUTOFFS:
            if np.square(np.diff(from_thirds.indptr), dtype=float).sum() < _MOST_PRODUCTS:
                break
            from_thirds.data[from_thirds.data < cutoff] = 0
            from_thirds.eliminate_zeros()
        from_thirds = self._scaled(from_thirds, residues, steps)
        to_thirds = from_thirds.T.tocsr()

        def of_rows(first: int) -> tuple[np.ndarray, ...]:
            """With the later rows."""
            start, stop = starts[first], starts[min(first + _ROWS_AT_ONCE, len(steps))]
            sums = (to_thirds[start:stop] @ from_thirds[:, start:] + direct[start:stop, start:]).tocoo()
            i, j = sums.row + np.int32(start), sums.col + np.int32(start)
            means = sums.data / (totals[owners[i], owners[j]] * np.maximum(self._reach[i], self._reach[j]))
            kept = (means > _SMALLEST) & (owners[i] < owners[j])
            return means[kept], i[kept], j[kept]

        progress("weighing the pairs' evidence")
        means, i, j = map(np.concatenate, zip(*parallel_map(of_rows, range(0, len(steps), _ROWS_AT_ONCE))))
        upper = sparse.csr_array((means, (i, j)), self.matrix.shape)
        self.matrix = upper + upper.T

    def between(self, x: Residues, of_x: Columns, y: Residues, of_y: Columns) -> "sparse.coo_array":
        """For each two columns, the sum over the pairs of their residues."""
        from scipy import sparse

        if len(x) > len(y):
            return self.between(y, of_y, x, of_x).T

        def membership(residues: Residues, columns: Columns) -> sparse.csr_array:
            shape = (columns.max(initial=-1) + 1, self._size)
            return sparse.csr_array((np.ones(len(residues), np.float32), (columns, residues)), shape)

        return (membership(x, of_x) @ self.matrix @ membership(y, of_y).T).tocoo()

    def _composition(self, residues: Residues, columns: Columns) -> Float[np.ndarray, "columns letters"]:
        letters = len(self._evidence.table.distant_log_odds)
        codes = columns * (letters + 1) + np.minimum(self._evidence.symbols[residues], letters)
        counts = np.bincount(codes, minlength=(columns.max() + 1) * (letters + 1)).reshape(-1, letters + 1)
        return (counts[:, :letters] / counts.sum(1)[:, None]).astype(np.float32)

    def _merge(self, columns: Columns, first: Rows, second: Rows, threshold: float) -> None:
        """Aligns two groups of rows with each other, in place. A pair of residues costs `threshold`."""
        x, y = self._evidence.residues_of(first), self._evidence.residues_of(second)
        of_x, of_y = compacted(columns[x]), compacted(columns[y])
        sums = self.between(x, of_x, y, of_y)
        # Two columns as wholes say a little more than their pairs do.
        log_odds = self._evidence.table.distant_log_odds
        letters_x, letters_y = self._composition(x, of_x), self._composition(y, of_y)
        likeness = np.einsum("ca,ca->c", (letters_x @ log_odds)[sums.row], letters_y[sums.col])
        weight = float(np.interp(np.log(len(self._compared)), np.log(_LIKENESS_ROWS), _LIKENESS_WEIGHTS))
        gains = sums.data * np.exp(weight * likeness)
        gains -= threshold * np.bincount(of_x)[sums.row] * np.bincount(of_y)[sums.col]
        moves = moves_of(*with_ends_matched(*heaviest_chain(sums.row, sums.col, gains), *sums.shape), *sums.shape)
        columns[x] = np.flatnonzero(moves != INSERT)[of_x]
        columns[y] = np.flatnonzero(moves != DELETE)[of_y]

    def progressive(self, tree: Tree, threshold: float) -> Columns:
        """For a binary tree whose tips come first."""
        columns = np.arange(self._size) - self._evidence.starts[self._evidence.owners]
        below: list[Rows] = []
        for node, children in enumerate(children_of(tree)):
            below.append(np.concatenate([below[child] for child in children]) if children else np.array([node]))
            if children:
                self._merge(columns, below[children[0]], below[children[1]], threshold)
        return columns

    def refined(self, columns: Columns, tree: Tree, threshold: float) -> Columns:
        """The two sides of the tree's top branches are aligned again, and then random halves."""
        columns = columns.copy()
        rows = np.arange(len(self._evidence.lengths))
        below: list[Rows] = []
        for node, children in enumerate(children_of(tree)):
            below.append(np.concatenate([below[child] for child in children]) if children else rows[node : node + 1])
        rng = np.random.default_rng(0)
        groups = [below[child] for children in children_of(tree)[-_TOP_NODES - 1 : -1] for child in children]
        groups += [
            rng.permutation(rows)[: rng.integers(1, len(rows) // 2 + 1)]
            for _ in range(min(_RANDOM_SPLITS, 2 ** len(rows)))
        ]
        for done, group in enumerate(groups):
            progress("refining", done, len(groups))
            self._merge(columns, group, np.setdiff1d(rows, group), threshold)
        return columns

    def unlikeness(self) -> Float[np.ndarray, "rows rows"]:
        """For each pair, 1 less the share of the shorter sequence that it is expected to get right."""
        owners, lengths = self._evidence.owners, self._evidence.lengths
        cells = self.matrix.tocoo()
        right = np.bincount(owners[cells.row] * len(lengths) + owners[cells.col], cells.data**2, len(lengths) ** 2)
        return 1 - right.reshape(len(lengths), -1) / np.minimum.outer(lengths, lengths)

    def support(self, columns: Columns) -> Float[np.ndarray, " residues"]:
        """For each residue, the mean evidence for its matches with the others in its column."""
        return _aligned_sums(self.matrix, columns) / np.maximum(np.bincount(columns)[columns] - 1, 1)

    def direct_support(self, columns: Columns) -> Float[np.ndarray, " residues"]:
        """The same from the posteriors themselves, over the pairs that were compared."""
        others = self._compared.astype(np.float32) @ present_of(columns, self._evidence.lengths).astype(np.float32)
        return _aligned_sums(self._direct, columns) / np.maximum(others[self._evidence.owners, columns], 1)


def _aligned_sums(matrix: "sparse.csr_array", columns: Columns) -> Float[np.ndarray, " residues"]:
    is_aligned = np.repeat(columns, np.diff(matrix.indptr)) == columns[matrix.indices]
    return np.diff(np.append(0, np.cumsum(matrix.data * is_aligned, dtype=float))[matrix.indptr])
