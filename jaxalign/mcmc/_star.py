"""An inner node with its three branches, as the moves see it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.mcmc._links import Links, Path
from jaxalign.mcmc._star_lattice import Band, KeptColumns, StarLattice
from jaxalign.mcmc._three_way import NODE
from jaxalign.models._weights import SCALE_POWER
from jaxalign.trees._branches import EDGE, Branch, log_path_weight

Paths = Int[Array, "3 capacity"]

_FROM_BELOW = np.array([MATCH, DELETE, INSERT, EDGE])  # a branch's moves as its child sees them
_SMALLEST_STEP = 1e-12


class Star(NamedTuple):
    """An inner node with its three branches.

    Attributes:
        is_above: which of the branches leads to the parent.
        missing: the weights of the neighbours' places. Only a tip has any that are open.
        messages: the odds that arrive from the neighbours.
    """

    branches: Branch
    is_above: Bool[Array, "3"]
    missing: Float[Array, "3 capacity"]
    messages: Float[Array, "3 capacity processes letters"]
    root: Float[Array, "processes letters"]

    def links(self, paths: Paths) -> Links:
        return jax.vmap(Links.of)(paths, self.is_above)

    def _steps(self) -> Float[Array, "3 4 4"]:
        """As the node sees them, with the factor for each further residue of the parent."""
        by_length = jnp.where(np.isin(range(4), (MATCH, DELETE))[None], self.branches.by_length[:, 2:], 1)
        steps = self.branches.steps * by_length[:, None]
        return jnp.where(self.is_above[:, None, None], steps[:, _FROM_BELOW][:, :, _FROM_BELOW], steps)

    def _refunds(self) -> Float[Array, "3 capacity+1"]:
        """The factor on a residue that a neighbour lacks at each place, which makes a missing stretch cost no more."""
        refund = 1 / jnp.maximum(self._steps()[:, NODE, NODE], _SMALLEST_STEP)
        return jnp.where(jnp.pad(self.missing, [(0, 0), (0, 1)]) > 0, refund[:, None], 1)

    def lattice(self, x: KeptColumns, y_length: Array, band: Band, keeps_homology: bool) -> StarLattice:
        weights = self._steps(), self._refunds(), self.root, self.messages
        return StarLattice(x, y_length, band, keeps_homology, self.is_above, *weights)

    def log_left_out(self, paths: Paths, links: Links) -> Float[Array, ""]:
        """By how much the true weight of three paths exceeds their weight in the lattice."""
        total = jax.vmap(_log_start_left_out)(self.branches, paths).sum()
        weigh = jax.vmap(log_path_weight)
        as_observed = weigh(self.branches, paths, self.missing) - weigh(self.branches, paths, 0 * self.missing)
        total += jnp.where((self.missing > 0).any(1), as_observed, 0).sum()
        # The lattice refunds no residue of the node alone, since it has no state for those.
        refunds = jnp.take_along_axis(self._refunds(), links.passed, 1)
        return total - jnp.where(~links.is_linked & links.is_linked.any(0)[None], jnp.log(refunds), 0).sum()


def _log_start_left_out(weights: Branch, path: Path) -> Float[Array, ""]:
    """The lattice starts each branch as if after a match, and knows nothing of empty sequences."""
    first = jnp.where(path[0] < 0, EDGE, path[0])
    has_x, has_y = (((path == MATCH) | (path == gap)).any().astype(jnp.int32) for gap in (DELETE, INSERT))
    none, some, further = weights.by_length
    ratio = weights.steps[EDGE, first] / weights.steps[MATCH, first] * jnp.where(has_x == 1, some / further, none)
    return jnp.log(ratio) + SCALE_POWER * jnp.log(weights.scale[has_x, has_y])
