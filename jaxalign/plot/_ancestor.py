"""One ancestor's sites by their probability, with its doubtful indels."""

from typing import TYPE_CHECKING

import numpy as np

from jaxalign.phylo.ancestry._summary import Ancestors
from jaxalign.plot._style import ACCENT, LABEL, MID, UNALIGNED, new_figure, short_name, style_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SITES_IN_A_LINE = 80
_MOST_LINES = 12
_FAINTEST = 0.1  # the probability of a site that is shown though the sequence lacks it
_DOUBTFUL = (0.1, 0.9)  # the support of an indel


def ancestor(found: Ancestors, name: str) -> "Figure":
    probabilities, letters = found.probabilities[name], found.alphabet.letters
    is_chosen = found.alignment.present[found.alignment.names.index(name), :: found.alphabet._width]
    presence = 1 - probabilities[:, -1]
    columns = np.flatnonzero(is_chosen | (presence >= _FAINTEST))
    ranked = np.argsort(-probabilities[columns, :-1], 1)
    best, second = np.take_along_axis(probabilities[columns], ranked[:, :2], 1).T
    places, numbers = np.arange(len(columns)), np.cumsum(is_chosen[columns])

    tree = found.tree
    node = tree.names.index(name)
    branches = {name, *(tree.names[child] for child in np.flatnonzero(tree.parents == node))}
    doubtful = [
        np.searchsorted(found._sites[columns], [first, last + 1])
        for indel, (first, last) in zip(found.indels, found._sites_of_indels)
        if indel.node in branches and _DOUBTFUL[0] <= indel.support <= _DOUBTFUL[1]
    ]

    width = max(_SITES_IN_A_LINE, -(-len(columns) // _MOST_LINES))
    lines = max(-(-len(columns) // width), 1)
    figure = new_figure(14, 1.3 + 1.6 * lines)
    for line, axes in enumerate(figure.subplots(lines, squeeze=False)[:, 0]):
        own = places[line * width : (line + 1) * width]
        axes.bar(own, presence[columns[own]], 0.9, color=UNALIGNED, label="another letter")
        axes.bar(own, best[own] + second[own], 0.9, color="#9cc3e6", label="the second letter")
        axes.bar(own, best[own], 0.9, color=MID, label="the likeliest letter")
        for place in own if width == _SITES_IN_A_LINE else ():
            letter = letters[ranked[place, 0]]
            text = letter if is_chosen[columns[place]] else letter.lower()
            axes.text(place, 1.04, text, ha="center", family="monospace", **LABEL | {"fontsize": 11 / len(text)})
        for first, stop in doubtful:
            axes.plot([first - 0.6, stop - 0.4], [-0.09] * 2, color=ACCENT, linewidth=5, solid_capstyle="butt")
        axes.plot([], [], color=ACCENT, linewidth=5, label="a doubtful indel on a branch of this node")
        marked = own[is_chosen[columns[own]] & (numbers[own] % (10 * (width // _SITES_IN_A_LINE)) == 0)]
        axes.set(xlim=(line * width - 1, (line + 1) * width), ylim=(-0.18, 1.25), yticks=[0, 0.5, 1])
        axes.set_xticks(marked, numbers[marked])
        style_axes(axes)
        axes.spines[["top", "right"]].set_visible(False)
    low, high = found.length_intervals[name]
    figure.suptitle(
        f"{short_name(name)}: {is_chosen.sum()} residues (95% interval {low} to {high}). A bar's height is the"
        " probability that the site is there; lower case is left out of the sequence.",
        **LABEL | {"fontsize": 12},
    )
    figure.supylabel("Probability", **LABEL)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False, fontsize=12)
    return figure
