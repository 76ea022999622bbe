"""Merging profiles by maximum likelihood under PIP (Maiolo et al. 2018), in the notation of `phylo._pip`.

The likelihood is a sum over columns, less log(columns!). That term lies below each of its tangents, so a pass with a
tangent in its place is a two-dimensional DP whose value bounds the optimum from above.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import warn_unused
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE, INSERT, MATCH, Alignment, deletions_first
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree
from jaxalign.dp._by_length import best_by_length
from jaxalign.fit import Fit
from jaxalign.models._model import AnyModel
from jaxalign.msa._merger import TOLERANCE, Constraints, Merge, Merger, Moves, Style, padded, spread
from jaxalign.msa._on_tree import fit, poisson_rates_of
from jaxalign.msa._processes import Partials, SiteProcesses
from jaxalign.pairwise._pairs import padded_width

Logs = Float[np.ndarray, " columns"]
Factor = Float[np.ndarray, "columns rank"]

_PASSES, _CLOSED, _TIE = 8, 1e-7, 1e-12


class _Profile(NamedTuple):
    """At a node, or at the top of its branch. Weights are in units of ins_rate / del_rate."""

    partials: Partials  # scaled, so that `SiteProcesses.totals` gives 1
    survives: Logs  # log f(v, c)
    born_below: Logs  # the log of the sum of w * f over the nodes below that can have given rise to the column
    vanishes: float  # log f(v, empty)
    traces: float  # the sum of w * (1 - f(empty)) over the nodes below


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


class PipMerger(Merger[_Profile]):
    unused = ("permanent_insertions", "max_distance", "decode", "gap_weight")

    def __init__(self, model: AnyModel, sequences: Sequences, style: Style) -> None:
        super().__init__(model, sequences, style)
        self._processes = SiteProcesses(model)
        ins_rate, self._del_rate = np.asarray(poisson_rates_of(model), float).tolist()
        self._mean_length = ins_rate / self._del_rate

    def refit(self, alignment: Alignment, tree: Tree, distances: np.ndarray, constraints: Constraints) -> Fit:
        warn_unused(["tied"] if constraints.tied else [], "under PIP")
        return fit(
            self._model, alignment, tree, fixed=constraints.fixed, priors=constraints.priors, tolerance=TOLERANCE
        )

    def _scaled(self, partials: Partials, logs: Logs) -> tuple[Partials, Logs]:
        totals = self._processes.totals(partials)
        return partials / totals[:, None, None], logs + np.log(totals)

    def leaf(self, row: int) -> _Profile:
        partials = self._processes.of_sequence(self._sequences[row])
        zeros = np.zeros(len(partials))
        return _Profile(*self._scaled(partials, zeros), zeros - np.inf, -np.inf, 0.0)

    def _above(self, profile: _Profile, length: float) -> _Profile:
        stays, lost = -self._del_rate * length, -np.expm1(-self._del_rate * length)
        return _Profile(
            self._processes.above(profile.partials, length),
            profile.survives + stays,
            np.logaddexp(profile.born_below, profile.survives + np.log(lost)),
            np.logaddexp(profile.vanishes + stays, np.log(lost)),
            profile.traces - lost * np.expm1(profile.vanishes),
        )

    def merge(self, x: _Profile, y: _Profile, above_x: float, above_y: float) -> tuple[_Profile, Merge]:
        x, y = self._above(x, above_x), self._above(y, above_y)
        if (cells := float(len(x.partials)) * len(y.partials)) > self._style.max_cells:
            raise InputError(f"PIP takes no band, and two profiles need {cells:.2g} cells; raise `max_cells`")

        def factor(own: _Profile, other: _Profile) -> Factor:
            """Of a match, against the two columns that it replaces."""
            odds = np.exp(own.survives - np.logaddexp(own.survives + other.vanishes, own.born_below))
            weights = np.sqrt(self._processes.weights[:, None] * self._processes.freqs / self._mean_length)
            return (own.partials * weights * odds[:, None, None]).reshape(len(odds), weights.size)

        moves, shortfall = best_merge(factor(x, y), factor(y, x), self._style.cubic, 4 * self._style.max_cells)
        moves = moves[deletions_first(moves)]
        partials, survives = self._scaled(
            np.multiply(*spread(moves, x.partials, y.partials, 1, 1)),
            np.add(*spread(moves, x.survives, y.survives, x.vanishes, y.vanishes)),
        )
        born_below = np.where(moves == MATCH, -np.inf, np.add(*spread(moves, x.born_below, y.born_below, 0, 0)))
        merged = _Profile(partials, survives, born_below, x.vanishes + y.vanishes, x.traces + y.traces)
        by_column = np.logaddexp(survives, born_below) + np.log(self._mean_length)
        unseen = self._mean_length * (merged.traces - np.expm1(merged.vanishes))
        return merged, Merge(
            moves, None, None, float(by_column.sum() - math.lgamma(len(moves) + 1) - unseen), shortfall
        )
