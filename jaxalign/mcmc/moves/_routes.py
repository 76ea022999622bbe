"""Where a regraft takes a part of the tree, and which lengths the branches then have.

The joint is an inner node. One of its three branches is pruned, with all that lies behind it, which may hold the root.
The joint then moves along a second branch, the carried one, and past the node at its other end. That is an interchange
of neighbours. It may go on, past further nodes. `_choices.py` says how often it does each of these.

Some moves slide the joint: the two branches that it leaves become one, and the one at which it arrives is cut
in two. That keeps the distances in the rest of the tree, as a long branch needs that is to attach elsewhere. The others
take the carried branch along with its length.

Pruning the root's own branch slides the root. No other move begins or ends on that branch, since it has no length.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxalign.mcmc._topology import Node, Parents, far_end
from jaxalign.mcmc.moves._choices import Lengths, Starts, Terrain, chance_of_going_on, chance_of_turning

MOST_CROSSED = 6
CHOICES = 3 + 2 * MOST_CROSSED  # how many random numbers a route takes
_SHORTEST = 1e-7
_SHARE_OF_SLIDES = 0.35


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


class _Crossings(NamedTuple):
    """The nodes that the joint comes to, whether or not it passes them.

    Attributes:
        shortness: of the branch by which each is reached.
        lost, made, shunned: the pull of that branch's split, of the one in its place, and of the other way's.
    """

    node: Int[Array, " most"]
    onward: Int[Array, " most"]
    is_passed: Bool[Array, " most"]
    shortness: Float[Array, " most"]
    lost: Float[Array, " most"]
    made: Float[Array, " most"]
    shunned: Float[Array, " most"]

    def log_ratio(self, on_past_the_start: Float[Array, ""]) -> Float[Array, ""]:
        """Of the chance of the same walk backward to that of this one, once either has begun."""
        count = self.is_passed.sum(dtype=jnp.int32)
        onward = chance_of_going_on(self.shortness, jnp.maximum(self.made, self.shunned))
        back = chance_of_going_on(self.shortness[1:], jnp.maximum(self.lost, self.shunned)[:-1])
        turns = chance_of_turning(self.lost, self.shunned) / chance_of_turning(self.made, self.shunned)
        ratio = jnp.where(self.is_passed, turns, 1).prod() * jnp.where(self.is_passed[1:], back / onward[1:], 1).prod()
        return jnp.log(ratio * jnp.where(count < MOST_CROSSED, (1 - on_past_the_start) / (1 - onward[count]), 1))


def _walk(terrain: Terrain, start: Starts, uniforms: Float[Array, " size"]) -> _Crossings:
    def cross(walker: tuple[Array, ...], coins: Array) -> tuple[tuple[Array, ...], _Crossings]:
        before, entry, is_walking = walker
        node, shortness = far_end(terrain.parents, before, entry), terrain.shortness(entry, start.pruned)
        branches, (_, pulls) = terrain.fork(start.joint, start.pruned, node, entry)
        is_walking &= (before == start.joint) | (coins[1] < chance_of_going_on(shortness, pulls.max()))
        way = (coins[0] >= chance_of_turning(*pulls)).astype(jnp.int32)
        lost = terrain.interest_in(entry, start.pruned).pull
        crossing = _Crossings._make([node, branches[way], is_walking, shortness, lost, pulls[way], pulls[1 - way]])
        return (node, branches[way], is_walking), crossing

    walker: tuple[Array, ...] = start.joint, start.carried, jnp.asarray(True)
    return lax.scan(cross, walker, uniforms.reshape(-1, 2))[1]


def _route(parents: Parents, start: Starts, walk: _Crossings) -> Route:
    joint, carried, pruned, kept, _ = start
    crossings = walk.is_passed.sum(dtype=jnp.int32)
    last, foot = walk.node[crossings - 1], walk.onward[crossings - 1]
    # The first arm leads to the upper end of the branch that the joint lies on, once that is healed.
    old_arms = jnp.where(kept == joint, jnp.stack([kept, carried, pruned]), jnp.stack([carried, kept, pruned]))
    new_arms = jnp.stack([jnp.where(pruned == joint, last, joint), foot, pruned])
    crossings = jnp.where((start.chance > 0) & (parents[foot] >= 0), crossings, 0)
    return Route(old_arms, new_arms, joint, carried, kept, crossings, walk.node, walk.onward)


def _parents_after(parents: Parents, route: Route) -> Parents:
    joint, (upper, lower, _) = route.joint, route.old_arms
    as_subtree = parents.at[lower].set(parents[joint]).at[joint].set(parents[route.foot])
    with_the_root = parents.at[lower].set(upper).at[route.last].set(joint)
    with_the_root = with_the_root.at[route.turned(len(parents))].set(route.onward, mode="drop")
    return jnp.where(route.takes_the_root, with_the_root, as_subtree).at[route.foot].set(joint)


def _log_density_of_cut(near: Array, whole: Array, scale: Array) -> Array:
    """A branch is cut at an exponential distance from the node that the joint comes from."""
    return -near / scale - jnp.log(-jnp.expm1(-whole / scale))


def random_plan(terrain: Terrain, uniforms: Float[Array, " choices"]) -> Plan:
    parents, lengths, start = terrain.parents, terrain.lengths, Starts.on(terrain).chosen(uniforms[2])
    nodes, scale = len(parents), jnp.maximum(lengths.mean(), terrain.reach(start.pruned) / 2)
    walk = _walk(terrain, start, uniforms[3:])
    route = _route(parents, start, walk)
    carried, kept, whole = lengths[route.carried], lengths[route.kept], lengths[route.foot]
    slides = (uniforms[0] < _SHARE_OF_SLIDES) | route.takes_the_root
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
    after = Terrain.of(new_parents, jnp.append(lengths, new_lengths)[origins], terrain.doubts, terrain.tries)
    back, near_half = Starts.on(after), jnp.where(arrives_from_below, *route.new_arms[1::-1])
    is_the_way_back = (back.carried == near_half) & (back.pruned == start.pruned)
    log_ratio = jnp.log(jnp.where(is_the_way_back, back.chance, 0).sum() / start.chance)
    beyond = terrain.fork(start.joint, start.pruned, far_end(parents, start.joint, start.kept), start.kept)
    log_ratio += walk.log_ratio(chance_of_going_on(after.shortness(changed[0], start.pruned), beyond.made.pull.max()))
    log_ratio += jnp.where(
        slides, _log_density_of_cut(carried, healed, scale) - _log_density_of_cut(cut, whole, scale), 0
    )

    is_possible = (route.crossings > 0) & (new_lengths.min() > _SHORTEST)
    route = route._replace(crossings=jnp.where(is_possible, route.crossings, 0))
    return Plan(route, new_parents, jnp.where(is_possible, new_lengths, scale), origins, log_ratio)
