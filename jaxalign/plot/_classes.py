"""The posterior of the structure classes along a sequence."""

from typing import TYPE_CHECKING

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._arrays import appended
from jaxalign.plot._confidence import draw_confidence
from jaxalign.plot._style import ACCENT, DARK, INK, LABEL, MID, TICK_SIZE, UNALIGNED, new_figure, short_name, style_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("#dde3ea", MID, DARK, ACCENT, "#5fb39b", "#d9654f", "#9b7fc4")
_WINDOWS = 1500


def classes(alignment: Alignment) -> "Figure":
    """The classes' probabilities, stacked, along the first row, and the confidence below. As PRANK's Figure 3.

    Args:
        alignment: with `classes`.

    Returns:
        A matplotlib `Figure`.

    Raises:
        InputError: if matplotlib is not installed.
    """
    if not alignment.classes or alignment.confidence is None:
        raise InputError("this alignment has no classes; make it with a StructureModel")
    figure, present = new_figure(13, 4.8), alignment.present[0]
    from matplotlib.patches import Patch

    stack, sureness = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    size = int(present.sum())
    starts = np.arange(0, size, max(-(-size // _WINDOWS), 1))
    edges = appended(starts, size)

    def means(values: np.ndarray) -> np.ndarray:
        return appended(np.add.reduceat(values[present], starts) / np.diff(edges), 0)

    # The last class is at the bottom, where it is easiest to read.
    colours = [_COLOURS[k % len(_COLOURS)] for k in range(len(alignment.classes))][::-1]
    layers = stack.stackplot(
        edges, *map(means, reversed(alignment.classes.values())), colors=colours, step="post", linewidth=0
    )
    legend = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 8, "frameon": False, "fontsize": TICK_SIZE}
    stack.legend(layers[::-1], list(alignment.classes), labelcolor=INK, **legend)
    stack.set_ylabel("Posterior probability", **LABEL)
    draw_confidence(sureness, alignment, np.flatnonzero(present), _WINDOWS)
    sureness.legend(handles=[Patch(color=UNALIGNED, label="Unaligned")], labelcolor=INK, **legend)
    sureness.set_xlabel(f"Position in {short_name(alignment.names[0])}", **LABEL)
    sureness.xaxis.set_major_formatter("{x:,.0f}")
    for axes in (stack, sureness):
        axes.set(xlim=(0, max(size, 1)), ylim=(0, 1))
        style_axes(axes)
    return figure
