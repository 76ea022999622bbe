"""How often a regraft begins at each place, and which way it turns at each node. `_routes.py` has the words.

Short branches are the doubtful ones, so they are carried most often, and the joint goes on past them. A long branch is
unsure of its place over a far wider range. So it is pruned more often, and every branch that is shorter than it then
counts as short.

Each node that the joint passes replaces one split by another. A run that knows which splits vary adds tries that begin
at those, and all tries turn toward the splits that it has seen.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxalign.mcmc._topology import Node, Parents, children, far_end, first_where, num_tips, root_of
from jaxalign.mcmc.moves._doubts import Doubts, Interest, sums_below

Lengths = Float[Array, " nodes"]

_SHORT = 0.5  # of the mean length
_BLIND_TRIES, _BLIND_TRIES_IF_GUIDED = 1.75, 0.8  # for each branch
_FEWEST_BLIND_TRIES = 5
# The root's place changes the posterior little, but a chain that is slow to move it is slow on everything else too.
_TRIES_OF_THE_ROOT = 0.2  # for each branch
_MOST_FOR_THE_ROOT_OF_GENES = 3  # times as many
_REACH_OF_THE_ROOT = 8.0  # times the mean length
_PULL_OF_ANY_SPLIT = 0.1
_ORDERS = np.array(list(itertools.permutations(range(3))))


class Fork(NamedTuple):
    """The two ways on from a node that the joint has reached, and the interest in the split that each would make."""

    branches: Int[Array, "2"]
    made: Interest


class Tries(NamedTuple):
    """How many of each kind a sweep makes, on average."""

    blind: Int[Array, ""]
    guided: Int[Array, ""]
    of_the_root: Int[Array, ""]

    @classmethod
    def of(cls, branches: int, genes: int, doubts: Doubts) -> "Tries":
        """Several genes leave few splits in doubt, so they get fewer blind tries. They are slower to move the root."""
        blind = jnp.where(doubts.are_known, _BLIND_TRIES_IF_GUIDED, _BLIND_TRIES) * branches / genes
        of_the_root = max(_TRIES_OF_THE_ROOT * branches, 1) * min(genes**0.5, _MOST_FOR_THE_ROOT_OF_GENES)
        counts = jnp.maximum(blind, _FEWEST_BLIND_TRIES), doubts.effort * branches, of_the_root
        return cls._make(jnp.asarray(count).astype(jnp.int32) for count in counts)


class Terrain(NamedTuple):
    """A tree, as the choices see it.

    Attributes:
        below: each inner node's children.
        sums: as `sums_below` gives them.
    """

    parents: Parents
    lengths: Lengths
    below: Int[Array, "nodes 2"]
    sums: UInt32[Array, " nodes"]
    doubts: Doubts
    tries: Tries

    @classmethod
    def of(cls, parents: Parents, lengths: Lengths, doubts: Doubts, tries: Tries) -> "Terrain":
        """The root's length must be 0."""
        below = jnp.stack(jax.vmap(children, (None, 0))(parents, jnp.arange(len(parents), dtype=jnp.int32)), 1)
        return cls(parents, lengths, below, sums_below(parents), doubts, tries)

    def reach(self, pruned: Array) -> Array:
        """How far a pruned part may move without much loss. No move changes this."""
        return jnp.where(self.parents[pruned] < 0, _REACH_OF_THE_ROOT * self.lengths.mean(), self.lengths[pruned])

    def shortness(self, branch: Array, pruned: Array) -> Array:
        """0 for a branch that cannot be carried."""
        short = jnp.maximum(self.reach(pruned), _SHORT * self.lengths.mean())
        is_inner = (branch >= num_tips(self.parents)) & (self.parents[branch] >= 0)
        return jnp.where(is_inner, (1 + self.lengths[branch] / short) ** -2, 0)

    def _interest_in(self, sums: Array, is_split: Array) -> Interest:
        found = self.doubts.interest_in(sums, num_tips(self.parents))
        return Interest._make(jnp.where(is_split, own, 0).astype(self.lengths.dtype) for own in found)

    def interest_in(self, branch: Node, pruned: Node) -> Interest:
        """In the split that is lost if the joint leaves this branch. Moving the root loses none."""
        return self._interest_in(self.sums[branch], self.parents[pruned] >= 0)

    def _sum_beyond(self, node: Node, branch: Array) -> Array:
        return jnp.where(branch == node, self.sums[root_of(self.parents)] - self.sums[node], self.sums[branch])

    def fork(self, joint: Node, pruned: Node, node: Node, entry: Node) -> Fork:
        """At a node that is entered by the branch `entry`. The pruned part still hangs from the joint."""
        branches = jnp.where(self.below[node] == entry, node, self.below[node])
        sums = self._sum_beyond(node, branches) + self._sum_beyond(joint, pruned)
        return Fork(branches, self._interest_in(sums, (self.parents[branches] >= 0) & (self.parents[pruned] >= 0)))


