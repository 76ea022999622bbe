"""Observed statistics among simulated ones."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.plot._style import ACCENT, INK, LABEL, MID, TICK_SIZE, new_figure, style_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxalign.fit import Adequacy, SpartaFit

_TITLES = {"num_columns": "columns", "shortest": "shortest sequence", "longest": "longest sequence"}


def _edges(values: np.ndarray) -> np.ndarray:
    """Whole numbers get bars of whole widths, so that no bar holds more of them than its neighbour."""
    if (values != values.round()).any():
        return np.histogram_bin_edges(values, 25)
    width = np.ceil((np.ptp(values) + 1) / 25)
    return np.arange(values.min() - 0.5, values.max() + width, width)


def statistics(result: "SpartaFit | Adequacy") -> "Figure":
    """For a `fit.SpartaFit` or a `fit.Adequacy`: a histogram of each simulated statistic, with the observed value.

    Args:
        result: from `fit.sparta` or `fit.adequacy`.

    Returns:
        A matplotlib `Figure`.

    Raises:
        InputError: if matplotlib is not installed.
    """
    if result.simulated is None:
        raise InputError("a saved fit does not hold its simulations; plot a fresh one")
    names, chances = result.observed._fields, getattr(result, "p_values", None)
    rows = -(-len(names) // 3)
    figure = new_figure(12, 3.2 * rows + 0.5)
    panels = figure.subplots(rows, 3, squeeze=False).ravel()
    for k, (axes, name) in enumerate(zip(panels, names)):
        values = result.simulated[:, k]
        axes.hist(values, _edges(values).tolist(), color=MID, label="Simulated under the fit")
        axes.axvline(float(result.observed[k]), color=ACCENT, linewidth=4, label="Observed")
        axes.set_xlabel(_TITLES.get(name, name.replace("_", " ")).capitalize(), **LABEL)
        axes.set_ylabel("" if k % 3 else "Alignments", **LABEL)
        axes.set_title(f"P = {chances[k]:.2f}" if chances else "", **LABEL)
        axes.spines[["top", "right"]].set_visible(False)
        axes.locator_params(nbins=5)
        style_axes(axes)
    for axes in panels[len(names) :]:
        axes.set_axis_off()
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=2, frameon=False, fontsize=TICK_SIZE, labelcolor=INK)
    return figure


def p_values(results: Sequence["Adequacy"]) -> "Figure":
    """For many `fit.Adequacy` results, a histogram of each P value. If the model fits, it is flat.

    Args:
        results: one for each pair.

    Returns:
        A matplotlib `Figure`.

    Raises:
        InputError: if matplotlib is not installed.
    """
    figure, table = new_figure(12, 3.8), np.array([result.p_values for result in results])
    for k, (axes, name) in enumerate(zip(figure.subplots(1, 3, sharey=True), results[0].p_values._fields)):
        axes.hist(table[:, k], 20, range=(0, 1), weights=np.full(len(table), 100 / len(table)), color=MID)
        axes.axhline(5, color=INK, linestyle="--", linewidth=1.5)
        axes.set_title(name.replace("_", " ").capitalize(), **LABEL)
        axes.set_xlabel("Empirical P value", **LABEL)
        axes.set_ylabel("" if k else "Alignments, %", **LABEL)
        axes.spines[["top", "right"]].set_visible(False)
        style_axes(axes)
    return figure
