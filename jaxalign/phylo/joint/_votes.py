"""What each gene by itself says of the splits of the tree that they all share."""

from typing import NamedTuple

import numpy as np

from jaxalign.data._alignment import Alignment
from jaxalign.data._tree import Tree, children_of
from jaxalign.estimation.trees._search import interchange_gains, with_fitted_lengths
from jaxalign.models._on_trees import TreeModel
from jaxalign.trees._splits import clades_of

CLEAR = 2.0  # nats, by which a gene must prefer one arrangement


class Votes(NamedTuple):
    """The genes that clearly prefer a split to both of its nearest alternatives, and those that prefer one of those.

    Attributes:
        favouring, opposing: the genes' names. Any other gene cannot tell, or lacks the species that would.
    """

    favouring: tuple[str, ...]
    opposing: tuple[str, ...]

    @property
    def are_in_conflict(self) -> bool:
        """Whether a quarter or more of the genes that can tell oppose the split."""
        return 0 < len(self.opposing) >= len(self.favouring) / 3


def preferences(model: TreeModel, alignment: Alignment, tree: Tree) -> dict[int, float]:
    """For each split, by how many nats the gene is likelier than after the better interchange across its branch.

    The alignment has a row for every tip. It must not have been drawn on this tree, which it would favour.
    """
    tree, gains = interchange_gains(model, alignment, with_fitted_lengths(model, alignment, tree)[0])
    clades, children, tips = clades_of(tree), children_of(tree), len(alignment.rows)
    seen = sum(1 << tip for tip in np.flatnonzero(alignment.present.any(1)).tolist())
    found = {}
    for node, parent in enumerate(tree.parents[tips:-1].tolist(), tips):
        sides = *(clades[child] for child in children[node]), clades[parent] ^ clades[node], clades[-1] ^ clades[parent]
        if all(side & seen for side in sides):
            found[clades[node]] = -float(gains[node - tips].max())
    return found
