"""The evidence of all pairs of a core, made consistent.

If x matches z and z matches y, that is evidence that x matches y (Do et al. 2005). Some sequences, the hubs, are
compared with all others. So a pair that holds no hub has such paths, and need not be compared itself.
"""

import itertools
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

_SMALLEST_EVIDENCE = 0.01  # A smaller mean over paths costs time and changes nothing.
# A large family's weakest matches are left out of the paths, at each of these in turn, until the products are few.
_PATH_CUTOFFS = (0.03, 0.05, 0.08, 0.12, 0.2)
_MOST_PATH_PRODUCTS = 3e7
_ROWS_AT_ONCE = 4  # The paths of at least this many rows are one piece of work for a core,
_MOST_PIECES_OF_WORK = 8  # and there are about this many pieces, since each copies a part of the matrix.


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
        self._add_paths(compared, np.arange(len(compared)), power)
        if core.alphabet == PROTEIN:
            self._add_paths(~np.eye(len(compared), dtype=bool), hubs, power)

    def _hubs_reaching(self, hubs: Rows) -> Float[np.ndarray, " residues"]:
        """The share of the hubs that do not end short of each residue. The others say nothing about it."""
        owners, starts = self.core.owners, self.core.starts
        reaching = np.ones(self._size, np.float32)
        for hub in hubs:
            matched = appended(0, self._direct[starts[hub] : starts[hub + 1]].sum(0).cumsum(dtype=float))
            before, after = matched[1:] - matched[starts[owners]], matched[starts[owners + 1]] - matched[:-1]
            reaching += (np.minimum(before, after) > 0.5) | (owners == hub)
        return reaching / (len(hubs) + 1)

    def _scaled(
        self, rows: "sparse.csr_array", residues: Residues, by_pair: Float[np.ndarray, "rows rows"]
    ) -> "sparse.csr_array":
        """The matrix's `rows` for these residues, times a factor for each pair of sequences."""
        owners = self.core.owners
        scaled = rows.copy()
        scaled.data *= by_pair[owners[residues].repeat(np.diff(rows.indptr)), owners[rows.indices]]
        return scaled

    def _add_paths(self, is_known: Bool[np.ndarray, "rows rows"], thirds: Rows, power: float) -> None:
        """Each match gets the mean over the paths through the `thirds` and the direct one, which counts twice.

        A step of a path weighs the likeness of its two sequences to this `power`.
        """
        from scipy import sparse

        owners, starts = self.core.owners, self.core.starts
        steps = is_known.astype(np.float32)
        if power:
            steps *= (1 + _SMALLEST_EVIDENCE - self.unlikeness()) ** power
        totals = np.maximum(steps[:, thirds] @ steps[thirds] + 2 * steps**2, 1e-12)
        direct = self._scaled(self.matrix, np.arange(self._size), 2 * steps**2)
        residues = self.core.residues_of(thirds)
        from_thirds = self.matrix[residues]
        for cutoff in _PATH_CUTOFFS:
            if np.square(np.diff(from_thirds.indptr), dtype=float).sum() < _MOST_PATH_PRODUCTS:
                break
            from_thirds.data[from_thirds.data < cutoff] = 0
            from_thirds.eliminate_zeros()
        from_thirds = self._scaled(from_thirds, residues, steps)
        to_thirds = from_thirds.T.tocsr()
        # Most sums are far too small. This bound drops those before their means are worked out.
        least_sums = (_SMALLEST_EVIDENCE * totals.min(1)[owners] * self._reach).astype(np.float32)

        rows_at_once = max(_ROWS_AT_ONCE, len(steps) // _MOST_PIECES_OF_WORK)

        def of_rows(first: int) -> tuple[np.ndarray, ...]:
            """With the later rows."""
            start, stop = starts[first], starts[min(first + rows_at_once, len(steps))]
            # The direct matches are paths too, whose first step stays where it is.
            first_steps = sparse.hstack(
                [to_thirds[start:stop], sparse.identity(stop - start, np.float32, "csr")], "csr"
            )
            second_steps = sparse.vstack([from_thirds, direct[start:stop]], "csr")
            later = starts[owners[start:stop] + 1]
            i, j, sums = large_products(first_steps, second_steps, later, least_sums[start:stop])
            i += np.int32(start)
            means = sums / (totals[owners[i], owners[j]] * np.maximum(self._reach[i], self._reach[j]))
            kept = means > _SMALLEST_EVIDENCE
            return means[kept], i[kept], j[kept]

        progress("weighing the pairs' evidence")
        means, i, j = map(np.concatenate, zip(*parallel_map(of_rows, range(0, len(steps), rows_at_once))))
        upper = sparse.csr_array(
            (means, j, np.searchsorted(i, np.arange(self._size + 1)).astype(np.int32)), self.matrix.shape
        )
        self.matrix = upper + upper.T

    def unlikeness(self) -> Float[np.ndarray, "rows rows"]:
        """For each pair, 1 less the share of the shorter sequence that it is expected to get right."""
        owners, lengths = self.core.owners, self.core.lengths
        bounds = self.matrix.indptr[self.core.starts]
        right = [
            np.bincount(owners[self.matrix.indices[start:stop]], self.matrix.data[start:stop] ** 2, len(lengths))
            for start, stop in itertools.pairwise(bounds)
        ]
        return 1 - np.array(right) / np.minimum.outer(lengths, lengths)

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
        return matched.reshape(-1, count), np.where(self._compared, self.unlikeness(), np.inf)[owners[residues]]


def _aligned_sums(matrix: "sparse.csr_array", columns: Columns) -> Float[np.ndarray, " residues"]:
    is_aligned = np.repeat(columns, np.diff(matrix.indptr)) == columns[matrix.indices]
    return np.diff(appended(0, np.cumsum(matrix.data * is_aligned, dtype=float))[matrix.indptr])
