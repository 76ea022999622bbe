"""What pairs of a family's sequences say about which residues are homologous."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign import dp
from jaxalign._errors import InputError
from jaxalign._messages import progress
from jaxalign._parallel import parallel_map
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
_TIMES = np.array([0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.65, 0.9, 1.2, 1.6, 2.1])
_PAIRS_AT_ONCE = 4096


class Matches(NamedTuple):
    """Likely matches of many pairs. Residues are numbered through the whole family."""

    pair: Int[np.ndarray, " matches"]
    first: Int[np.ndarray, " matches"]
    second: Int[np.ndarray, " matches"]
    probability: Float[np.ndarray, " matches"]

    def only(self, chosen: np.ndarray) -> "Matches":
        return Matches(*(array[chosen] for array in self))


def _joined(parts: list[Matches]) -> Matches:
    none = Matches(*np.zeros((3, 0), np.int32), np.zeros(0, np.float32))  # type: ignore[call-arg]
    return Matches(*map(np.concatenate, zip(none, *parts)))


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
        self.model = model
        self.sequences = sequences
        self.lengths = sequences.lengths.astype(int)
        self.starts = np.append(0, self.lengths.cumsum())
        self.owners = np.repeat(np.arange(len(self.lengths), dtype=np.int32), self.lengths)
        is_real = np.arange(sequences.letters.shape[1])[None] < self.lengths[:, None]
        self.symbols = sequences.alphabet._symbols[sequences.letters[is_real]].astype(np.int16)
        self.table = DistanceTable(model)
        self._max_cells = max_cells
        self._weights = in_float32(weights_at(model, _TIMES, True))

    def residues_of(self, rows: Rows) -> Int[np.ndarray, " residues"]:
        lengths = self.lengths[rows]
        return np.repeat(self.starts[rows] - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())

    def matches(self, first: Rows, second: Rows, times: Float[np.ndarray, " pairs"]) -> Matches:
        """Each pair gets the nearest of a few times."""
        grid = np.searchsorted(np.sqrt(_TIMES[1:] * _TIMES[:-1]), times)
        is_long = self.lengths[first] * self.lengths[second] > LARGEST_UNBANDED
        parts = []
        for is_banded in (False, True):
            which = np.flatnonzero(is_long == is_banded)
            for start in range(0, len(which), _PAIRS_AT_ONCE):
                progress("comparing pairs", start, len(which))
                some = which[start : start + _PAIRS_AT_ONCE]
                found = self._of_some(first[some], second[some], grid[some], is_banded)
                parts += [part._replace(pair=some[part.pair].astype(np.int32)) for part in found]
        return _joined(parts)

    def _of_some(self, first: Rows, second: Rows, grid: Rows, is_banded: bool) -> list[Matches]:
        layout = self.model._layout()

        def run(batch: Batch) -> Matches:
            weights = jax.tree.map(lambda array: array[batch.rows(grid)], self._weights)
            try:
                band = [for_sums(self._band(batch, weights))] if is_banded else []
            except InputError:
                return _joined([])  # they are unrelated, or on opposite strands
            thresholds = np.full(batch.size, SMALLEST_POSTERIOR, np.float32)
            found = batch.compute(PairFunction(_likely, (layout,)), weights, thresholds, *band)
            if len(too_many := np.flatnonzero(found.count > found.i.shape[1])):
                thresholds[too_many] = 1 / MOST_PER_RESIDUE
                found = batch.compute(PairFunction(_likely, (layout,)), weights, thresholds, *band)
            pair = np.repeat(batch.indices, found.count)
            i, j, p = (np.concatenate([row[:count] for row, count in zip(a, found.count)]) for a in found[2:])
            return Matches(pair, i + self.starts[first[pair]].astype(np.int32), j + self.starts[second[pair]].astype(np.int32), p)

        pairs = Pairs(layout, self.sequences[first], self.sequences[second], singly=is_banded)
        return parallel_map(run, pairs.batches())

    def _band(self, batch: Batch, weights: Weights) -> dp.Band:
        finder = BandFinder(batch, THRESHOLD, self._max_cells, warns=False)
        return finder.rough(self.model._layout(), weights)

    def distances(self, matches: Matches, pairs: int) -> Float[np.ndarray, " pairs"]:
        """From the letters of the matches, each as often as it is expected."""
        return self.table.of_matches(
            matches.pair, self.symbols[matches.first], self.symbols[matches.second], matches.probability, pairs
        )
