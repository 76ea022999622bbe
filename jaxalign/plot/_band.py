"""A long pair: its band, and divergence and confidence along it."""

from typing import TYPE_CHECKING

import numpy as np

from jaxalign.data._alignment import DELETE, INSERT, MATCH, Alignment
from jaxalign.data._alphabet import as_bytes, guess_alphabet
from jaxalign.dp._band import GROUP, Band
from jaxalign.dp._regions import Region
from jaxalign.plot._style import ACCENT, DARK, INK, LABEL, MID, TICK_SIZE, UNALIGNED, new_figure, short_name, style_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WINDOWS = 400


def band(band: Band, alignment: Alignment) -> "Figure":
    """Along x: the alignment's offset within its band, the share of mismatches, and the confidence.

    Stretches that the alignment is unsure of are shaded.

    Args:
        band: of one pair.
        alignment: of that pair.

    Returns:
        A matplotlib `Figure`.

    Raises:
        InputError: if matplotlib is not installed.
    """
    figure, region, moves = new_figure(11, 7.5), Region.from_band(band), alignment.moves
    offsets, mismatches, sureness = panels = figure.subplots(3, sharex=True, height_ratios=(2.2, 1, 1))
    words = ["".join(name.split()[:1]) for name in alignment.names]
    x_name, y_name = (short_name(name, 22) for name in (words if words[0] != words[1] else alignment.names))
    i, j = (np.cumsum(np.r_[0, moves != gap]) for gap in (INSERT, DELETE))

    middles = (np.arange(len(region.first)) + 0.5) * GROUP
    low, high = region.first - middles, region.stop - middles
    offsets.fill_between(middles, low, high, color=MID, alpha=0.35, linewidth=0, label="Band", rasterized=True)
    corners = np.flatnonzero(np.diff(moves, prepend=-1, append=-1))
    offsets.plot(i[corners], (j - i)[corners], color=DARK, linewidth=1.2, label="Alignment")
    offsets.set_ylabel(f"Offset in {y_name}", **LABEL)

    width, alphabet = max(-(-region.n // _WINDOWS), 50), guess_alphabet(alignment.rows)
    windows, edges = np.maximum(i[1:] - 1, 0) // width, np.arange(max(region.n - 1, 0) // width + 2) * width

    def mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        sums, counts = (np.bincount(windows, w, len(edges) - 1) for w in (values * counted, counted))
        return sums / np.where(counts > 0, counts, np.nan)

    x, y = (alphabet._symbols[as_bytes(row)] for row in alignment.rows)
    compared = (moves == MATCH) & (np.maximum(x, y) < len(alphabet.letters))
    mismatches.stairs(100 * mean(x != y, compared), edges, color=DARK, baseline=None)
    mismatches.set_ylim(bottom=0)
    mismatches.set_ylabel("Mismatches, %", **LABEL)
    if alignment.confidence is not None:
        sureness.stairs(mean(alignment.confidence, moves == MATCH), edges, color=DARK, baseline=None)
        unaligned = np.nan_to_num(mean(moves != MATCH, np.where(moves == MATCH, 2, 1)))
        shown = sureness.stairs(unaligned, edges, fill=True, color=UNALIGNED, linewidth=0, zorder=0.5)
        key = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "fontsize": TICK_SIZE}
        sureness.legend([shown], ["Share of the residues that are unaligned"], labelcolor=INK, **key)
    sureness.set(xlim=(0, max(region.n, 1)), ylim=(0, 1.05))
    sureness.set_ylabel("Confidence", **LABEL)
    sureness.set_xlabel(f"Position in {x_name}", **LABEL)
    sureness.xaxis.set_major_formatter("{x:,.0f}")

    unsure = [(i[start], i[stop] - i[start]) for start, stop in alignment.unsure]
    for axes in panels:
        style_axes(axes)
        shading = {"color": ACCENT, "linewidth": 0.5, "zorder": 0, "label": "Unsure"}
        if unsure:
            axes.broken_barh(unsure, (0, 1), transform=axes.get_xaxis_transform(), **shading)
    offsets.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=TICK_SIZE, labelcolor=INK)
    figure.align_ylabels()
    return figure
