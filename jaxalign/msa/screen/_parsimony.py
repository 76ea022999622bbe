"""Where each node departs from what the rest of the tree leads one to expect of it, by Fitch's parsimony."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxalign.data._tree import Tree

# For each row and column: 1 for a residue, -1 for a gap, and 0 where nothing is known.
Signs = Int[np.ndarray, "rows columns"]

_ANCHOR = 6  # Fewer matches than this, between two gaps, may well be by chance.


def shown_and_expected(signs: Signs, tree: Tree) -> tuple[Signs, Signs]:
    """For each node, what the tips below it show, and what they would show if nothing had happened on its branch.

    The tree's tips come first, and `signs` are theirs. Where parsimony cannot tell on which branch a change lies, the
    side with fewer tips is taken to have changed.
    """
    tips, nodes = len(signs), len(tree.parents)
    from_below = np.zeros((nodes, signs.shape[1]), np.int8)
    from_below[:tips] = signs
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        from_below[parent] += np.sign(from_below[node])
    # The votes of the sibling, and of all that lies beyond the parent.
    votes = np.zeros_like(from_below)
    for node in range(nodes - 2, -1, -1):
        parent = tree.parents[node]
        votes[node] = from_below[parent] - np.sign(from_below[node]) + np.sign(votes[parent])
    of_most = np.where(signs.sum(0) >= 0, 1, -1)[None]
    return np.sign(from_below), np.sign(votes) * ((abs(votes) == 2) | (votes == of_most))


class Departure(NamedTuple):
    """A part of one node, between two anchors, whose length is not the expected one.

    Only the net change counts. A stretch that was too diverged to align is both gained and lost, and is no artefact.

    Attributes:
        excess: how many residues the node has there beyond those expected. It is negative if it has fewer.
        columns: those of the residues that it has gained, or else of those that it has lost.
    """

    node: int
    excess: int
    columns: Int[np.ndarray, " columns"]


def departures(signs: Signs, tree: Tree) -> Iterator[Departure]:
    for node, (own, usual) in enumerate(zip(*shown_and_expected(signs, tree))):
        changed = np.flatnonzero(own * usual < 0)
        matches = np.cumsum((own > 0) & (usual >= 0))[changed]
        for columns in np.split(changed, np.flatnonzero(np.diff(matches) >= _ANCHOR) + 1):
            if excess := int(own[columns].sum()):
                yield Departure(node, excess, columns[own[columns] == np.sign(excess)])
