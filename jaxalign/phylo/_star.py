"""An inner node with its three branches, as the moves see it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.models._weights import SCALE_POWER
from jaxalign.phylo._branches import EDGE, Branch, log_path_weight
from jaxalign.phylo._links import Links, Path
from jaxalign.phylo._star_lattice import Band, Columns, StarLattice
from jaxalign.phylo._three_way import NODE

Paths = Int[Array, "3 capacity"]

_FROM_BELOW = np.array([MATCH, DELETE, INSERT, EDGE])  # a branch's moves as its child sees them
_SMALLEST_STEP = 1e-12


class Star(NamedTuple):
    """An inner node with its three branches.

    Attributes:
        is_above: which of the branches leads to the parent.
        has_free_ends: which lead to a tip that may lack its ends.
        messages: the odds that arrive from the neighbours.
    """

    branches: Branch
    is_above: Bool[Array, "3"]
    has_free_ends: Bool[Array, "3"]
    messages: Float[Array, "3 capacity processes letters"]
    root: Float[Array, "processes letters"]

    def links(self, paths: Paths) -> Links:
        return jax.vmap(Links.of)(paths, self.is_above)

    def _steps(self) -> Float[Array, "3 4 4"]:
        """As the node sees them, with the factor for each further residue of the parent."""
        by_length = jnp.where(np.isin(range(4), (MATCH, DELETE))[None], self.branches.by_length[:, 2:], 1)
        steps = self.branches.steps * by_length[:, None]
        return jnp.where(self.is_above[:, None, None], steps[:, _FROM_BELOW][:, :, _FROM_BELOW], steps)

    def _refunds(self) -> Float[Array, "3"]:
        """The factor on a residue that lies beyond a tip's end, which makes a longer overhang cost no more."""
        return jnp.where(self.has_free_ends, 1 / jnp.maximum(self._steps()[:, NODE, NODE], _SMALLEST_STEP), 1)

    def lattice(self, x: Columns, y_length: Array, band: Band, keeps_homology: bool) -> StarLattice:
        weights = self._steps(), self._refunds(), self.root, self.messages
        return StarLattice(x, y_length, band, keeps_homology, self.is_above, *weights)

    def log_left_out(self, paths: Paths, links: Links) -> Float[Array, ""]:
        """By how much the true weight of three paths exceeds their weight in the lattice."""
        total = jax.vmap(_log_start_left_out)(self.branches, paths).sum()
        weigh = jax.vmap(log_path_weight, (0, 0, None))
        by_free_ends = weigh(self.branches, paths, jnp.array(True)) - weigh(self.branches, paths, jnp.array(False))
        total += jnp.where(self.has_free_ends, by_free_ends, 0).sum()
        # The lattice refunds no residue of the node alone, since it has no state for those.
        is_outside = (links.passed == 0) | (links.passed == links.passed[:, -1:])
        is_refunded = is_outside & ~links.is_linked & links.is_linked.any(0)[None]
        return total - is_refunded.sum(1).astype(total.dtype) @ jnp.log(self._refunds())


def _log_start_left_out(weights: Branch, path: Path) -> Float[Array, ""]:
    """The lattice starts each branch as if after a match, and knows nothing of empty sequences."""
    first = jnp.where(path[0] < 0, EDGE, path[0])
    has_x, has_y = (((path == MATCH) | (path == gap)).any().astype(jnp.int32) for gap in (DELETE, INSERT))
    none, some, further = weights.by_length
    ratio = weights.steps[EDGE, first] / weights.steps[MATCH, first] * jnp.where(has_x == 1, some / further, none)
    return jnp.log(ratio) + SCALE_POWER * jnp.log(weights.scale[has_x, has_y])
