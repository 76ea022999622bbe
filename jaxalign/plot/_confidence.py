"""The panel of confidence below a picture of an alignment."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int

from jaxalign.data._alignment import Alignment
from jaxalign.data._arrays import appended
from jaxalign.data._confidence import is_unaligned
from jaxalign.plot._style import LABEL, MID, UNALIGNED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STUB = 0.1


def draw_confidence(
    axes: "Axes", alignment: Alignment, columns: Int[np.ndarray, " shown"], most_bars: int, left: float = 0
) -> None:
    """A bar is the mean over its columns' aligned residues, or a grey stub if most of its residues are unaligned."""
    confidence, present = np.asarray(alignment.confidence)[columns], alignment.present[:, columns]
    if size := len(columns):
        starts = np.arange(0, size, -(-size // most_bars))
        edges = left + appended(starts, size)
        residues, alone = present.sum(0), is_unaligned(present)
        weights = np.where(alone | np.isnan(confidence), 0, residues)
        sums, totals = (np.add.reduceat(values, starts) for values in (weights * np.nan_to_num(confidence), weights))
        is_grey = 2 * np.add.reduceat(alone, starts, dtype=int) > np.add.reduceat(residues, starts)
        axes.stairs(np.where(is_grey, 0, sums / np.maximum(totals, 1)), edges, fill=True, color=MID, linewidth=0)
        axes.stairs(_STUB * is_grey, edges, fill=True, color=UNALIGNED, linewidth=0)
    axes.set(ylim=(0, 1), yticks=[0, 1])
    axes.set_ylabel("Confidence", **LABEL)
