"""Where a regraft takes a part of the tree, and which lengths the branches then have.

The joint is an inner node. One of its three branches is pruned, with all that lies behind it, which may hold the root.
The joint then moves along a second branch, the carried one, and past the node at its other end. That is an interchange
of neighbours. If the next branch is short it may go on, past further nodes. Short branches are the doubtful ones, so
they are carried most often, beside those that the run has found to be in doubt. A long branch is unsure of its place
over a far wider range. So it is pruned more often, and every branch that is shorter than it then counts as short.

Half of the moves slide the joint: the two branches that it leaves become one, and the one at which it arrives is cut
in two. That keeps the distances in the rest of the tree, as a long branch needs that is to attach elsewhere. The other
half take the carried branch along with its length.

Pruning the root's own branch slides the root. No other move begins or ends on that branch, since it has no length.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxalign.mcmc._topology import Node, Parents, children, far_end, first_where, num_tips, other_branches
from jaxalign.mcmc.moves._doubts import Doubts

Lengths = Float[Array, " nodes"]

MOST_CROSSED = 6
CHOICES = 3 + 2 * MOST_CROSSED  # how many random numbers a route takes
_SHORT = 0.5  # of the mean length
_MOST_IN_DOUBT = 4.0  # how many of the shortest branches the most doubtful split counts for
# The root's place changes the posterior little, but a chain that is slow to move it is slow on everything else too.
_REACH_OF_THE_ROOT = 8.0  # times the mean length
_SHORTEST = 1e-7
_ORDERS = np.array(list(itertools.permutations(range(3))))


class Route(NamedTuple):
    """
    Attributes:
        old_arms, new_arms: the joint's branches before the move and after it. The last is the pruned one.
        kept: the joint's branch that is neither pruned nor carried.
        crossed, onward: the nodes that the joint passes, and the branch by which it leaves each.
        crossings: how many of those count. It is 0 if no such move can be made.
    """

    old_arms: Int[Array, "3"]
    new_arms: Int[Array, "3"]
    joint: Node
    carried: Node
    kept: Node
    crossings: Int[Array, ""]
    crossed: Int[Array, " most"]
    onward: Int[Array, " most"]

    @property
    def foot(self) -> Node:
        """The branch at which the joint arrives."""
        return self.onward[self.crossings - 1]

    @property
    def last(self) -> Node:
        return self.crossed[self.crossings - 1]

    @property
    def takes_the_root(self) -> Bool[Array, ""]:
        """If so, the branches between the crossed nodes are turned upside down."""
        return self.old_arms[2] == self.joint

    def turned(self, beyond: int) -> Int[Array, " most"]:
        """The nodes whose branch is then a turned one, which had been that of `onward`. Other entries are `beyond`."""
        is_turned = self.takes_the_root & (np.arange(MOST_CROSSED, dtype=np.int32) < self.crossings - 1)
        return jnp.where(is_turned, self.crossed, beyond)


class Plan(NamedTuple):
    """A route, and the tree that it leads to.

    Attributes:
        new_lengths: of the branch that is healed, and of the first two `new_arms`.
        origins: for each branch, the old one whose length it gets. The new lengths are numbered on from the old.
        log_ratio: of the probability of the way back, to that of this way.
    """

    route: Route
    parents: Parents
    new_lengths: Float[Array, "3"]
    origins: Int[Array, " nodes"]
    log_ratio: Float[Array, ""]

    def lengths_after(self, lengths: Lengths) -> Lengths:
        return jnp.append(lengths, self.new_lengths)[self.origins]


def _reach(parents: Parents, lengths: Lengths, pruned: Array) -> Array:
    """How far a pruned part may move without much loss. No move changes this."""
    return jnp.where(parents[pruned] < 0, _REACH_OF_THE_ROOT * lengths.mean(), lengths[pruned])


def _shortness(parents: Parents, lengths: Lengths, branch: Array, pruned: Array) -> Array:
    """0 for a branch that cannot be carried."""
    short = jnp.maximum(_reach(parents, lengths, pruned), _SHORT * lengths.mean())
    return jnp.where((branch >= num_tips(parents)) & (parents[branch] >= 0), (1 + lengths[branch] / short) ** -2, 0)


def _chance_of_going_on(shortness: Float[Array, ""]) -> Float[Array, ""]:
    return 0.7 * jnp.sqrt(shortness)


class Starts(NamedTuple):
    """All the ways in which a move can begin on a tree, and how often each does."""

    joint: Int[Array, " starts"]
    carried: Int[Array, " starts"]
    pruned: Int[Array, " starts"]
    kept: Int[Array, " starts"]
    chance: Float[Array, " starts"]

    @classmethod
    def on(cls, parents: Parents, lengths: Lengths, doubts: Doubts | None) -> "Starts":
        joints = jnp.arange(num_tips(parents), len(parents), dtype=jnp.int32)
        arms = jnp.stack([joints, *jax.vmap(children, (None, 0))(parents, joints)])
        carried, pruned, kept = arms[_ORDERS.T].reshape(3, -1)
        shortness = _shortness(parents, lengths, carried, pruned)
        doubt = 0 if doubts is None else _MOST_IN_DOUBT * doubts.on_branches(parents)[carried].astype(lengths.dtype)
        weights = (shortness + jnp.where(parents[pruned] < 0, 0, doubt)) * (
            _reach(parents, lengths, pruned) + _SHORT * lengths.mean()
        )
        weights = jnp.where((shortness > 0) & (parents[kept] >= 0), weights, 0)
        return cls(jnp.tile(joints, len(_ORDERS)), carried, pruned, kept, weights / weights.sum())

    def chosen(self, uniform: Float[Array, ""]) -> "Starts":
        sums = jnp.cumsum(self.chance)
        place = first_where((sums >= uniform * sums[-1]) & (self.chance > 0))
        return Starts._make(array[place] for array in self)


def _route(parents: Parents, lengths: Lengths, start: Starts, uniforms: Float[Array, " size"]) -> Route:
    joint, carried, pruned, kept, _ = start

    def cross(walker: tuple[Array, ...], coins: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        node, entry, is_walking = walker
        onward = jnp.where(coins[0] < 0.5, *other_branches(parents, node, entry))
        goes_on = is_walking & (coins[1] < _chance_of_going_on(_shortness(parents, lengths, onward, pruned)))
        return (far_end(parents, node, onward), onward, goes_on), (node, onward, is_walking)

    walker: tuple[Array, ...] = far_end(parents, joint, carried), carried, jnp.asarray(True)
    _, steps = lax.scan(cross, walker, uniforms.reshape(-1, 2))
    crossed, onward, crosses = steps
    crossings = crosses.sum(dtype=jnp.int32)
    last, foot = crossed[crossings - 1], onward[crossings - 1]
    # The first arm leads to the upper end of the branch that the joint lies on, once that is healed.
    old_arms = jnp.where(kept == joint, jnp.stack([kept, carried, pruned]), jnp.stack([carried, kept, pruned]))
    new_arms = jnp.stack([jnp.where(pruned == joint, last, joint), foot, pruned])
    is_possible = (start.chance > 0) & (parents[foot] >= 0)
    return Route(old_arms, new_arms, joint, carried, kept, jnp.where(is_possible, crossings, 0), crossed, onward)


def _parents_after(parents: Parents, route: Route) -> Parents:
    joint, (upper, lower, _) = route.joint, route.old_arms
    as_subtree = parents.at[lower].set(parents[joint]).at[joint].set(parents[route.foot])
    with_the_root = parents.at[lower].set(upper).at[route.last].set(joint)
    with_the_root = with_the_root.at[route.turned(len(parents))].set(route.onward, mode="drop")
    return jnp.where(route.takes_the_root, with_the_root, as_subtree).at[route.foot].set(joint)


def _log_density_of_cut(near: Array, whole: Array, scale: Array) -> Array:
    """A branch is cut at an exponential distance from the node that the joint comes from."""
    return -near / scale - jnp.log(-jnp.expm1(-whole / scale))


def random_plan(parents: Parents, lengths: Lengths, doubts: Doubts | None, uniforms: Float[Array, " choices"]) -> Plan:
    """The root's length must be 0."""
    nodes, start = len(parents), Starts.on(parents, lengths, doubts).chosen(uniforms[2])
    scale = jnp.maximum(lengths.mean(), _reach(parents, lengths, start.pruned) / 2)
    route = _route(parents, lengths, start, uniforms[3:])
    carried, kept, whole = lengths[route.carried], lengths[route.kept], lengths[route.foot]
    slides = (uniforms[0] < 0.5) | route.takes_the_root
    cut = -scale * jnp.log1p(uniforms[1] * jnp.expm1(-whole / scale))
    healed, near, far = jnp.where(
        slides, jnp.stack([kept + carried, cut, whole - cut]), jnp.stack([kept, carried, whole])
    )
    arrives_from_below = route.last == route.foot
    new_lengths = jnp.where(arrives_from_below, jnp.stack([healed, far, near]), jnp.stack([healed, near, far]))

    origins = jnp.arange(nodes, dtype=jnp.int32).at[route.turned(nodes)].set(route.onward, mode="drop")
    changed = jnp.append(route.old_arms[1], route.new_arms[:2])
    origins = origins.at[changed].set(nodes + np.arange(3, dtype=np.int32))
    new_parents = _parents_after(parents, route)

    # The way back carries the near half, and stops at the healed branch.
    lengths_after = jnp.append(lengths, new_lengths)[origins]
    back, near_half = (
        Starts.on(new_parents, lengths_after, doubts),
        jnp.where(arrives_from_below, *route.new_arms[1::-1]),
    )
    is_the_way_back = (back.carried == near_half) & (back.pruned == start.pruned)
    log_ratio = jnp.log(jnp.where(is_the_way_back, back.chance, 0).sum() / start.chance)
    at_the_healed = _chance_of_going_on(_shortness(new_parents, lengths_after, changed[0], start.pruned))
    at_the_foot = _chance_of_going_on(_shortness(parents, lengths, route.foot, start.pruned))
    of_stopping = jnp.log((1 - at_the_healed) / (1 - at_the_foot))
    log_ratio += jnp.where(route.crossings < MOST_CROSSED, of_stopping, 0)
    log_ratio += jnp.where(
        slides, _log_density_of_cut(carried, healed, scale) - _log_density_of_cut(cut, whole, scale), 0
    )

    is_possible = (route.crossings > 0) & (new_lengths.min() > _SHORTEST)
    route = route._replace(crossings=jnp.where(is_possible, route.crossings, 0))
    return Plan(route, new_parents, jnp.where(is_possible, new_lengths, scale), origins, log_ratio)
