"""Pruning a subtree, and regrafting it with a new alignment.

The node that joins the subtree to the rest slides a random distance along the branches (Drummond and Rambaut 2007).
Past one node that is an interchange of neighbours, and past several a longer regraft. Short branches, which are the
doubtful ones, are crossed most often. At both the old place and the new, the joint's residues and the subtree's
alignment with the rest are summed over. So an alignment that was made for the old tree does not hold the chain there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._band import GROUP, num_groups
from jaxalign.models._numerics import Jumps, expm_from_jumps, jump_powers
from jaxalign.models._on_trees import parts_of
from jaxalign.models._precision import promoted
from jaxalign.phylo._branches import Branch, branch_weights, log_path_weight
from jaxalign.phylo._links import Links, counted
from jaxalign.phylo._star import Band, Columns
from jaxalign.phylo._state import Draw, Partials, State, focused, partials_at
from jaxalign.phylo._target import Target, with_root
from jaxalign.phylo._topology import Node, Parents, far_end, num_tips, other_branches, root_of, sibling_of
from jaxalign.phylo.moves._realign import star_at

_MOST_CROSSED = 4
_TRIES_FOR_EACH_NODE = 2  # Most end on the branch where they began, or beyond a tip, and cost next to nothing.
# The mean distance of a slide is one of these times the median length of a branch.
_REACHES = np.array([0.5, 0.5, 1.0, 2.5], np.float32)
_MARGIN = 8  # residues to either side of the old alignment, within which the new one is summed over
_OUT_OF_TREE = -2


class _Route(NamedTuple):
    """A slide, in the tree without the subtree and its joint. There the sibling's branch stands for both halves."""

    pruned: Node
    sibling: Node
    parents: Parents
    spans: Float[Array, " nodes"]  # the lengths; the root's branch has no end
    crossed: Int[Array, " most"]  # the nodes, in order
    onward: Int[Array, " most"]  # the branch by which each is left
    crossings: Int[Array, ""]
    height: Float[Array, ""]  # above the foot of the last branch
    is_possible: Bool[Array, ""]


