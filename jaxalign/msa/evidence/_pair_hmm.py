"""Evidence from the posteriors of a pair HMM."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._parallel import once, parallel_map
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences
from jaxalign.dp._posteriors import SparseMatches, sparse_matches
from jaxalign.models._model import AnyModel
from jaxalign.models._weights import Layout, Weights, in_float32
from jaxalign.models.structures._family_pairs import family_pairs_model
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa.evidence._source import (
    CERTAIN_LOG_ODDS,
    LEAST_SIGNIFICANCE,
    PAIRS_AT_ONCE,
    SMALLEST_POSTERIOR,
    ByPair,
    Comparison,
    Matches,
)
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.pairwise._banding import LARGEST_UNBANDED, THRESHOLD, BandFinder, for_sums
from jaxalign.pairwise._host_weights import weights_at
from jaxalign.pairwise._lattice import chain_lattice
from jaxalign.pairwise._pairs import Batch, PairFunction, Pairs
from jaxalign.pairwise._placement import go_to_a_gpu

# The times at which pairs are compared. A pair takes the nearest, so the model is solved only this often.
TIMES = np.array([0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.65, 0.9, 1.2, 1.6, 2.1])
_MATCHES_FOR_EACH_RESIDUE = 8  # the room that is kept for a pair's likely matches
_CELLS_AROUND_A_PAIR = 5000  # What is done for a pair outside the kernel takes as long as this many cells.
_CERTAIN_FOR_EACH_RESIDUE = 0.2  # A long protein's composition alone may earn up to this many nats.
_NO_MATCHES = 2.0  # a threshold that no posterior reaches, which spares the pass backward


def place_in_grid(times: ByPair) -> Rows:
    return np.searchsorted(np.sqrt(TIMES[1:] * TIMES[:-1]), times)


def likely_matches(lattice: dp.Lattice, threshold: Array) -> SparseMatches:
    return sparse_matches(lattice, threshold, _MATCHES_FOR_EACH_RESIDUE * lattice.shape[0])


def as_many_as_fit(
    find: Callable[[np.ndarray], SparseMatches], shape: tuple[int, ...] = (), least: float = SMALLEST_POSTERIOR
) -> SparseMatches:
    """`find` takes a threshold for each pair. One with too many matches gets a threshold at which they must fit."""
    thresholds = np.full(shape, least, np.float32)
    found = find(thresholds)
    too_many = np.flatnonzero(found.count > found.i.shape[-1])
    thresholds.flat[too_many] = 1 / _MATCHES_FOR_EACH_RESIDUE
    return find(thresholds) if len(too_many) else found


def _likely(
    layout: Layout, weights: Weights, x: Sequences, y: Sequences, threshold: Array, *band: dp.Band
) -> SparseMatches:
    return likely_matches(chain_lattice(layout, weights, x, y, *band), threshold)


class PairHmm(NamedTuple):
    """A model, solved at each of the `TIMES`."""

    layout: Layout
    weights: Weights
    table: DistanceTable

    @classmethod
    def of(cls, model: AnyModel, table: DistanceTable | None = None) -> "PairHmm":
        weights = in_float32(weights_at(model, TIMES * model.alphabet._width, True))
        return cls(model._layout(), weights, table or DistanceTable(model))


@once
def hmm_of_proteins(_in_float64: bool) -> PairHmm:
    """It is the same for every family."""
    return PairHmm.of(family_pairs_model())


class PairHmmEvidence:
    """An `Evidence`, under a model with free ends."""

    is_learned = False

    def __init__(self, hmm: PairHmm, max_cells: float, members: Members) -> None:
        self._members = members
        self._max_cells = max_cells
        self._layout = hmm.layout
        self._weights = hmm.weights
        self.table = hmm.table

    def about(self, members: Members) -> "PairHmmEvidence":
        return PairHmmEvidence(PairHmm(self._layout, self._weights, self.table), self._max_cells, members)

    def under(self, model: AnyModel) -> "PairHmmEvidence":
        return PairHmmEvidence(PairHmm.of(model, self.table), self._max_cells, self._members)

    def cost(self, lengths: Rows, other: float) -> Float[np.ndarray, " rows"]:
        return np.minimum(lengths * other, LARGEST_UNBANDED) + _CELLS_AROUND_A_PAIR

    def compare(self, first: Rows, second: Rows, guesses: ByPair, *, again: bool) -> Comparison:
        log_odds = np.full(len(first), -np.inf)
        matches = self._matches(first, second, guesses, np.arange(len(first)), log_odds)
        # Unsure matches are mostly of unrelated stretches, so they count for little.
        symbols = self._members.symbols[matches.first], self._members.symbols[matches.second]
        distances = self.table.of_matches(matches.pair, *symbols, matches.probability**2, len(first))
        is_off = abs(self._place(distances) - self._place(guesses)) > 1
        if again and is_off.any():
            redone = self._matches(first, second, distances, np.flatnonzero(is_off), log_odds)
            matches = Matches.joined([matches.only(~is_off[matches.pair]), redone])
        return Comparison(matches, log_odds, distances)

    def significance(self, first: Rows, second: Rows, log_odds: ByPair, distances: ByPair) -> ByPair:
        """Unrelated sequences score well if their compositions are alike. So they do if one is read backwards."""
        lengths = self._members.lengths
        shorter = np.minimum(lengths[first], lengths[second]) * (self._members.alphabet == PROTEIN)
        certain = np.maximum(CERTAIN_LOG_ODDS, _CERTAIN_FOR_EACH_RESIDUE * shorter)
        weak = np.flatnonzero((log_odds > LEAST_SIGNIFICANCE) & (log_odds < certain))
        chance = np.zeros(len(log_odds))
        if len(weak):
            sequences = self._members.sequences[appended(first[weak], second[weak])]
            letters = np.array(sequences.letters)
            for row, length in zip(letters[len(weak) :], sequences.lengths[len(weak) :]):
                row[:length] = row[:length][::-1]
            backwards = Sequences(letters, sequences.lengths, sequences.alphabet)
            control = self.about(Members(backwards, [""] * len(letters)))
            rows = np.arange(len(weak))
            by_chance = np.full(len(weak), -np.inf)
            control._matches(rows, rows + len(weak), distances[weak], rows, by_chance, _NO_MATCHES)
            chance[weak] = by_chance
        return log_odds - chance.clip(0)

    def _place(self, times: ByPair) -> Rows:
        return place_in_grid(times / self._members.alphabet._width)

    def _matches(
        self,
        first: Rows,
        second: Rows,
        times: ByPair,
        wanted: Rows,
        log_odds: ByPair,
        least: float = SMALLEST_POSTERIOR,
    ) -> Matches:
        """Those of the `wanted` pairs whose posterior is above `least`. The pairs' `log_odds` are filled in too."""
        lengths = self._members.lengths
        is_long = (lengths[first] * lengths[second] > LARGEST_UNBANDED)[wanted]
        parts = []
        for is_banded in (False, True):
            which = wanted[is_long == is_banded]
            for start in range(0, len(which), PAIRS_AT_ONCE):
                some = which[start : start + PAIRS_AT_ONCE]
                for part, pairs, odds in self._by_batch(first[some], second[some], times[some], is_banded, least):
                    parts.append(part._replace(pair=some[part.pair].astype(np.int32)))
                    log_odds[some[pairs]] = odds
        return Matches.joined(parts)

    def _by_batch(
        self, first: Rows, second: Rows, times: ByPair, is_banded: bool, least: float
    ) -> list[tuple[Matches, Rows, ByPair]]:
        """For each batch: its matches, its pairs and their log odds."""
        members = self._members
        grid = self._place(times)
        function = PairFunction(_likely, (self._layout,))

        def run(batch: Batch) -> tuple[Matches, Rows, ByPair]:
            places = batch.rows(grid)
            weights = jax.tree.map(lambda array: array[places], self._weights)
            try:
                band = [self._band(batch, weights)] if is_banded else []
            except InputError:  # The two are unrelated, or on opposite strands.
                return Matches.joined([]), batch.indices, np.array([-np.inf])
            found = as_many_as_fit(
                lambda thresholds: batch.compute(function, weights, thresholds, *band), (batch.size,), least
            )
            pair = np.repeat(batch.indices, found.count)
            i, j, p = (np.concatenate([row[:count] for row, count in zip(a, found.count)]) for a in found[2:])
            i += members.starts[first[pair]].astype(np.int32)
            j += members.starts[second[pair]].astype(np.int32)
            return Matches(pair, i, j, p), batch.indices, np.asarray(found.log_partition)

        x, y = members.sequences[first], members.sequences[second]
        pairs = Pairs(self._layout, x, y, singly=is_banded, in_lanes=True)
        at_first_time = functools.partial(jax.tree.map, lambda array: array[0], self._weights)
        on_the_gpu = not is_banded and go_to_a_gpu(self._layout, at_first_time, x, y)
        return parallel_map(run, pairs.batches(on_the_gpu=on_the_gpu))

    def _band(self, batch: Batch, weights: Weights) -> dp.Band:
        return for_sums(BandFinder(batch, THRESHOLD, self._max_cells, warns=False).rough(self._layout, weights))
