"""The evidence of all pairs of a core, made consistent.

If x matches z and z matches y, that is evidence that x matches y (Do et al. 2005). Some sequences, the hubs, are
compared with all others. So a pair that holds no hub has such paths, and need not be compared itself.
"""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from jaxalign._runtime._messages import progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._arrays import appended
from jaxalign.dp._products import large_products
from jaxalign.msa._columns import Columns, Group, Residues, Rows, present_of
from jaxalign.msa._members import Members
from jaxalign.msa.evidence._source import Evidence, Matches

if TYPE_CHECKING:
    from scipy import sparse

ByRows = Float[np.ndarray, "rows rows"]

_SMALLEST_EVIDENCE = 0.01  # A smaller mean over paths costs time and changes nothing.
# A large family's weakest matches are left out of the paths, at each of these in turn, until the products are few.
_PATH_CUTOFFS = (0.03, 0.05, 0.08, 0.12, 0.2)
_MOST_PATH_PRODUCTS = 3e7
_ROWS_AT_ONCE = 4  # The paths of at least this many rows are one piece of work for a core,
_MOST_PIECES_OF_WORK = 8  # and there are at most this many pieces, since each copies a part of the matrix.


class SparseEvidence:
    """For each two residues of a core, the probability that they are homologous."""

    def __init__(self, core: Members, matrix: "sparse.csr_array") -> None:
        self.core = core
        self.matrix = matrix
        self._size = len(core.owners)

    def between(self, x: Group, y: Group) -> "sparse.coo_array":
        """For each two columns, the sum over the pairs of their residues."""
        from scipy import sparse

        if len(x.residues) > len(y.residues):
            return self.between(y, x).T

        # Both are written row by row, which spares SciPy its conversions.
        ones = np.ones(len(y.residues), np.float32)
        residues = x.residues[np.argsort(x.columns, kind="stable")].astype(np.int32)
        starts = appended(0, np.bincount(x.columns).cumsum()).astype(np.int32)
        columns_of_x = sparse.csr_array((ones[: len(residues)], residues, starts), (len(starts) - 1, self._size))

        column_of = np.full(self._size, -1, np.int32)
        column_of[y.residues] = y.columns
        is_in_y = column_of >= 0
        starts = appended(np.int32(0), is_in_y.cumsum(dtype=np.int32))
        columns_of_y = sparse.csr_array((ones, column_of[is_in_y], starts), (self._size, y.columns.max(initial=-1) + 1))
        return (columns_of_x @ self.matrix @ columns_of_y).tocoo(copy=False)

    def support(self, columns: Columns) -> Float[np.ndarray, " residues"]:
        """For each residue, the mean evidence for its matches with the others in its column."""
        return _aligned_sums(self.matrix, columns) / np.maximum(np.bincount(columns)[columns] - 1, 1)


