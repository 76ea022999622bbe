"""The posterior of a pair, with an alignment's path through it."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, Alignment
from jaxalign.plot._style import ACCENT, DARK, INK, LABEL, MID, MUTED, TICK_SIZE, new_figure, short_name, style_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Few enough that each cell gets some pixels, so that a ridge one cell wide stays in sight.
_MOST_CELLS = 400
_MOST_BARS = 1000


def _step(size: int, most: int) -> int:
    return max(-(-size // most), 1)


def _whole_ticks(axes: "Axes", name: str, size: int) -> None:
    from matplotlib.ticker import MaxNLocator

    ticks = np.asarray(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, max(size, 1)), int)
    ticks = ticks[(ticks >= 1) & (ticks <= size)]
    getattr(axes, f"{name}axis").set_ticks(ticks, [f"{tick:,}" for tick in ticks])


def _draw_matrix(axes: "Axes", bar: "Axes", matrix: Float[np.ndarray, "n m"]) -> None:
    from matplotlib.colors import LinearSegmentedColormap, to_rgba

    n, m = matrix.shape
    down, across = _step(n, _MOST_CELLS), _step(m, _MOST_CELLS)
    if matrix.size:
        pooled = np.maximum.reduceat(np.maximum.reduceat(matrix, range(0, n, down)), range(0, m, across), axis=1)
    else:
        pooled = np.zeros((1, 1))
    # Clear rather than white at 0: the path lies underneath, where it cannot hide the ridge that it follows.
    stops = [(0.0, to_rgba(MID, 0)), (0.4, to_rgba(MID)), (1.0, to_rgba(DARK))]
    colours = LinearSegmentedColormap.from_list("posterior", stops)
    extent = (0.5, pooled.shape[1] * across + 0.5, pooled.shape[0] * down + 0.5, 0.5)
    image = axes.imshow(
        pooled, colours, vmin=0, vmax=1, extent=extent, origin="upper", aspect="auto", interpolation="nearest", zorder=2
    )
    axes.set(xlim=(0.5, max(m, 1) + 0.5), ylim=(max(n, 1) + 0.5, 0.5))
    axes.xaxis.tick_top()
    axes.xaxis.set_label_position("top")
    _whole_ticks(axes, "x", m)
    _whole_ticks(axes, "y", n)
    axes.figure.colorbar(image, cax=bar).set_label("Posterior probability of a match", **LABEL)


def _draw_path(axes: "Axes", alignment: Alignment) -> None:
    # From corner to corner, so that a match crosses its cell and a gap runs between cells.
    down, across = (0.5 + np.cumsum(np.r_[0, alignment.moves != gap]) for gap in (INSERT, DELETE))
    axes.plot(across, down, color=ACCENT, linewidth=7, solid_joinstyle="round", zorder=1, label="Alignment")
    axes.legend(loc="upper right", frameon=False, fontsize=TICK_SIZE, labelcolor=INK)


def _draw_confidence(axes: "Axes", key: "Axes", alignment: Alignment, confidence: Float[np.ndarray, " k"]) -> None:
    from matplotlib.patches import Patch

    columns = alignment.num_columns
    if columns:
        starts = np.arange(0, columns, _step(columns, _MOST_BARS))
        edges = np.r_[starts, columns] + 0.5
        heights = np.add.reduceat(confidence, starts) / np.diff(edges)
        matched = np.add.reduceat(alignment.present.all(0), starts, dtype=int) >= np.diff(edges) / 2
        for chosen, colour in ((matched, MID), (~matched, MUTED)):
            axes.stairs(np.where(chosen, heights, 0), edges, fill=True, color=colour, linewidth=0)
    axes.set(xlim=(0.5, max(columns, 1) + 0.5), ylim=(0, 1), yticks=[0, 1])
    _whole_ticks(axes, "x", columns)
    axes.set_xlabel("Alignment column", **LABEL)
    axes.set_ylabel("Confidence", **LABEL)
    axes.spines[["top", "right"]].set_visible(False)
    key.set_axis_off()
    key.legend(
        handles=[Patch(color=MID, label="Match"), Patch(color=MUTED, label="Gap")],
        loc="center left",
        frameon=False,
        fontsize=TICK_SIZE,
        labelcolor=INK,
        handlelength=0.8,
        handletextpad=0.4,
        borderpad=0,
        borderaxespad=0,
    ).set_in_layout(False)


def posteriors(matrix: Float[np.ndarray, "n m"], alignment: Alignment) -> "Figure":
    """Draw the posterior probabilities of matches, x down and y across, and the path of an alignment of that pair.

    A panel below shows `alignment.confidence`, if it is known. In a large matrix, each dot is the greatest of a block.

    Args:
        matrix: (n, m), from `match_posteriors` and without its padding.
        alignment: of that pair.

    Returns:
        A matplotlib `Figure`.

    Raises:
        InputError: if matplotlib is not installed.
    """
    matrix = np.asarray(matrix)
    lengths = tuple(int((alignment.moves != gap).sum()) for gap in (INSERT, DELETE))
    if matrix.shape != lengths:
        raise InputError(f"the matrix has shape {matrix.shape} but the sequences have lengths {lengths}; cut it to fit")
    heights = [6.2] if alignment.confidence is None else [6.2, 1]
    figure = new_figure(8, sum(heights) + 0.7 * len(heights))
    grid = figure.subplots(len(heights), 2, squeeze=False, height_ratios=heights, width_ratios=[30, 1])
    axes, bar = grid[0]
    _draw_matrix(axes, bar, matrix)
    _draw_path(axes, alignment)
    axes.set_ylabel(f"Position in {short_name(alignment.names[0])}", **LABEL)
    axes.set_xlabel(f"Position in {short_name(alignment.names[1])}", labelpad=8, **LABEL)
    if alignment.confidence is not None:
        _draw_confidence(grid[1, 0], grid[1, 1], alignment, np.asarray(alignment.confidence))
    for panel in grid.flat:
        style_axes(panel)
    return figure
