"""What pairs of a family's sequences say about which residues are homologous."""

import copy
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._sequences import Sequences
from jaxalign.dp._posteriors import SparseMatches, sparse_matches
from jaxalign.models._model import AnyModel
from jaxalign.models._weights import Layout, Weights, in_float32
from jaxalign.msa._guide import DistanceTable
from jaxalign.pairwise._banding import LARGEST_UNBANDED, THRESHOLD, BandFinder, for_sums
from jaxalign.pairwise._host_weights import weights_at
from jaxalign.pairwise._lattice import chain_lattice
from jaxalign.pairwise._pairs import Batch, PairFunction, Pairs

Rows = Int[np.ndarray, " pairs"]

SMALLEST_POSTERIOR = 0.02
MOST_PER_RESIDUE = 8
TIMES = np.array([0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.65, 0.9, 1.2, 1.6, 2.1])
_PAIRS_AT_ONCE = 4096
_CELLS_AROUND_A_PAIR = 5000  # take as long as what is done for a pair outside the kernel


class Matches(NamedTuple):
    """Likely matches of many pairs. Residues are numbered through the whole family."""

    pair: Int[np.ndarray, " matches"]
    first: Int[np.ndarray, " matches"]
    second: Int[np.ndarray, " matches"]
    probability: Float[np.ndarray, " matches"]

    def only(self, chosen: np.ndarray) -> "Matches":
        return Matches(*(array[chosen] for array in self))


class Compared(NamedTuple):
    """Some pairs, and what was found. `hubs` are the rows that were compared with all others."""

    first: Rows
    second: Rows
    matches: Matches
    log_odds: Float[np.ndarray, " pairs"]
    distances: Float[np.ndarray, " pairs"]
    hubs: Rows = np.zeros(0, int)

    def best_log_odds(self, rows: int) -> Float[np.ndarray, " rows"]:
        best = np.full(rows, -np.inf)
        for side in (self.first, self.second):
            np.maximum.at(best, side, self.log_odds)
        return best

    def mask(self, rows: int) -> Bool[np.ndarray, "rows rows"]:
        mask = np.zeros((rows, rows), bool)
        mask[self.first, self.second] = True
        return mask | mask.T


def _joined(parts: list[Matches]) -> Matches:
    none = Matches(*np.zeros((3, 0), np.int32), np.zeros(0, np.float32))  # type: ignore[call-arg]
    return Matches(*map(np.concatenate, zip(none, *parts)))


def place_in_grid(times: Float[np.ndarray, " pairs"]) -> Rows:
    return np.searchsorted(np.sqrt(TIMES[1:] * TIMES[:-1]), times)


def _likely(
    layout: Layout, weights: Weights, x: Sequences, y: Sequences, threshold: Array, *band: dp.Band
) -> SparseMatches:
    return sparse_matches(chain_lattice(layout, weights, x, y, *band), threshold, MOST_PER_RESIDUE * len(x.letters))


