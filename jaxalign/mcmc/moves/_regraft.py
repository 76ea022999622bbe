"""Pruning a subtree, and regrafting it with a new alignment.

The joint, which is the node that joins the subtree to the rest, moves along an inner branch and past the node at its
other end. That is an interchange of neighbours. If the next branch is short it may go on, past further nodes. It takes
the first branch with it, and every branch keeps its length, so no new weights are needed. Short branches, which are
the doubtful ones, are chosen most often.

At both the old place and the new, the joint's residues and the subtree's alignment with the rest are summed over. So an
alignment that was made for the old tree does not hold the chain there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._band import GROUP, num_groups
from jaxalign.dp._engine import Task
from jaxalign.mcmc._links import Links, counted
from jaxalign.mcmc._messages import Focus, Letters, Message, focus_on_the_root
from jaxalign.mcmc._star import Star
from jaxalign.mcmc._star_lattice import Band, KeptColumns, uniforms_for
from jaxalign.mcmc._state import Draw, State
from jaxalign.mcmc._target import Target
from jaxalign.mcmc._topology import Node, Parents, children, far_end, first_where, num_tips, other_branches, sibling_of
from jaxalign.mcmc.moves._problem import Problem, integers
from jaxalign.trees._branches import log_path_weight

# How often each branch is chosen, as a whole number up to `_SHORTEST`. It is 0 unless both ends are inner nodes.
Shortness = Int[Array, " nodes"]

_SHORTEST = 1024
_MOST_CROSSED = 4
_MARGIN = 8  # residues to either side of the old alignment, within which the new one is summed over
_OUT_OF_TREE = -2
# A try's first random number accepts. Two choose the start, and two more each further step of the route.
_CHOICES = 3 + 2 * _MOST_CROSSED


class _Route(NamedTuple):
    """In the tree without the subtree and its joint. There the sibling's branch stands for both halves."""

    pruned: Node
    sibling: Node
    carried: Node  # the half that goes with the joint
    kept: Node  # the other half, whose length stays behind
    parents: Parents
    crossed: Int[Array, " most"]  # the nodes, in order
    onward: Int[Array, " most"]  # the branch by which each is left
    crossings: Int[Array, ""]
    log_ratio: Float[Array, ""]  # of the probability of the way back to that of this way

    @property
    def foot(self) -> Node:
        """The node below the new place."""
        return self.onward[self.crossings - 1]

    @property
    def arrives_from_below(self) -> Bool[Array, ""]:
        return self.crossed[self.crossings - 1] == self.foot

    def new_weights(self) -> Int[Array, "4"]:
        """Whose weights the branches of the sibling, the joint, the foot and the subtree get."""
        halves = jnp.stack([self.foot, self.carried])
        upper, lower = jnp.where(self.arrives_from_below, halves, halves[::-1])
        return jnp.stack([self.kept, upper, lower, self.pruned])


