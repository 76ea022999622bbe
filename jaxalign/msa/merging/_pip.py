"""Merging profiles by maximum likelihood under PIP (Maiolo et al. 2018), with the recursion of `phylo._pip`.

The likelihood is a sum over columns, less log(columns!). That term lies below each of its tangents, so a pass with a
tangent in its place is a two-dimensional DP whose value bounds the optimum from above.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import warn_unused
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE, INSERT, MATCH, Alignment, deletions_first
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences
from jaxalign.data._tips import subtree
from jaxalign.data._tree import Tree
from jaxalign.dp.dense._by_length import best_by_length
from jaxalign.estimation._result import Fit
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import parts_of
from jaxalign.msa._columns import Moves
from jaxalign.msa._on_tree import fit
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._processes import SiteProcesses
from jaxalign.msa.merging._merger import REFIT_TOLERANCE, LikelihoodMerger, Merge, padded
from jaxalign.pairwise._pairs import padded_width
from jaxalign.trees._pip import Subtree

Factor = Float[np.ndarray, "columns rank"]

_PASSES, _CLOSED, _TIE = 8, 1e-7, 1e-12


@Program
def _best_moves(_: None, x: Array, y: Array, lengths: tuple[Array, Array]) -> Array:
    emissions = (dp.Vectors(x, y), None, None)
    return dp.viterbi(dp.Lattice(tuple(dp.Move), jnp.ones((3, 3), x.dtype), emissions, lengths=lengths))[0].moves


def _tangent_pass(x: Factor, y: Factor, columns: float) -> Moves:
    """Each match saves a column, which near this length is worth a factor of that length."""
    width = padded_width(max(len(x), len(y)))
    # Of equally good merges the one whose gaps come first is taken, so that gaps of different merges meet.
    x, y = (a * (1 + _TIE * np.arange(len(a)))[:, None] for a in (x, y))
    with jax.enable_x64(True):
        moves = _best_moves(None, padded(x * columns, width), padded(y, width), (np.int32(len(x)), np.int32(len(y))))
    return moves[moves >= 0]


def _gain(x: Factor, y: Factor, moves: Moves) -> float:
    return float(np.log((x[moves[moves != INSERT] == MATCH] * y[moves[moves != DELETE] == MATCH]).sum(1)).sum())


def best_merge(x: Factor, y: Factor, cubic: bool, max_cells: float) -> tuple[Moves, float]:
    """Maximise the sum of log(x[i] @ y[j]) over the matches, less log(columns!). Also returns any shortfall."""
    if len(x) > len(y):
        moves, shortfall = best_merge(y, x, cubic, max_cells)
        return np.array([MATCH, DELETE, INSERT])[moves], shortfall
    lengths = len(y) + np.arange(len(x) + 1)
    by_length, bounds = -np.array([math.lgamma(k + 1) for k in lengths.tolist()]), np.full(len(lengths), np.inf)
    best, value, columns = np.zeros(0, int), -np.inf, 1.05 * len(y) + 0.5
    tried: set[float] = set()
    while not cubic and len(tried) < _PASSES and columns not in tried:
        tried.add(columns)
        moves = _tangent_pass(x, y, columns)
        gain = _gain(x, y, moves)
        bounds = np.minimum(bounds, gain + (lengths - len(moves)) * np.log(columns) + by_length)
        if (found := gain - math.lgamma(len(moves) + 1)) > value:
            best, value = moves, found
        if bounds.max() <= value + _CLOSED:
            return best, 0.0
        columns = float(lengths[bounds.argmax()] if len(moves) + 0.5 in tried else len(moves)) + 0.5

    depth = np.flatnonzero(bounds > value)[-1] + 1
    if len(x) * len(y) * float(depth) <= max_cells:
        moves, found = best_by_length(np.log(x @ y.T), by_length[:depth])
        return moves if found > value else best, 0.0
    if cubic:
        raise InputError(f"the cubic DP needs {len(x) ** 2 * len(y):.2g} cells; raise `max_cells`, or leave it out")
    return best, float(bounds.max() - value)


def _columns(subtree: Subtree, columns: Int[np.ndarray, " columns"]) -> Subtree:
    """-1 gives the empty column."""
    return jax.tree.map(lambda array: array[columns], subtree)


class PipMerger(LikelihoodMerger[Subtree]):
    unused = ("permanent_insertions", "max_distance", "decode", "gap_weight")

    def __init__(self, model: AnyModel, sequences: Sequences, options: AlignmentOptions) -> None:
        super().__init__(model, sequences, options)
        self._processes = SiteProcesses(model)
        ins_rate, self._del_rate = np.asarray(parts_of(model).poisson, float).tolist()
        self._mean_length = ins_rate / self._del_rate

    def refit(self, alignment: Alignment, tree: Tree, distances: Float[np.ndarray, "rows rows"]) -> Fit:
        warn_unused(["tied"] if self._options.tied else [], "under PIP")
        rows = np.flatnonzero(self._sequences.lengths)
        if 1 < len(rows) < len(alignment.rows):  # An empty sequence is missing data.
            alignment = Alignment([alignment.rows[row] for row in rows], [alignment.names[row] for row in rows])
            tree = subtree(tree, rows)
        return fit(
            self._model,
            alignment,
            tree,
            fixed=self._options.fixed,
            priors=self._options.priors,
            tolerance=REFIT_TOLERANCE,
        )

    def leaf(self, row: int) -> Subtree:
        seen = self._processes.of_sequence(self._sequences[row])
        return Subtree.of(padded(seen, len(seen) + 1), np.arange(len(seen) + 1) == len(seen))

    def _factor(self, own: Subtree, other: Subtree) -> Factor:
        """Of a match, against the two columns that it replaces."""
        root = self._processes.root
        unmatched = own.joined(_columns(other, np.array([-1]))).born_here_or_below(root)
        odds = own.partials.relative_to(unmatched.log_largest())[:-1]
        return (odds * np.sqrt(root / self._mean_length)).reshape(len(odds), root.size)

    def merge(self, x: Subtree, y: Subtree, above_x: float, above_y: float) -> tuple[Subtree, Merge]:
        root, spectrum = self._processes.root, self._processes.spectrum
        if (cells := float(len(x.is_empty) - 1) * (len(y.is_empty) - 1)) > self._options.max_cells:
            raise InputError(f"PIP takes no band, and two profiles need {cells:.2g} cells; raise `max_cells`")
        x = x.above(root, spectrum.matrices(above_x), self._del_rate * above_x)
        y = y.above(root, spectrum.matrices(above_y), self._del_rate * above_y)
        factors = self._factor(x, y), self._factor(y, x)
        moves, shortfall = best_merge(*factors, self._options.cubic, 4 * self._options.max_cells)
        moves = moves[deletions_first(moves)]

        def spread(subtree: Subtree, gap: int) -> Subtree:
            columns = np.where(moves == gap, -1, np.cumsum(moves != gap) - 1)
            return _columns(subtree, appended(columns, -1))

        merged = spread(x, INSERT).joined(spread(y, DELETE))
        return merged, Merge(moves, None, None, float(merged.log_likelihood(root, self._mean_length)), shortfall)
