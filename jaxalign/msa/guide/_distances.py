"""Distances between sequences, from the letters that are matched."""

import numpy as np
from jaxtyping import Float, Int

from jaxalign.models._model import AnyModel
from jaxalign.msa._processes import SiteProcesses

Distances = Float[np.ndarray, "sequences sequences"]

FARTHEST_DISTANCE = 3.0  # Beyond this, substitutions are saturated.
_UNRELATED_PRIOR = 0.1  # This much of a pair of unrelated letters keeps rows that do not overlap apart.
_LIKENESS_DISTANCE = 0.6  # Likeness is scored at this share of the farthest distance.
_TIMES = np.geomspace(1e-4, 2 * FARTHEST_DISTANCE, 48)


class DistanceTable:
    """Maximum likelihood from matched letters alone: the best of a grid of times, refined by a parabola."""

    def __init__(self, model: AnyModel) -> None:
        processes = SiteProcesses(model._stand_in())
        self.letters = len(model.alphabet.letters)
        # A codon's time counts the substitutions of three bases.
        self._times = _TIMES * model.alphabet._width
        self.farthest = FARTHEST_DISTANCE * model.alphabet._width
        self._logs = np.log(np.stack([processes.mean_joint(t).ravel() for t in self._times], 1))
        joint = processes.mean_joint(_LIKENESS_DISTANCE * self.farthest)
        self.distant_log_odds = np.log(joint / np.outer(joint.sum(1), joint.sum(0))).astype(np.float32)
        self._prior = _UNRELATED_PRIOR * processes.mean_joint(self.farthest).ravel() @ self._logs

    def of_matches(
        self, pair: np.ndarray, first: np.ndarray, second: np.ndarray, weights: np.ndarray | None, pairs: int
    ) -> Float[np.ndarray, " pairs"]:
        """Each match has a pair and two symbols, and these broadcast. Gaps and ambiguous symbols do not count."""
        size = self.letters + 1
        first, second = (np.where(symbols < 0, size - 1, symbols).clip(0, size - 1) for symbols in (first, second))
        codes = (pair.astype(int) * size + first) * size + second
        counts = np.bincount(codes.ravel(), weights, pairs * size**2).reshape(pairs, size, size)
        scores = counts[:, :-1, :-1].reshape(pairs, len(self._logs)) @ self._logs + self._prior
        best = scores.argmax(1).clip(1, len(_TIMES) - 2)
        low, middle, high = (scores[np.arange(pairs), best + step] for step in (-1, 0, 1))
        shift = ((high - low) / np.maximum(2 * (2 * middle - low - high), 1e-12)).clip(-1, 1)
        return (self._times[best] * (_TIMES[1] / _TIMES[0]) ** shift).clip(0, self.farthest)

    def of_rows(self, symbols: Int[np.ndarray, "rows columns"]) -> Distances:
        matrix = np.zeros((len(symbols),) * 2)
        for row in range(1, len(symbols)):
            kept = symbols[row] >= 0
            matrix[row, :row] = self.of_matches(
                np.arange(row)[:, None], symbols[row, kept][None], symbols[:row, kept], None, row
            )
        return matrix + matrix.T
