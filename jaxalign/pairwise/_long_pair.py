"""A long pair, with a sample of it that is enough to fit a model for aligning it."""

from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxalign import dp
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences
from jaxalign.models._model import AnyModel
from jaxalign.pairwise._arguments import host_times, listed
from jaxalign.pairwise._banding import BandFinder, along_anchors, in_batch_shape
from jaxalign.pairwise._host_weights import WeightsByBatch
from jaxalign.pairwise._pairs import Pairs

_WINDOWS = 32


class Sample(NamedTuple):
    """Windows of a pair, laid end to end."""

    x: Sequences
    y: Sequences
    band: dp.Band


class LongPair:
    """Its anchors are found once, for both its sample and its band."""

    def __init__(self, model: AnyModel, x: Sequences, y: Sequences, threshold: float, max_cells: float) -> None:
        self._x = x
        (self._batch,) = Pairs(model._layout(), *listed(x, y, ()), singly=True).batches()
        self._finder = BandFinder(self._batch, threshold, max_cells)

    def band(self, model: AnyModel, t: ArrayLike) -> dp.Band:
        weights = WeightsByBatch(model, host_times(model, t, ())).of(self._batch)
        return in_batch_shape({0: self._finder.find(model._layout(), weights)}, self._x, ())

    def sample(self, residues: int) -> Sample | None:
        """Of about this many residues of x, or None if the pair has too few anchors.

        The windows are evenly spread, and hold both ends.
        Each runs from one anchor to another, so joining them adds no gap.
        """
        if not self._finder.is_well_anchored:
            return None
        i, j = self._finder.corners
        size = residues // _WINDOWS
        starts = np.linspace(0, i[-1] - size, _WINDOWS).astype(int)
        firsts, lasts = np.searchsorted(i, starts), np.searchsorted(i, starts + size)
        lasts[-1] = len(i) - 1
        # Box k lies between corners k and k + 1.
        boxes = np.unique(np.concatenate(list(map(np.arange, firsts, lasts))))
        is_taken = np.isin(np.arange(len(i) - 1), boxes)

        def part(whole: Sequences, corners: np.ndarray) -> Sequences:
            letters = whole.letters[0, : corners[-1]][is_taken.repeat(np.diff(corners))]
            return Sequences(letters, np.array(len(letters), np.int32), whole.alphabet)

        x, y = part(self._batch.x, i), part(self._batch.y, j)
        region = along_anchors(*(appended(0, np.diff(corners)[boxes].cumsum()) for corners in (i, j)))
        return Sample(x, y, region.band())