class PairEvidence:
    """The posteriors of any pairs of these sequences, under a model with free ends.

    Attributes:
        starts: the number of each sequence's first residue, and last the number of all.
        owners: the sequence of each residue.
        symbols: of each residue.
    """

    def __init__(self, model: AnyModel, sequences: Sequences, max_cells: float) -> None:
        self._max_cells = max_cells
        self._set_model(model)
        self._set_sequences(sequences)
        self.table = DistanceTable(model)

    def _set_model(self, model: AnyModel) -> None:
        self.model = model
        self._weights = in_float32(weights_at(model, TIMES * model.alphabet._width, True))

    def _set_sequences(self, sequences: Sequences) -> None:
        self.sequences = sequences
        self.lengths: Rows = np.asarray(sequences.lengths, int)
        self.starts = np.append(0, self.lengths.cumsum())
        self.owners = np.repeat(np.arange(len(self.lengths), dtype=np.int32), self.lengths)
        is_real = np.arange(sequences.letters.shape[1])[None] < self.lengths[:, None]
        self.symbols = sequences.alphabet._symbols[sequences.letters[is_real]].astype(np.int16)

    def of(self, rows: Rows) -> "PairEvidence":
        part = copy.copy(self)
        part._set_sequences(self.sequences[rows])
        return part

    def under(self, model: AnyModel) -> "PairEvidence":
        other = copy.copy(self)
        other._set_model(model)
        return other

    @staticmethod
    def cost(lengths: Int[np.ndarray, " rows"], other: float) -> Float[np.ndarray, " rows"]:
        """Of comparing each with a sequence of another length, in cells."""
        return np.minimum(lengths * other, LARGEST_UNBANDED) + _CELLS_AROUND_A_PAIR

    def as_rows(self, columns: Int[np.ndarray, " residues"]) -> Int[np.ndarray, "rows columns"]:
        """The symbols of an alignment, with -1 for a gap."""
        symbols = np.full((len(self.lengths), columns.max(initial=-1) + 1), -1, np.int16)
        symbols[self.owners, columns] = self.symbols
        return symbols

    def residues_of(self, rows: Rows) -> Int[np.ndarray, " residues"]:
        lengths = self.lengths[rows]
        return np.repeat(self.starts[rows] - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())

    def compare(self, first: Rows, second: Rows, guesses: Float[np.ndarray, " pairs"], *, again: bool) -> Compared:
        """If `again`, a pair whose distance turns out far from its guess is compared once more."""
        log_odds = np.full(len(first), -np.inf)
        matches = self._matches(first, second, guesses, np.arange(len(first)), log_odds)
        # Unsure matches are mostly of unrelated stretches, so they count for little.
        symbols = self.symbols[matches.first], self.symbols[matches.second]
        distances = self.table.of_matches(matches.pair, *symbols, matches.probability**2, len(first))
        is_off = abs(self._place(distances) - self._place(guesses)) > 1
        if again and is_off.any():
            redone = self._matches(first, second, distances, np.flatnonzero(is_off), log_odds)
            matches = _joined([matches.only(~is_off[matches.pair]), redone])
        return Compared(first, second, matches, log_odds, distances)

    def _place(self, times: Float[np.ndarray, " pairs"]) -> Rows:
        return place_in_grid(times / self.model.alphabet._width)

    def _matches(self, first: Rows, second: Rows, times: np.ndarray, wanted: Rows, log_odds: np.ndarray) -> Matches:
        """Fills in `log_odds` too."""
        is_long = (self.lengths[first] * self.lengths[second] > LARGEST_UNBANDED)[wanted]
        parts = []
        for is_banded in (False, True):
            which = wanted[is_long == is_banded]
            for start in range(0, len(which), _PAIRS_AT_ONCE):
                some = which[start : start + _PAIRS_AT_ONCE]
                for part, indices, odds in self._of_some(
                    first[some], second[some], self._place(times[some]), is_banded
                ):
                    parts.append(part._replace(pair=some[part.pair].astype(np.int32)))
                    log_odds[some[indices]] = odds
        return _joined(parts)

    def _of_some(
        self, first: Rows, second: Rows, grid: Rows, is_banded: bool
    ) -> list[tuple[Matches, Rows, np.ndarray]]:
        layout = self.model._layout()

        def run(batch: Batch) -> tuple[Matches, Rows, np.ndarray]:
            weights = jax.tree.map(lambda array: array[batch.rows(grid)], self._weights)
            try:
                band = [for_sums(self._band(batch, weights))] if is_banded else []
            except InputError:
                return _joined([]), batch.indices, np.array([-np.inf])  # they are unrelated, or on opposite strands
            thresholds = np.full(batch.size, SMALLEST_POSTERIOR, np.float32)
            found = batch.compute(PairFunction(_likely, (layout,)), weights, thresholds, *band)
            if len(too_many := np.flatnonzero(found.count > found.i.shape[1])):
                thresholds[too_many] = 1 / MOST_PER_RESIDUE
                found = batch.compute(PairFunction(_likely, (layout,)), weights, thresholds, *band)
            pair = np.repeat(batch.indices, found.count)
            i, j, p = (np.concatenate([row[:count] for row, count in zip(a, found.count)]) for a in found[2:])
            i += self.starts[first[pair]].astype(np.int32)
            j += self.starts[second[pair]].astype(np.int32)
            return Matches(pair, i, j, p), batch.indices, found.log_partition

        pairs = Pairs(layout, self.sequences[first], self.sequences[second], singly=is_banded)
        return parallel_map(run, pairs.batches())

    def _band(self, batch: Batch, weights: Weights) -> dp.Band:
        finder = BandFinder(batch, THRESHOLD, self._max_cells, warns=False)
        return finder.rough(self.model._layout(), weights)
