"""Whether some tips could be a clade, as far as their letters tell. If so, a long gap that they share is an indel."""

import functools

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._tree import Tree
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._trees import guide_tree
from jaxalign.trees._splits import frequencies, splits_of

_REPLICATES = 20
_SURE = 0.8  # the share of the replicates that have a split
_MOST_RESAMPLED = 100  # tips


class Clades:
    """Gaps play no part here, or the tips that share an artefact would vouch for each other.

    Attributes:
        tree: the one that was given, or else that of the letters. Its tips come first.
    """

    def __init__(self, table: DistanceTable, symbols: Int[np.ndarray, "tips columns"], given: Tree | None) -> None:
        self._table, self._symbols, self._is_given = table, symbols, given is not None
        self.tree = given or guide_tree(table, symbols)[0]

    @functools.cached_property
    def _sure_splits(self) -> list[int]:
        tips, columns = self._symbols.shape
        if self._is_given or tips > _MOST_RESAMPLED:
            return [split for split, length in splits_of(self.tree).items() if length != 0]
        resampled = np.random.default_rng(0).integers(columns, size=(_REPLICATES, columns))
        trees = (splits_of(guide_tree(self._table, self._symbols[:, own])[0]) for own in resampled)
        # Neighbour joining resolves a tie in the same way each time, but with a branch of next to no length.
        shares = frequencies([{split: t for split, t in splits.items() if t * columns > 0.5} for splits in trees])
        return [split for split, share in shares.items() if share >= _SURE]

    def may_be_apart(self, some: Bool[np.ndarray, " tips"], others: Bool[np.ndarray, " tips"]) -> bool:
        """Whether an inner branch could lie between two sets of tips."""
        if min(some.sum(), others.sum()) < 2:
            return False
        first, second = (sum(1 << tip for tip in np.flatnonzero(own).tolist()) for own in (some, others))
        return not any(
            first & split and first & ~split and second & split and second & ~split for split in self._sure_splits
        )
