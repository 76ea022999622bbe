"""A multiple alignment beside its tree."""

from typing import TYPE_CHECKING

import numpy as np

from jaxalign.data._alignment import symbols_in
from jaxalign.data._alphabet import DNA, guess_alphabet
from jaxalign.data._confidence import is_unaligned
from jaxalign.data._conversion import AlignmentLike, TreeLike, as_alignment
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree, as_tree, children_of, depths_of
from jaxalign.plot._confidence import draw_confidence
from jaxalign.plot._style import INK, LABEL, MUTED, TICK_SIZE, UNALIGNED, new_figure, short_name, style_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("#3577b5", "#5fb39b", "#f2b84b", "#d9654f", "#9b7fc4")
_NUCLEOTIDES = {letter: letter for letter in "CAGT"}
_AMINO_ACIDS = {"Hydrophobic": "AVILMFWC", "Polar": "STNQHY", "G, P": "GP", "Basic": "KR", "Acidic": "DE"}
_MOST_NAMES, _MOST_COLUMNS, _MOST_BARS = 60, 3000, 1000


def heights_of(tree: Tree) -> np.ndarray:
    children, heights, stack, tips = children_of(tree), np.zeros(len(tree.parents)), [len(tree.parents) - 1], 0
    while stack:
        stack += reversed(children[node := stack.pop()])
        heights[node], tips = tips, tips + (not children[node])
    for node, below in enumerate(children):
        heights[node] = heights[below].mean() if below else heights[node]
    return heights


def family(alignment: AlignmentLike, tree: TreeLike) -> "Figure":
    """Residues by colour and gaps in white, in the order of the tree, with the columns' confidence if it is known.

    A residue that is alone in its column is unaligned. It is light grey, and has a grey stub for a confidence.

    Args:
        alignment: of DNA or proteins.
        tree: a `Tree`, or one of Biopython's.

    Returns:
        A matplotlib `Figure`.

    Raises:
        InputError: if matplotlib is not installed.
    """
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    alignment = as_alignment(alignment)
    tree, count, columns = as_tree(matched(tree, alignment.names)), len(alignment.rows), max(alignment.num_columns, 1)
    heights, depths, height = heights_of(tree), depths_of(tree), float(np.clip(0.24 * count, 2, 11))
    ratios = [height] if alignment.confidence is None else [height, 0.9]
    figure = new_figure(14, sum(ratios) + 1.4)
    grid = figure.subplots(len(ratios), 2, squeeze=False, sharex="col", width_ratios=(1, 5), height_ratios=ratios)
    branches, letters = grid[0]
    parents = tree.parents[:-1]
    branches.hlines(heights[:-1], depths[parents], depths[:-1], color=INK, linewidth=1.2)
    branches.vlines(depths[parents], heights[:-1], heights[parents], color=INK, linewidth=1.2)
    branches.hlines(heights[:count], depths[:count], depths.max(), color=MUTED, linewidth=0.6, linestyle=":")
    branches.set(ylim=(count - 0.5, -0.5), yticks=[])
    branches.spines[["top", "left", "right"]].set_visible(False)
    branches.xaxis.set_tick_params(labelbottom=True)
    branches.set_xlabel("Substitutions per site", **LABEL)

    alphabet, order = guess_alphabet(alignment.rows), np.argsort(heights[:count])
    groups = _NUCLEOTIDES if alphabet == DNA else _AMINO_ACIDS
    palette = np.array([to_rgb(MUTED)] * len(alphabet._membership) + [to_rgb(UNALIGNED), (1, 1, 1)], np.float32)
    for colour, members in zip(_COLOURS, groups.values()):
        palette[[alphabet.letters.index(letter) for letter in members]] = to_rgb(colour)
    symbols, present = symbols_in(alignment, alphabet), alignment.present
    symbols[present & is_unaligned(present)] = -2  # the palette's last colour but one, as a gap has the last
    shown = symbols[order, :: -(-columns // _MOST_COLUMNS)]
    if shown.size:
        letters.imshow(
            palette[shown], extent=(0.5, columns + 0.5, count - 0.5, -0.5), aspect="auto", interpolation="nearest"
        )
    named = order[: count * (count <= _MOST_NAMES)]
    letters.set_yticks(
        range(len(named)), [short_name(alignment.names[row]) for row in named], parse_math=False, usetex=False
    )
    keys = [Patch(color=colour, label=name) for colour, name in zip(_COLOURS, groups)]
    keys.append(Patch(color=UNALIGNED, label="Unaligned"))
    letters.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize=TICK_SIZE)
    if alignment.confidence is not None:
        grid[1, 0].set_axis_off()
        draw_confidence(grid[1, 1], alignment, np.arange(alignment.num_columns), _MOST_BARS, left=0.5)
    grid[-1, 1].set_xlabel("Alignment column", **LABEL)
    for axes in grid.flat:
        style_axes(axes)
    letters.tick_params(axis="y", length=0, labelsize=10)
    return figure