def _route(parents: Parents, lengths: Float[Array, " nodes"], uniforms: Float[Array, " size"]) -> _Route:
    """The way back has the same probability."""
    pruned = (uniforms[0] * (len(parents) - 1)).astype(jnp.int32)
    pruned += (pruned >= root_of(parents)).astype(jnp.int32)
    joint, sibling = parents[pruned], sibling_of(parents, pruned)
    spans = jnp.where(parents < 0, jnp.inf, lengths)
    spans = spans.at[sibling].add(spans[joint])
    rest = parents.at[sibling].set(parents[joint]).at[joint].set(_OUT_OF_TREE)

    def advance(walker: tuple[Array, ...], coin: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        branch, height, goes_up, left = walker
        room = jnp.where(goes_up, spans[branch] - height, height)
        node = jnp.where(goes_up, rest[branch], branch)
        crosses = (left > room) & (node >= num_tips(parents))
        onward = jnp.where(coin < 0.5, *other_branches(rest, node, branch))
        beyond = onward, jnp.where(onward == node, 0, spans[onward]), onward == node, left - room
        return tuple(jnp.where(crosses, new, old) for new, old in zip(beyond, walker)), (node, onward, crosses)

    start: tuple[Array, ...] = sibling, lengths[sibling], uniforms[1] < 0.5, uniforms[2].astype(lengths.dtype)
    (branch, height, goes_up, left), (crossed, onward, crosses) = lax.scan(advance, start, uniforms[3:])
    height = jnp.where(goes_up, height + left, height - left)
    count = crosses.sum(dtype=jnp.int32)
    is_possible = (count > 0) & (height > 0) & (height < spans[branch])
    return _Route(pruned, sibling, rest, spans, crossed, onward, count, height, is_possible)


class _Regrafted(NamedTuple):
    """What changes: the branches of the sibling, the joint, the node below the new place, and the subtree."""

    lengths: Float[Array, "4"]
    paths: Int[Array, "4 capacity"]
    matrices: Float[Array, "4 processes letters letters"]
    branches: Branch
    is_accepted: Bool[Array, ""]
    fits: Bool[Array, ""]


def _band_around(passed: Int[Array, " capacity+1"], x_length: Array, y_length: Array) -> Band:
    """`passed` holds a guess at the column of each row of the matrix."""
    capacity = len(passed) - 1
    rows = np.arange(num_groups(capacity), dtype=np.int32) * GROUP
    first = jnp.where(rows > 0, jnp.maximum(passed[rows] - _MARGIN, 0), 0)
    stop = jnp.minimum(passed[np.minimum(rows + GROUP, capacity)] + _MARGIN, y_length) + 1
    stop = jnp.where(rows + GROUP > x_length, y_length + 1, stop)
    return Band(first, stop, jnp.zeros(capacity, bool))


def _lies_within(x: Columns, band: Band) -> Bool[Array, ""]:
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


def _carried(route: _Route, state: State) -> tuple[Partials, Links, Links]:
    """In the tree without the subtree, which `state` holds.

    Returns the partials of the last node that is crossed, and its links to the first and from it.
    """
    paths, weights = state.draw.paths, state.weights
    capacity = paths.shape[1]
    same = Links(jnp.ones(capacity + 1, bool), jnp.arange(capacity + 1, dtype=jnp.int32))

    def cross(k: Int[Array, ""], behind: tuple[Node, Partials, Links, Links]) -> tuple[Node, Partials, Links, Links]:
        entry, partials, back, out = behind
        node, onward = route.crossed[k], route.onward[k]
        first, second = other_branches(route.parents, node, entry)
        side = first + second - onward
        of_side = state.partials[far_end(route.parents, node, side)]
        partials = partials_at(node, (entry, side), (partials, of_side), paths, weights)
        further = Links.of(paths[entry], entry == node).then(back), out.then(Links.of(paths[entry], entry != node))
        back, out = jax.tree.map(lambda new, old: jnp.where(k > 0, new, old), further, (back, out))
        return onward, partials, back, out

    behind = state.partials[far_end(route.parents, route.crossed[0], route.sibling)]
    return lax.fori_loop(jnp.int32(0), route.crossings, cross, (route.sibling, behind, same, same))[1:]


def _new_weights(
    target: Target, state: State, jumps: Jumps, lengths: Float[Array, "4"], is_root: Bool[Array, "4"]
) -> tuple[Array, Branch]:
    model, lengths = promoted(target.model_at(state.draw.parameters), lengths)
    indel = parts_of(model).chain
    assert indel is not None
    branches = with_root(branch_weights(indel, jnp.append(lengths, lengths[:1]), target.root_length), is_root)
    matrices = expm_from_jumps(jumps, lengths.astype(jnp.float32))
    return jax.tree.map(lambda array: array.astype(jnp.float32), (matrices, branches))


def _gain_by_prior(target: Target, draw: Draw, branches: Int[Array, "3"], lengths: Array, is_root: Array) -> Array:
    """The lengths' sum changes only if the joint leaves the root, or becomes it."""
    old_root = root_of(draw.parents)
    new_root = jnp.where(is_root.any(), branches[is_root.argmax()], old_root)
    new = target.log_length_prior(draw.lengths.at[branches].set(lengths), new_root)
    return new - target.log_length_prior(draw.lengths, old_root)


def _proposal(key: PRNGKeyArray, target: Target, state: State, route: _Route, jumps: Jumps) -> _Regrafted:
    """The focus is on the joint."""
    draw, weights, joint = state.draw, state.weights, state.focus
    first, last, foot = route.crossed[0], route.crossed[route.crossings - 1], route.onward[route.crossings - 1]
    capacity = draw.paths.shape[1]
    uniforms = jax.random.uniform(key, (3 * capacity + 2,), jnp.float32)

    above_joint = route.spans[foot] - route.height
    lengths = jnp.stack([route.spans[route.sibling], above_joint, route.height, draw.lengths[route.pruned]])
    is_root = jnp.isinf(lengths)
    lengths = jnp.where(is_root, 0, lengths)
    matrices, branches = _new_weights(target, state, jumps, lengths, is_root)

    # The old place. Without the joint, its first two neighbours share one branch.
    old_branches = jnp.stack([joint, route.sibling, route.pruned])
    old_star, old_paths = star_at(target, state, old_branches), draw.paths[old_branches]
    old_links = old_star.links(old_paths)
    old_x = Columns.of(old_links)
    y_length = old_links.passed[2, -1]
    rest = state._replace(
        draw=draw._replace(paths=draw.paths.at[route.sibling].set(old_x.as_path())),
        weights=weights._replace(matrices=weights.matrices.at[route.sibling].set(matrices[0])),
    )
    carried, back, out = _carried(route, rest)

    # The new place.
    ahead = state.partials[far_end(route.parents, last, foot)]
    upper, lower = jnp.where(last == foot, ahead, carried), jnp.where(last == foot, carried, ahead)
    star = old_star._replace(
        branches=jax.tree.map(lambda array: array[1:], branches),
        has_free_ends=target.free_ends_of(jnp.stack([joint, foot, route.pruned])),
        matrices=matrices[1:],
        partials=(upper, lower, old_star.partials[2]),
    )
    split = draw.paths[foot]
    has = jnp.stack([(split == MATCH) | (split == DELETE), (split == MATCH) | (split == INSERT)])
    to_subtree = back.then(_to_subtree(old_paths, old_links, first == route.sibling))
    guess = _by_row(to_subtree, jnp.where(last == foot, has[1], has[0]))
    x = Columns((split >= 0).sum(dtype=jnp.int32), has, guess.is_linked[1:], guess.passed[1:])
    band = _band_around(guess.passed, x.length, y_length)
    paths, log_new, fits = star.drawn(x, y_length, band, target.keeps_homology, uniforms[1:])
    links = star.links(paths)

    # The band depends on the state, so the way back is weighed in the band that the new state would give.
    to_subtree = out.then(_to_subtree(paths, links, last == foot))
    guess = _by_row(to_subtree, jnp.where(first == route.sibling, old_x.has[1], old_x.has[0]))
    band = _band_around(guess.passed, old_x.length, y_length)
    _, log_old, _ = old_star.drawn(old_x, y_length, band, target.keeps_homology, uniforms[:0])
    is_reversible = _lies_within(old_x, band) & jnp.isfinite(log_old)
    if target.keeps_homology:
        is_reversible &= x.is_matched.sum() == old_x.is_matched.sum()

    # Each side has one branch that is whole, where the other has the star.
    whole = jax.tree.map(lambda new, old: jnp.stack([new[0], old[foot]]), branches, weights.branches)
    has_free_ends = target.free_ends_of(jnp.stack([route.sibling, foot]))
    healed, unsplit = jax.vmap(log_path_weight)(whole, jnp.stack([old_x.as_path(), split]), has_free_ends)
    log_new += star.log_left_out(paths, links) + healed
    log_old += old_star.log_left_out(old_paths, old_links) + unsplit
    by_prior = _gain_by_prior(target, draw, jnp.stack([route.sibling, joint, foot]), lengths[:3], is_root[:3])
    fits &= old_x.length < capacity
    is_accepted = fits & is_reversible & (jnp.log(uniforms[0]) < log_new - log_old + by_prior.astype(log_new.dtype))
    return _Regrafted(lengths, jnp.vstack([old_x.as_path(), paths]), matrices, branches, is_accepted, fits)


def _applied(state: State, route: _Route, change: _Regrafted) -> State:
    draw, weights = state.draw, state.weights
    joint, foot = draw.parents[route.pruned], route.onward[route.crossings - 1]
    # Rows beyond the last are dropped.
    rows = jnp.where(change.is_accepted, jnp.stack([route.sibling, joint, foot, route.pruned]), len(draw.parents))

    def updated(array: Array, new: Array) -> Array:
        return array.at[rows].set(new, mode="drop")

    parents = jnp.stack([route.parents[route.sibling], route.parents[foot], joint, joint])
    draw = draw._replace(
        parents=updated(draw.parents, parents),
        lengths=updated(draw.lengths, change.lengths),
        paths=updated(draw.paths, change.paths),
        regrafts=draw.regrafts + change.is_accepted.astype(jnp.int32),
        has_overflowed=draw.has_overflowed | ~change.fits,
    )
    weights = weights._replace(
        matrices=updated(weights.matrices, change.matrices),
        branches=jax.tree.map(updated, weights.branches, change.branches),
    )
    # The messages still point to the old place. Those on the route lack the subtree, and must be sent again.
    focus = jnp.where(change.is_accepted, route.crossed[0], state.focus)
    return focused(State(draw, weights, state.partials, focus), jnp.where(change.is_accepted, joint, focus))


def regraft(key: PRNGKeyArray, target: Target, state: State) -> State:
    """Tries several random slides for each node."""
    model, _ = promoted(target.model_at(state.draw.parameters), state.draw.lengths)
    generators = parts_of(model).substitution._site_kind(state.draw.lengths.dtype).generators.astype(jnp.float32)
    jumps = jump_powers(generators)

    def attempt(state: State, turn: tuple[PRNGKeyArray, Float[Array, " size"]]) -> tuple[State, None]:
        key, uniforms = turn
        route = _route(state.draw.parents, state.draw.lengths, uniforms)
        state = focused(state, jnp.where(route.is_possible, state.draw.parents[route.pruned], state.focus))

        def nothing() -> _Regrafted:
            rows = jax.tree.map(lambda array: array[:4], (state.draw.lengths, state.draw.paths, *state.weights[1:]))
            return _Regrafted._make([*rows, jnp.asarray(False), jnp.asarray(True)])

        change = lax.cond(route.is_possible, lambda: _proposal(key, target, state, route, jumps), nothing)
        return _applied(state, route, change), None

    tries = _TRIES_FOR_EACH_NODE * (len(state.draw.parents) - 1)
    keys = jax.random.split(key, tries + 1)
    uniforms = jax.random.uniform(keys[-1], (tries, 4 + _MOST_CROSSED), jnp.float32)
    reaches = jnp.asarray(_REACHES)[
        (uniforms[:, -1] * len(_REACHES)).astype(jnp.int32)
    ] * state.draw.tuning.typical_length.astype(jnp.float32)
    uniforms = uniforms[:, :-1].at[:, 2].set(-reaches * jnp.log1p(-uniforms[:, 2]))
    return lax.scan(attempt, state, (keys[:-1], uniforms))[0]