def _route(parents: Parents, shortness: Shortness, uniforms: Float[Array, " size"]) -> _Route:
    sums = jnp.cumsum(shortness, dtype=jnp.int32)
    carried = first_where(
        sums > jnp.minimum((uniforms[0] * sums[-1].astype(uniforms.dtype)).astype(jnp.int32), sums[-1] - 1)
    )
    beside = jnp.stack([*children(parents, carried), sibling_of(parents, carried)])
    pruned = beside[(uniforms[1] * 3).astype(jnp.int32)]
    joint, sibling = parents[pruned], sibling_of(parents, pruned)
    kept = joint + sibling - carried
    rest = parents.at[sibling].set(parents[joint]).at[joint].set(_OUT_OF_TREE)
    chances = shortness.astype(uniforms.dtype) / (2 * _SHORTEST)  # of going on along each branch

    def cross(walker: tuple[Array, ...], coins: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        node, entry, is_walking = walker
        onward = jnp.where(coins[0] < 0.5, *other_branches(rest, node, entry))
        goes_on = is_walking & (coins[1] < chances[onward])
        return (far_end(rest, node, onward), onward, goes_on), (node, onward, is_walking)

    start: tuple[Array, ...] = far_end(parents, joint, carried), sibling, jnp.asarray(True)
    _, steps = lax.scan(cross, start, uniforms[2:].reshape(-1, 2))
    crossed, onward, crosses = steps
    crossings = crosses.sum(dtype=jnp.int32)
    of_stopping = jnp.log1p(-chances[kept]) - jnp.log1p(-chances[onward[crossings - 1]])
    log_ratio = jnp.where(crossings < _MOST_CROSSED, of_stopping, 0)
    return _Route(pruned, sibling, carried, kept, rest, crossed, onward, crossings, log_ratio)


def _band_around(passed: Int[Array, " capacity+1"], x_length: Array, y_length: Array) -> Band:
    """`passed` holds a guess at the column of each row of the matrix."""
    capacity = len(passed) - 1
    rows = np.arange(num_groups(capacity), dtype=np.int32) * GROUP
    first = jnp.where(rows > 0, jnp.maximum(passed[rows] - _MARGIN, 0), 0)
    stop = jnp.minimum(passed[np.minimum(rows + GROUP, capacity)] + _MARGIN, y_length) + 1
    stop = jnp.where(rows + GROUP > x_length, y_length + 1, stop)
    return Band(first, stop, jnp.zeros(capacity, bool))


def _lies_within(x: KeptColumns, band: Band) -> Bool[Array, ""]:
    rows = np.arange(len(x.passed), dtype=np.int32)
    leaves_inside = x.passed - x.is_matched.astype(jnp.int32) < band.stop[rows // GROUP]
    arrives_inside = x.passed >= band.first[(rows + 1) // GROUP]
    return ((leaves_inside & arrives_inside) | (rows >= x.length)).all()


def _by_row(links: Links, has: Bool[Array, " capacity"]) -> Links:
    """From the links of one end's residues, to those of the rows of a matrix whose columns hold these residues."""
    residues = jnp.pad(counted(has), (1, 0))
    return Links(links.is_linked[residues] & jnp.pad(has, (1, 0)), links.passed[residues])


def _to_subtree(paths: Int[Array, "3 capacity"], links: Links, is_lower: Bool[Array, ""]) -> Links:
    """From one of a star's first two neighbours, through its node, to its third."""
    to_joint = Links.of(jnp.where(is_lower, paths[1], paths[0]), is_lower)
    return to_joint.then(Links(links.is_linked[2], links.passed[2]))


def _along(route: _Route, rest: Letters, messages: Message) -> tuple[Message, Links, Links]:
    """In the tree without the subtree, whose paths `rest` holds.

    Returns the message that arrives at the new place, and the links of the last crossed node to the first and from it.
    Its total is by how much the crossed nodes' new totals exceed their old ones.
    """
    capacity = rest.paths.shape[1]
    same = Links(jnp.ones(capacity + 1, bool), jnp.arange(capacity + 1, dtype=jnp.int32))

    def cross(k: Int[Array, ""], behind: tuple[Node, Message, Links, Links]) -> tuple[Node, Message, Links, Links]:
        entry, message, back, out = behind
        node, onward = route.crossed[k], route.onward[k]
        first, second = other_branches(route.parents, node, entry)
        side = first + second - onward
        partials = rest.partials_at(
            node, (entry, side), (message.odds, messages.odds[far_end(route.parents, node, side)])
        )
        odds, log_total = rest.sent(node, jnp.where(k == route.crossings - 1, route.carried, onward), partials)
        message = Message(odds, message.log_total + log_total - messages.log_total[node])
        path = rest.paths[entry]
        further = Links.of(path, entry == node).then(back), out.then(Links.of(path, entry != node))
        back, out = jax.tree.map(lambda new, old: jnp.where(k > 0, new, old), further, (back, out))
        return onward, message, back, out

    odds = messages.odds[far_end(route.parents, route.crossed[0], route.sibling)]
    behind = Message(odds, jnp.zeros((), odds.dtype))
    return lax.fori_loop(jnp.int32(0), route.crossings, cross, (route.sibling, behind, same, same))[1:]


class _Proposal(NamedTuple):
    paths: Int[Array, "4 capacity"]  # of the sibling, the joint, the foot and the subtree
    log_ratio: Float[Array, ""]
    fits: Bool[Array, ""]


def _proposal(keeps_homology: bool, problem: Problem, focus: Focus, route: _Route, uniforms: Array) -> _Proposal:
    """The focus is on the joint."""
    letters, joint, foot = problem.letters, focus.node, route.foot
    leaves_downward, arrives_from_below = route.carried == route.sibling, route.arrives_from_below
    weights = jax.tree.map(lambda array: array[route.new_weights()], problem.branches)

    # The old place. Without the joint, its first two neighbours share one branch.
    old_branches = jnp.stack([joint, route.sibling, route.pruned])
    old_star, old_paths = problem.star_at(focus, old_branches), letters.paths[old_branches]
    old_links = old_star.links(old_paths)
    old_x, y_length = KeptColumns.of(old_links), old_links.passed[2, -1]
    healed = old_x.as_path()
    rest = letters._replace(paths=letters.paths.at[route.sibling].set(healed))
    from_behind, back, out = _along(route, rest, focus.messages)

    # The new place.
    from_ahead = focus.messages.odds[far_end(route.parents, route.crossed[route.crossings - 1], foot)]
    ends = jnp.stack([from_ahead, from_behind.odds])
    star = Star(
        jax.tree.map(lambda array: array[1:], weights),
        old_star.is_above,
        problem.missing_of(jnp.stack([joint, foot, route.pruned])),
        jnp.concatenate([jnp.where(arrives_from_below, ends, ends[::-1]), old_star.messages[2:]]),
        letters.root,
    )
    split = letters.paths[foot]
    has = jnp.stack([(split == MATCH) | (split == DELETE), (split == MATCH) | (split == INSERT)])
    to_subtree = back.then(_to_subtree(old_paths, old_links, leaves_downward))
    guess = _by_row(to_subtree, jnp.where(arrives_from_below, has[1], has[0]))
    x = KeptColumns((split >= 0).sum(dtype=jnp.int32), has, guess.is_linked[1:], guess.passed[1:])
    band = _band_around(guess.passed, x.length, y_length)
    paths, log_new, fits = star.lattice(x, y_length, band, keeps_homology).drawn(uniforms)
    links = star.links(paths)

    # The band depends on the state, so the way back is weighed in the band that the new state would give.
    to_subtree = out.then(_to_subtree(paths, links, arrives_from_below))
    guess = _by_row(to_subtree, jnp.where(leaves_downward, old_x.has[1], old_x.has[0]))
    band = _band_around(guess.passed, old_x.length, y_length)
    log_old = old_star.lattice(old_x, y_length, band, keeps_homology).log_total()
    is_reversible = _lies_within(old_x, band) & jnp.isfinite(log_old) & jnp.isfinite(log_new)
    if keeps_homology:
        is_reversible &= x.is_matched.sum() == old_x.is_matched.sum()

    # Each side has one branch that is whole, where the other has the star.
    whole = jax.tree.map(lambda array: array[jnp.stack([route.kept, foot])], problem.branches)
    missing = problem.missing_of(jnp.stack([route.sibling, foot]))
    of_healed, of_split = jax.vmap(log_path_weight)(whole, jnp.stack([healed, split]), missing)
    log_new += star.log_left_out(paths, links) + of_healed + from_behind.log_total
    log_old += old_star.log_left_out(old_paths, old_links) + of_split
    fits &= old_x.length < len(healed)
    log_ratio = jnp.where(fits & is_reversible, log_new - log_old + route.log_ratio, -jnp.inf)
    return _Proposal(jnp.vstack([healed, paths]), log_ratio, fits)


def _with_weights_of(origins: Int[Array, " nodes"], problem: Problem) -> Problem:
    letters = problem.letters._replace(matrices=problem.letters.matrices[origins])
    return problem._replace(letters=letters, branches=jax.tree.map(lambda array: array[origins], problem.branches))


def _scan(keeps_homology: bool, problem: Problem, shortness: Shortness, uniforms: Float[Array, "tries size"]) -> tuple:
    def attempt(before: tuple[Parents, Array, Array, Focus], uniforms: Array) -> tuple[tuple, tuple[Array, Array]]:
        parents, paths, origins, focus = before

        def current() -> Problem:
            letters = problem.letters._replace(parents=parents, paths=paths)
            return _with_weights_of(origins, problem._replace(letters=letters))

        route = _route(parents, shortness[origins], uniforms[1:_CHOICES])
        joint = parents[route.pruned]
        focus = focus.moved_to(joint, current().letters)
        proposal = _proposal(keeps_homology, current(), focus, route, uniforms[_CHOICES:])
        is_accepted = jnp.log(uniforms[0]) < proposal.log_ratio

        # Rows beyond the last are dropped.
        rows = jnp.where(is_accepted, jnp.stack([route.sibling, joint, route.foot, route.pruned]), len(parents))
        new_parents = jnp.stack([route.parents[route.sibling], route.parents[route.foot], joint, joint])
        parents = parents.at[rows].set(new_parents, mode="drop")
        paths = paths.at[rows].set(proposal.paths, mode="drop")
        origins = origins.at[rows].set(origins[route.new_weights()], mode="drop")
        # The messages still point to the old place. Those on the route lack the subtree, and must be sent again.
        focus = focus._replace(node=jnp.where(is_accepted, route.crossed[0], joint))
        return (parents, paths, origins, focus.moved_to(joint, current().letters)), (proposal.fits, is_accepted)

    letters = problem.letters
    start = letters.parents, letters.paths, jnp.arange(len(shortness), dtype=jnp.int32), focus_on_the_root(letters)
    (parents, paths, origins, _), (fits, are_accepted) = lax.scan(attempt, start, uniforms)
    return fits.all().astype(jnp.int32), are_accepted.sum(dtype=jnp.int32), parents, paths, origins


def _results(_: bool, problem: Problem, shortness: Shortness, uniforms: Array) -> tuple[jax.ShapeDtypeStruct, ...]:
    return integers((), (), shortness.shape, problem.letters.paths.shape, shortness.shape)


# Whether every draw fitted the capacity; how many were accepted; the new parents and paths; and for each branch, the
# one whose length it now has.
_regraft = Task("regraft", _scan, _results, lambda keeps, problem, *arrays: [*problem.operands(keeps), *arrays])


def _shortness(draw: Draw) -> Shortness:
    """The move keeps the median length, so the way back sees the same numbers."""
    is_inner = (np.arange(len(draw.parents)) >= num_tips(draw.parents)) & (draw.parents >= 0)
    share = (1 + draw.lengths / jnp.median(draw.lengths)) ** -2
    return jnp.where(is_inner, jnp.maximum((_SHORTEST * jnp.nan_to_num(share)).astype(jnp.int32), 1), 0)


def regraft(key: PRNGKeyArray, target: Target, state: State) -> State:
    """Makes as many tries as there are branches."""
    draw, problem = state.draw, Problem.of(target, state)
    nodes, capacity = draw.paths.shape
    uniforms = jax.random.uniform(key, (nodes - 1, _CHOICES + uniforms_for(capacity)), jnp.float32)
    fits, accepted, parents, paths, origins = _regraft(
        problem, _shortness(draw), uniforms, options=(target.keeps_homology,)
    )
    draw = draw._replace(
        parents=parents,
        lengths=draw.lengths[origins],
        paths=paths,
        regrafts=draw.regrafts + accepted,
        has_overflowed=draw.has_overflowed | (fits == 0),
    )
    problem = _with_weights_of(origins, problem)
    return State(draw, state.weights._replace(matrices=problem.letters.matrices, branches=problem.branches))
