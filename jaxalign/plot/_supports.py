"""A summary tree with its supports, beside the chains' traces."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxalign.data._tree import depths_of
from jaxalign.phylo._tree_summary import TreeSummary
from jaxalign.plot._family import heights_of
from jaxalign.plot._style import INK, LABEL, MUTED, TICK_SIZE, new_figure, short_name, style_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SURE = 0.95
_DOUBTFUL_COLOUR = "#c2452d"
_TITLES = {"log_posterior": "Log posterior", "tree_length": "Tree length", "indels": "Indels"}


def supports(samples: TreeSummary) -> "Figure":
    tree = samples.tree
    tips = len(tree.tips)
    heights, depths, parents = heights_of(tree), depths_of(tree), tree.parents[:-1]
    figure = new_figure(14, float(np.clip(0.3 * tips + 1.2, 6, 40)))
    axes = figure.subplot_mosaic([["tree", name] for name in _TITLES], width_ratios=(3, 2))
    branches = axes["tree"]
    colours = [INK if share >= _SURE else _DOUBTFUL_COLOUR for share in samples.support[:-1]]
    branches.hlines(heights[:-1], depths[parents], depths[:-1], color=colours, linewidth=1.4)
    branches.vlines(depths[parents], heights[:-1], heights[parents], color=INK, linewidth=1.4)
    for node in range(len(parents)):
        text = short_name(tree.names[node]) if node < tips else f"{samples.support[node]:.2f}".removeprefix("nan")
        style: dict[str, Any] = LABEL | {
            "fontsize": TICK_SIZE if node < tips else TICK_SIZE - 2,
            "color": colours[node],
        }
        # A support stands above its branch, where no other branch runs.
        style |= {"va": "center", "xytext": (4, 0)} if node < tips else {"ha": "right", "xytext": (-2, 3)}
        branches.annotate(text, (depths[node], heights[node]), textcoords="offset points", **style)
    branches.set(ylim=(tips - 0.5, -0.5), yticks=[], xlim=(-0.02 * depths.max(), 1.25 * depths.max()))
    style_axes(branches)
    branches.spines[["top", "left", "right"]].set_visible(False)
    branches.set_xlabel("Substitutions per site", **LABEL)
    branches.set_title(f"Posterior probabilities of the splits, in red below {_SURE}", **LABEL)

    for name, title in _TITLES.items():
        trace = samples.traces[name]
        axes[name].plot(samples.spacing * np.arange(1, trace.shape[1] + 1), trace.T, linewidth=0.8)
        axes[name].axvspan(0, samples.spacing * samples.burn_in, color=MUTED, alpha=0.25, linewidth=0)
        style_axes(axes[name])
        axes[name].set_ylabel(title, **LABEL)
    axes["indels"].set_xlabel("Sweep of each chain; the burn-in is shaded", **LABEL)
    return figure