def chance_of_going_on(shortness: Array, largest_pull: Array) -> Array:
    """Along a branch, to the fork at its far end."""
    return jnp.where(shortness > 0, 0.7 * jnp.sqrt(jnp.maximum(shortness, largest_pull)), 0)


def chance_of_turning(pull: Array, other_pull: Array) -> Array:
    return (pull + _PULL_OF_ANY_SPLIT) / (pull + other_pull + 2 * _PULL_OF_ANY_SPLIT)


def _wanted(terrain: Terrain, joint: Node, carried: Node, pruned: Node) -> Float[Array, ""]:
    """How much the run wants a move that begins so. It can leave a likely split only as seldom as it comes back."""
    lost = terrain.interest_in(carried, pruned)
    made = terrain.fork(joint, pruned, far_end(terrain.parents, joint, carried), carried).made
    shares = jnp.minimum((made.pull + _PULL_OF_ANY_SPLIT) / (lost.pull + _PULL_OF_ANY_SPLIT), 1)
    return (jnp.maximum(lost.urgency, made.urgency) * shares).sum()


class Starts(NamedTuple):
    """All the ways in which a move can begin on a tree, and how often each does."""

    joint: Int[Array, " starts"]
    carried: Int[Array, " starts"]
    pruned: Int[Array, " starts"]
    kept: Int[Array, " starts"]
    chance: Float[Array, " starts"]

    @classmethod
    def on(cls, terrain: Terrain) -> "Starts":
        parents = terrain.parents
        inner = jnp.arange(num_tips(parents), len(parents), dtype=jnp.int32)
        carried, pruned, kept = jnp.vstack([inner, terrain.below[inner].T])[_ORDERS.T].reshape(3, -1)
        joint, shortness = jnp.tile(inner, len(_ORDERS)), terrain.shortness(carried, pruned)
        by_reach = terrain.reach(pruned) / terrain.lengths.mean() + _SHORT
        by_reach = jnp.where((shortness > 0) & (parents[kept] >= 0), by_reach, 0)
        by_shortness, moves_the_root = shortness * by_reach, parents[pruned] < 0
        blind, of_the_root = jnp.where(moves_the_root, 0, by_shortness), jnp.where(moves_the_root, by_shortness, 0)
        guided = jax.vmap(_wanted, (None, 0, 0, 0))(terrain, joint, carried, pruned) * jnp.sqrt(by_reach)
        # A tree that offers little to the guided tries leaves them to the others.
        shares = blind / blind.sum(), guided / jnp.maximum(guided.sum(), 1), of_the_root / of_the_root.sum()
        weights = (jnp.stack(shares) * jnp.stack(terrain.tries).astype(blind.dtype)[:, None]).sum(0)
        return cls(joint, carried, pruned, kept, weights / weights.sum())

    def chosen(self, uniform: Float[Array, ""]) -> "Starts":
        sums = jnp.cumsum(self.chance)
        place = first_where((sums >= uniform * sums[-1]) & (self.chance > 0))
        return Starts._make(array[place] for array in self)
