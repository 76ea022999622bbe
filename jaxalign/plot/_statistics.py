"""Observed statistics among simulated ones."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxalign._errors import InputError
from jaxalign.plot._style import ACCENT, INK, LABEL, MID, TICK_SIZE, new_figure, style_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"shortest": "shortest sequence", "longest": "longest sequence"}


def _edges(values: np.ndarray) -> np.ndarray:
    """Whole numbers get bars of whole widths, so that no bar holds more of them than its neighbour."""
    if (values != values.round()).any():
        return np.histogram_bin_edges(values, 25)
    width = np.ceil((np.ptp(values) + 1) / 25)
    return np.arange(values.min() - 0.5, values.max() + width, width)


def statistics(result: Any) -> "Figure":
    """For a `fit.SpartaFit` or a `fit.Adequacy`: a histogram of each simulated statistic, with the observed value."""
    if result.simulated is None:
        raise InputError("a saved fit does not hold its simulations; plot a fresh one")
    names, p_values = result.observed._fields, getattr(result, "p_values", None)
    rows = -(-len(names) // 3)
    figure = new_figure(12, 3.2 * rows + 0.5)
    panels = figure.subplots(rows, 3, squeeze=False).ravel()
    for k, (axes, name) in enumerate(zip(panels, names)):
        values = result.simulated[:, k]
        axes.hist(values, _edges(values).tolist(), color=MID, label="Simulated under the fit")
        axes.axvline(float(result.observed[k]), color=ACCENT, linewidth=4, label="Observed")
        axes.set_xlabel(_TITLES.get(name, name.replace("_", " ")).capitalize(), **LABEL)
        axes.set_ylabel("" if k % 3 else "Alignments", **LABEL)
        axes.set_title(f"P = {p_values[k]:.2f}" if p_values else "", **LABEL)
        axes.spines[["top", "right"]].set_visible(False)
        axes.locator_params(nbins=5)
        style_axes(axes)
    for axes in panels[len(names) :]:
        axes.set_axis_off()
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=2, frameon=False, fontsize=TICK_SIZE, labelcolor=INK)
    return figure
