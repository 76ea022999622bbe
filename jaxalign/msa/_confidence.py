"""A residue's confidence: the expected share of the other residues in its column that are its true homologues."""

import numpy as np
from jaxtyping import Float

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._tree import Tree, children_of
from jaxalign.msa._merger import Merge, spread

ByResidue = Float[np.ndarray, " residues"]


def from_merges(tree: Tree, merges: dict[int, Merge]) -> ByResidue:
    """For the residues of each tip in turn.

    Two residues are homologous if the merge that joined them is right, and each is where it belongs in its own profile.
    After a wrong match, later merges still suit one of its two sides.
    """
    children = children_of(tree)
    # For each column of a node: how many residues are below it, and how many of those belong to its ancestral site.
    below: dict[int, Float[np.ndarray, "columns 2"]] = {}
    sides = {}
    for node, merge in sorted(merges.items()):
        assert merge.confidence is not None
        x, y = (
            below.get(child, np.ones(((merge.moves != gap).sum(), 2)))
            for child, gap in zip(children[node], (INSERT, DELETE))
        )
        sides[node] = spread(merge.moves, x, y, 0, 0)
        kept = np.where(merge.moves == MATCH, (1 + merge.confidence) / 2, 1)
        below[node] = np.add(*sides[node]) * np.stack([np.ones_like(kept), kept], 1)
    outside = {len(children) - 1: np.zeros_like(below[len(children) - 1])}
    for node, merge in sorted(merges.items(), reverse=True):
        right = np.where(merge.moves == MATCH, merge.confidence, 1)  # type: ignore[arg-type]
        above = outside.pop(node)
        for child, gap, sibling in zip(children[node], (INSERT, DELETE), sides[node][::-1]):
            counts = above + sibling
            counts[:, 1] = (1 + right) / 2 * above[:, 1] + right * sibling[:, 1]
            outside[child] = counts[merge.moves != gap]
    others, homologues = np.concatenate([outside[tip] for tip in sorted(outside)]).T
    return np.where(others > 0, homologues / np.maximum(others, 1), 1)


def calibrated(support: ByResidue, on_tree: ByResidue | None) -> ByResidue:
    return support if on_tree is None else on_tree
