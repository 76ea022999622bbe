"""Comparing the sequences that are to be placed with rows that are placed before them, the anchors.

This needs no columns, so it can run ahead of the placing itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._messages import progress
from jaxalign.data._arrays import appended
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import PlacingTuning
from jaxalign.msa.evidence._source import CERTAIN_LOG_ODDS, LEAST_SIGNIFICANCE, PAIRS_AT_ONCE, Comparison, Evidence
from jaxalign.msa.screen._outliers import Kinship
from jaxalign.msa.screen._rotation import rotated_rows

Partners = Int[np.ndarray, "rows partners"]


class Compared(NamedTuple):
    """Some rows of one wave, in order.

    Attributes:
        found: for each row with each of its partners.
        best: the place of each row's best pair among those.
        are_unrelated: even to their best partners.
    """

    rows: Rows
    partners: Partners
    found: Comparison
    best: Rows
    are_unrelated: Bool[np.ndarray, " rows"]
    ends_the_wave: bool

    @property
    def nearest(self) -> Rows:
        return self.partners.ravel()[self.best]


class Comparer:
    """
    Args:
        core: rows that are placed. Half of each sequence's partners are among them.

    Attributes:
        significance: of each row's relation with its best partner.
        kinship: with what the comparisons have shown so far.
    """

    def __init__(
        self, members: Members, evidence: Evidence, kinship: Kinship, core: Rows, tuning: PlacingTuning
    ) -> None:
        self._members = members
        self._evidence = evidence
        self._core = self._anchors = core
        self._tuning = tuning
        self.kinship = kinship
        self.significance: Float[np.ndarray, " rows"] = np.full(len(members), np.inf)

    def in_waves(self, rows: Rows, *, as_anchors: bool) -> Iterator[Compared]:
        lengths = self._members.lengths
        cells = self._evidence.cost(lengths[rows], np.median(lengths[self._core])).sum()
        partners = int(np.clip(self._tuning.cells / max(cells, 1), 2, self._tuning.most_partners))
        done = 0
        while done < len(rows):
            progress("placing", done, len(rows))
            wave = np.sort(rows[done : done + max(int(done * self._tuning.wave_growth), 1)])
            for part in np.split(wave, range(0, len(wave), PAIRS_AT_ONCE // partners)[1:]):
                yield self._compared(part, partners, ends_the_wave=part[-1] == wave[-1])
            if as_anchors:
                in_order = wave[self.kinship.are_ordinary()[wave]]
                self._anchors = appended(self._anchors, in_order)[: max(self._tuning.most_anchors, len(self._core))]
            done += len(wave)

    def _partners(self, rows: Rows, count: int) -> tuple[Partners, Float[np.ndarray, "rows partners"]]:
        """The nearest of the core and the nearest of the other anchors, with a guess of each distance."""
        words, lengths = self._members.words, self._members.lengths
        shared = words.shared(rows, self._anchors)
        # A row that covers only a part of the sequence is of less use.
        ranks = shared * np.minimum(lengths[self._anchors][None] / lengths[rows, None], 1)
        in_core = np.argsort(-ranks[:, : len(self._core)], 1, kind="stable")[:, : count // 2]
        np.put_along_axis(ranks, in_core, np.inf, 1)
        places = np.argsort(-ranks, 1, kind="stable")[:, :count]
        return self._anchors[places], words.as_distances(np.take_along_axis(shared, places, 1))

    def _compared(self, rows: Rows, count: int, *, ends_the_wave: bool) -> Compared:
        partners, guesses = self._partners(rows, count)
        count = partners.shape[1]
        first, second = rows.repeat(count), partners.ravel()
        found = self._evidence.compare(first, second, guesses.ravel(), again=False)
        best = np.arange(len(rows)) * count + found.log_odds.reshape(partners.shape).argmax(1)
        significance = self._evidence.significance(rows, second[best], found.log_odds[best], found.distances[best])
        self.significance[rows] = significance = self.kinship.with_translations(rows, partners, significance)

        is_certain = (found.log_odds > CERTAIN_LOG_ODDS) & (significance > LEAST_SIGNIFICANCE).repeat(count)
        rotated = rotated_rows(self._members, first, second, found, self._evidence, rows)
        self.kinship = self.kinship.linking(first[is_certain], second[is_certain]).noting(rotated, "rotated")
        return Compared(rows, partners, found, best, self.kinship.are_unrelated(rows, significance), ends_the_wave)