class Consistency(SparseEvidence):
    """For all the rows of `core`.

    Args:
        compared: which pairs have `matches`.
        source: of the matches.

    Attributes:
        unlikeness: for each pair, 1 less the share of the shorter sequence that it is expected to get right.
    """

    def __init__(
        self, core: Members, matches: Matches, compared: Bool[np.ndarray, "rows rows"], hubs: Rows, source: Evidence
    ) -> None:
        from scipy import sparse

        upper = sparse.csr_array((matches.probability, (matches.first, matches.second)), (len(core.owners),) * 2)
        super().__init__(core, upper + upper.T)
        self.table = source.table
        self.is_learned = source.is_learned
        self._compared = compared
        self._direct = self.matrix
        self._reach = self._hubs_reaching(hubs)
        # In a large family most paths between two relatives lead through rows that are far from both.
        power = 1 - len(hubs) / len(compared)
        upper = self._with_paths(upper, self._direct.copy(), compared, np.arange(len(compared)), power)
        if core.alphabet == PROTEIN:
            residues = core.residues_of(hubs)
            from_hubs = upper[residues] + upper[:, residues].T
            upper = self._with_paths(upper, from_hubs, ~np.eye(len(compared), dtype=bool), hubs, power)
        self.unlikeness = self._unlikeness_in(upper)
        self.matrix = upper + upper.T

    def _hubs_reaching(self, hubs: Rows) -> Float[np.ndarray, " residues"]:
        """The share of the hubs that do not end short of each residue. The others say nothing about it."""
        owners, starts = self.core.owners, self.core.starts
        reaching = np.ones(self._size, np.float32)
        for hub in hubs:
            matched = appended(0, self._direct[starts[hub] : starts[hub + 1]].sum(0).cumsum(dtype=float))
            before, after = matched[1:] - matched[starts[owners]], matched[starts[owners + 1]] - matched[:-1]
            reaching += (np.minimum(before, after) > 0.5) | (owners == hub)
        return reaching / (len(hubs) + 1)

    def _by_entry(self, matrix: "sparse.csr_array", rows: Rows, by_pair: ByRows) -> Float[np.ndarray, " entries"]:
        """The number for each entry's pair of sequences. The matrix has the residues of these `rows`."""
        bounds = matrix.indptr[appended(0, self.core.lengths[rows].cumsum())]
        by_row = zip(by_pair[rows], np.split(matrix.indices, bounds[1:-1]))
        return np.concatenate([numbers.repeat(self.core.lengths).take(columns) for numbers, columns in by_row])

    def _with_paths(
        self,
        upper: "sparse.csr_array",
        from_thirds: "sparse.csr_array",
        is_known: Bool[np.ndarray, "rows rows"],
        thirds: Rows,
        power: float,
    ) -> "sparse.csr_array":
        """Each match gets the mean over the paths through the `thirds` and the direct one, which counts twice.

        Args:
            upper: each residue's matches in later rows. So has the result.
            from_thirds: all the matches of the residues of the `thirds`. It is written over.
            power: a step of a path weighs the likeness of its two sequences to this power.
        """
        from scipy import sparse

        owners, starts = self.core.owners, self.core.starts
        steps = is_known.astype(np.float32)
        if power:
            steps *= (1 + _SMALLEST_EVIDENCE - self._unlikeness_in(upper)) ** power
        totals = np.maximum(steps[:, thirds] @ steps[thirds] + 2 * steps**2, 1e-12)
        for cutoff in _PATH_CUTOFFS:
            if np.square(np.diff(from_thirds.indptr), dtype=float).sum() < _MOST_PATH_PRODUCTS:
                break
            from_thirds.data *= from_thirds.data >= cutoff
            from_thirds.eliminate_zeros()
        from_thirds.data *= self._by_entry(from_thirds, thirds, steps)
        to_thirds = from_thirds.T.tocsr()
        # Most sums are far too small. This bound drops those before their means are worked out.
        least_sums = (_SMALLEST_EVIDENCE * totals.min(1)[owners] * self._reach).astype(np.float32)

        def of_rows(rows: Rows) -> "sparse.csr_array":
            own = slice(starts[rows[0]], starts[rows[-1] + 1])
            direct = upper[own]
            direct.data *= self._by_entry(direct, rows, 2 * steps**2)
            # The direct matches are paths too, whose first step stays where it is.
            first_steps = sparse.hstack([to_thirds[own], sparse.identity(direct.shape[0], np.float32, "csr")], "csr")
            second_steps = sparse.vstack([from_thirds, direct], "csr")
            means = large_products(first_steps, second_steps, starts[owners[own] + 1], least_sums[own])
            reach = np.maximum(self._reach[own].repeat(np.diff(means.indptr)), self._reach.take(means.indices))
            means.data /= self._by_entry(means, rows, totals) * reach
            means.data *= means.data > _SMALLEST_EVIDENCE
            means.eliminate_zeros()
            return means

        progress("weighing the pairs' evidence")
        pieces = np.array_split(np.arange(len(steps)), np.clip(len(steps) // _ROWS_AT_ONCE, 1, _MOST_PIECES_OF_WORK))
        return sparse.vstack(parallel_map(of_rows, pieces), "csr")

    def _unlikeness_in(self, upper: "sparse.csr_array") -> ByRows:
        starts, lengths = self.core.starts, self.core.lengths

        def expected_right(row: int) -> Float[np.ndarray, " rows"]:
            own = slice(*upper.indptr[starts[row : row + 2]])
            return np.bincount(self.core.owners.take(upper.indices[own]), upper.data[own] ** 2, len(lengths))

        right = np.array(list(map(expected_right, range(len(lengths)))))
        return 1 - (right + right.T) / np.minimum.outer(lengths, lengths)

    def direct_support(self, columns: Columns) -> Float[np.ndarray, " residues"]:
        """The same from the posteriors themselves, over the pairs that were compared."""
        others = self._compared.astype(np.float32) @ present_of(columns, self.core.lengths).astype(np.float32)
        return _aligned_sums(self._direct, columns) / np.maximum(others[self.core.owners, columns], 1)

    def direct_matches(
        self, residues: Residues
    ) -> tuple[Float[np.ndarray, "residues rows"], Float[np.ndarray, "residues rows"]]:
        """The posterior that each has a match in each row, and the two rows' unlikeness (infinite if not compared)."""
        owners, count = self.core.owners, len(self.core)
        cells = self._direct[residues].tocoo()
        matched = np.bincount(cells.row * count + owners[cells.col], cells.data, len(residues) * count)
        return matched.reshape(-1, count), np.where(self._compared, self.unlikeness, np.inf)[owners[residues]]


def _aligned_sums(matrix: "sparse.csr_array", columns: Columns) -> Float[np.ndarray, " residues"]:
    is_aligned = np.repeat(columns, np.diff(matrix.indptr)) == columns[matrix.indices]
    return np.diff(appended(0, np.cumsum(matrix.data * is_aligned, dtype=float))[matrix.indptr])
