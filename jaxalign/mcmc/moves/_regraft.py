"""Pruning a part of the tree, and regrafting it with a new alignment. `_routes.py` says where it goes.

At both the old place and the new, the joint's residues and the pruned part's alignment with the rest are summed over.
So an alignment that was made for the old tree does not hold the chain there.

New lengths need new weights, which only JAX can compute. So a few moves are planned at once, all from the present
state, and tried in turn. As soon as one is accepted, the others are dropped and new ones are planned.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._band import GROUP, num_groups
from jaxalign.dp._engine import Task
from jaxalign.mcmc._links import Links, counted, oriented
from jaxalign.mcmc._messages import Focus, Message, focus_on_the_root
from jaxalign.mcmc._star import Star
from jaxalign.mcmc._star_lattice import Band, KeptColumns, uniforms_for
from jaxalign.mcmc._state import Draw, State, Tally
from jaxalign.mcmc._target import AnyTarget, Group
from jaxalign.mcmc._topology import Node, far_end, other_branches
from jaxalign.mcmc.moves._choices import Terrain, Tries
from jaxalign.mcmc.moves._doubts import Doubts
from jaxalign.mcmc.moves._problem import Problem, flat_branches, integers
from jaxalign.mcmc.moves._routes import CHOICES, Plan, Route, random_plan
from jaxalign.mcmc.moves._uniforms import Seed, random_seeds, uniforms_of
from jaxalign.trees._branches import Branch, TreeWeights, log_path_weight

Paths = Int[Array, "nodes capacity"]

_MARGIN = 12  # residues to either side of the old alignment, within which the new one is summed over
_AT_ONCE = 10


class _Try(NamedTuple):
    """
    Attributes:
        matrices, branches: the weights for a plan's `new_lengths`.
        threshold: the move is accepted if the log probability of the history gains more than this.
        seed: for the draw of the new alignment.
    """

    route: Route
    matrices: Float[Array, "3 processes letters letters"]
    branches: Branch
    threshold: Float[Array, ""]
    seed: Seed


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


def _to_pruned(
    paths: Int[Array, "3 capacity"], links: Links, arms: Int[Array, "3"], joint: Node, is_second: Bool[Array, ""]
) -> Links:
    """From one of a star's first two neighbours, through its node, to its third."""
    to_joint = Links.of(jnp.where(is_second, paths[1], paths[0]), jnp.where(is_second, arms[1], arms[0]) != joint)
    return to_joint.then(Links(links.is_linked[2], links.passed[2]))


def _sent_anew(problem: Problem, focus: Focus, node: Node, toward: Node, matrix: Array) -> Message:
    """A node's message along a branch that gets a new length. Its total is by how much the old one is exceeded."""
    letters, messages = problem.letters, focus.messages
    odds, log_total = letters.sent(node, matrix, letters.partials_behind(node, toward, messages))
    return Message(odds, log_total - messages.log_total[node])


def _along(
    problem: Problem, focus: Focus, attempt: _Try, healed: Int[Array, " capacity"]
) -> tuple[Message, Links, Links]:
    """Follows the route through the tree without the pruned part.

    Returns the message that arrives at the new place, and the links of the last crossed node to the first and from it.
    The message's total is by how much the new totals on the way exceed the old ones.
    """
    letters, route = problem.letters, attempt.route
    parents, capacity = letters.parents, len(healed)
    same = Links(jnp.ones(capacity + 1, bool), jnp.arange(capacity + 1, dtype=jnp.int32))
    near = jnp.where(route.last == route.foot, attempt.matrices[2], attempt.matrices[1])

    def cross(k: Int[Array, ""], behind: tuple[Node, Message, Links, Links]) -> tuple[Node, Message, Links, Links]:
        entry, message, back, out = behind
        node, onward = route.crossed[k], route.onward[k]
        side = sum(other_branches(parents, node, entry)) - onward
        path, is_above = (
            jnp.where(k > 0, letters.paths[entry], healed),
            jnp.where(k > 0, entry, route.old_arms[1]) == node,
        )
        to_behind, to_side = Links.of(path, is_above), Links.of(letters.paths[side], side == node)
        partials = to_behind.gathered(message.odds) * to_side.gathered(
            focus.messages.odds[far_end(parents, node, side)]
        )
        odds, log_total = letters.sent(
            node, jnp.where(k == route.crossings - 1, near, letters.matrices[onward]), partials
        )
        message = Message(odds, message.log_total + log_total - focus.messages.log_total[node])
        further = to_behind.then(back), out.then(Links.of(path, ~is_above))
        back, out = jax.tree.map(lambda new, old: jnp.where(k > 0, new, old), further, (back, out))
        return onward, message, back, out

    first = _sent_anew(problem, focus, far_end(parents, route.joint, route.kept), route.kept, attempt.matrices[0])
    return lax.fori_loop(jnp.int32(0), route.crossings, cross, (route.carried, first, same, same))[1:]


def _with_turned_branches(problem: Problem, route: Route) -> tuple[Paths, Float[Array, ""]]:
    """The paths with those that the move turns upside down, and the log weight that they gain by it."""
    paths = problem.letters.paths
    rows, old = route.turned(len(paths)), paths[route.onward]
    new = oriented(old, jnp.ones(len(old), bool))
    weights, missing = (
        jax.tree.map(lambda array: array[route.onward], problem.branches),
        jnp.zeros(old.shape, jnp.float32),
    )
    gains = jax.vmap(log_path_weight)(weights, new, missing) - jax.vmap(log_path_weight)(weights, old, missing)
    return paths.at[rows].set(new, mode="drop"), jnp.where(rows < len(paths), gains, 0).sum()


def _proposal(keeps_homology: bool, problem: Problem, focus: Focus, attempt: _Try) -> tuple[Paths, Array, Array]:
    """The new paths, the log ratio of the new history's probability to the old one's, and whether they fit.

    The focus is on the joint.
    """
    letters, route = problem.letters, attempt.route
    joint, foot, old_arms, new_arms = route.joint, route.foot, route.old_arms, route.new_arms
    leaves_downward, arrives_from_below = route.carried == old_arms[1], route.last == foot

    # The old place. Without the joint, its first two neighbours share one branch.
    old_star, old_paths = problem.star_at(focus, old_arms), letters.paths[old_arms]
    old_links = old_star.links(old_paths)
    old_x, y_length = KeptColumns.of(old_links), old_links.passed[2, -1]
    healed = old_x.as_path()
    from_behind, back, out = _along(problem, focus, attempt, healed)

    # The new place.
    far = jnp.where(arrives_from_below, attempt.matrices[1], attempt.matrices[2])
    from_ahead = _sent_anew(problem, focus, far_end(letters.parents, route.last, foot), foot, far)
    ends = jnp.stack([from_ahead.odds, from_behind.odds])
    star = Star(
        jax.tree.map(lambda new, old: jnp.concatenate([new[1:], old[2:]]), attempt.branches, old_star.branches),
        new_arms == joint,
        problem.missing_of(new_arms),
        jnp.concatenate([jnp.where(arrives_from_below, ends, ends[::-1]), old_star.messages[2:]]),
        letters.root,
    )
    split = letters.paths[foot]
    has = jnp.stack([(split == MATCH) | (split == DELETE), (split == MATCH) | (split == INSERT)])
    to_pruned = back.then(_to_pruned(old_paths, old_links, old_arms, joint, leaves_downward))
    guess = _by_row(to_pruned, jnp.where(arrives_from_below, has[1], has[0]))
    x = KeptColumns((split >= 0).sum(dtype=jnp.int32), has, guess.is_linked[1:], guess.passed[1:])
    band = _band_around(guess.passed, x.length, y_length)
    uniforms = uniforms_of(attempt.seed, uniforms_for(len(healed)))
    paths, log_new, fits = star.lattice(x, y_length, band, keeps_homology).drawn(uniforms)
    links = star.links(paths)

    # The band depends on the state, so the way back is weighed in the band that the new state would give.
    to_pruned = out.then(_to_pruned(paths, links, new_arms, joint, arrives_from_below))
    guess = _by_row(to_pruned, jnp.where(leaves_downward, old_x.has[1], old_x.has[0]))
    band = _band_around(guess.passed, old_x.length, y_length)
    log_old = old_star.lattice(old_x, y_length, band, keeps_homology).log_total()
    is_reversible = _lies_within(old_x, band) & jnp.isfinite(log_old) & jnp.isfinite(log_new)
    if keeps_homology:
        is_reversible &= x.is_matched.sum() == old_x.is_matched.sum()

    # Each side has one branch that is whole, where the other has the star.
    whole = jax.tree.map(lambda new, old: jnp.stack([new[0], old[foot]]), attempt.branches, problem.branches)
    missing = problem.missing_of(jnp.stack([old_arms[1], foot]))
    of_healed, of_split = jax.vmap(log_path_weight)(whole, jnp.stack([healed, split]), missing)
    all_paths, of_turned = _with_turned_branches(problem, route)
    log_new += star.log_left_out(paths, links) + of_healed + of_turned + from_behind.log_total + from_ahead.log_total
    log_old += old_star.log_left_out(old_paths, old_links) + of_split
    fits &= old_x.length < len(healed)
    log_ratio = jnp.where(fits & is_reversible, log_new - log_old, -jnp.inf)
    return all_paths.at[old_arms[1]].set(healed).at[new_arms].set(paths), log_ratio, fits


class _Outcome(NamedTuple):
    """
    Attributes:
        fits: 1 if every draw fitted the capacity.
        turn: the first try that was accepted, or else their number.
        paths: after that try.
        log_ratios: of the tries up to it. Those of the others, and of the impossible ones, are minus infinity.
    """

    fits: Int[Array, ""]
    turn: Int[Array, ""]
    paths: Paths
    log_ratios: Float[Array, " tries"]


def _scan(keeps_homology: bool, problem: Problem, tries: _Try) -> _Outcome:
    letters, count = problem.letters, len(tries.threshold)

    def attempt(before: tuple[Array, _Outcome, Focus]) -> tuple[Array, _Outcome, Focus]:
        _, (all_fit, turn, _, log_ratios), focus = before
        own = jax.tree.map(lambda array: array[turn], tries)
        focus = focus.moved_to(own.route.joint, letters)
        paths, log_ratio, fits = _proposal(keeps_homology, problem, focus, own)
        is_possible = own.route.crossings > 0
        log_ratio = jnp.where(is_possible, log_ratio, -jnp.inf)
        is_accepted = log_ratio > own.threshold
        outcome = _Outcome(
            jnp.where(fits | ~is_possible, all_fit, 0),
            jnp.where(is_accepted, turn, turn + 1),
            jnp.where(is_accepted, paths, letters.paths),
            log_ratios.at[turn].set(log_ratio),
        )
        return is_accepted, outcome, focus

    none = _Outcome(jnp.int32(1), jnp.int32(0), letters.paths, jnp.full_like(tries.threshold, -jnp.inf))
    start = jnp.asarray(False), none, focus_on_the_root(letters)
    return lax.while_loop(lambda now: (now[1].turn < count) & ~now[0], attempt, start)[1]


def _results(_: bool, problem: Problem, tries: _Try) -> _Outcome:
    log_ratios = jax.ShapeDtypeStruct(tries.threshold.shape, tries.threshold.dtype)
    return _Outcome._make([*integers((), (), problem.letters.paths.shape), log_ratios])


def _operands(keeps_homology: bool, problem: Problem, tries: _Try) -> list[Array | np.ndarray]:
    """The kernel reads the weights of all tries as one list of branches. In a batch, any of them may be shared."""
    rank = tries.threshold.ndim - 1
    weights, matrices = jax.tree.map(lambda own: lax.collapse(own, rank, rank + 2), (tries.branches, tries.matrices))
    return [
        *problem.operands(keeps_homology),
        tries.threshold,
        *tries.route,
        lax.collapse(matrices, rank + 1),
        *flat_branches(weights),
        tries.seed,
    ]


_first_accepted = Task("regraft", _scan, _results, _operands)


def _tried_together(groups: list[Group], problems: list[Problem], tries: list[_Try], thresholds: Array) -> _Outcome:
    """A try is accepted for all genes or for none. So each gene weighs all the tries, and then makes that one again."""

    def outcomes(threshold: Float[Array, " tries"], is_tried: Bool[Array, " tries"]) -> _Outcome:
        def of_gene(keeps_homology: bool, problem: Problem, own: _Try) -> _Outcome:
            route = own.route._replace(crossings=jnp.where(is_tried, own.route.crossings, 0))
            return _first_accepted(problem, own._replace(route=route, threshold=threshold), options=(keeps_homology,))

        found = (
            group.each(functools.partial(of_gene, group.target.keeps_homology))(*arrays)
            for group, *arrays in zip(groups, problems, tries)
        )
        return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *found)

    turns, never = jnp.arange(len(thresholds), dtype=jnp.int32), jnp.full_like(thresholds, jnp.inf)
    weighed = outcomes(never, turns >= 0)
    log_ratios = weighed.log_ratios.sum(0)
    turn = jnp.where(log_ratios > thresholds, turns, len(turns)).min()
    paths = lax.cond(turn < len(turns), lambda: outcomes(-never, turns == turn).paths, lambda: weighed.paths)
    return _Outcome(weighed.fits.min(), turn, paths, log_ratios)


def _thresholds(target: AnyTarget, draw: Draw, plans: Plan, uniforms: Float[Array, " tries"]) -> Float[Array, " tries"]:
    lengths = jnp.vstack([jax.vmap(Plan.lengths_after, (0, None))(plans, draw.lengths), draw.lengths])
    log_priors = jax.vmap(target.log_length_prior)(lengths, jnp.vstack([plans.parents, draw.parents]))
    return jnp.log(uniforms) - (plans.log_ratio + log_priors[:-1] - log_priors[-1]).astype(jnp.float32)


def regraft(key: PRNGKeyArray, target: AnyTarget, state: State, doubts: Doubts | None = None) -> State:
    *genes, nodes, _ = state.draw.paths.shape
    groups = target.groups(state.draw.parameters)
    weights_at = [group.weights_of_branches() for group in groups]
    known = doubts or Doubts.unknown()
    counts = Tries.of(nodes - 1, math.prod(genes), known)
    total, at_once = jnp.stack(counts).sum(dtype=jnp.int32), min(2 * (nodes - 1), _AT_ONCE)

    def until_one_is_accepted(before: tuple[Array, Array, State]) -> tuple[Array, Array, State]:
        done, accepted, (draw, weights) = before
        keys = jax.random.split(jax.random.fold_in(key, done))
        choices = jax.random.uniform(keys[0], (at_once, 1 + CHOICES), jnp.float32)
        seeds = random_seeds(keys[1], (*genes, at_once))
        terrain = Terrain.of(draw.parents, draw.lengths, known, counts)
        plans = jax.vmap(random_plan, (None, 0))(terrain, choices[:, 1:].astype(draw.lengths.dtype))
        thresholds = _thresholds(target, draw, plans, choices[:, 0])
        # To stop at a number of tries that depended on the acceptances would bias the chain.
        routes = plans.route._replace(crossings=jnp.where(done + np.arange(at_once) < total, plans.route.crossings, 0))
        problems = [Problem.of(group, draw, own) for group, own in zip(groups, weights)]
        tries = [
            _Try(group.for_each(routes), *own(plans.new_lengths), group.for_each(thresholds), seeds[group.rows])
            for group, own in zip(groups, weights_at)
        ]
        fits, turn, paths, _ = (
            _tried_together(groups, problems, tries, thresholds)
            if genes
            else _first_accepted(problems[0], tries[0], options=(groups[0].target.keeps_homology,))
        )

        def moved() -> State:
            plan = jax.tree.map(lambda array: array[turn], plans)

            def with_new_branches(old: TreeWeights, own: _Try) -> TreeWeights:
                both = (old.matrices, old.branches), (own.matrices, own.branches)
                return TreeWeights(
                    old.root, *jax.tree.map(lambda a, b: jnp.concatenate([a, b[turn]])[plan.origins], *both)
                )

            new_draw = draw._replace(
                parents=plan.parents, lengths=plan.lengths_after(draw.lengths), paths=paths, regrafts=draw.regrafts + 1
            )
            return State(new_draw, [group.each(with_new_branches)(*own) for group, *own in zip(groups, weights, tries)])

        state = lax.cond(turn < at_once, moved, lambda: State(draw, weights))
        state = state._replace(draw=state.draw._replace(has_overflowed=draw.has_overflowed | (fits == 0)))
        return done + jnp.minimum(turn + 1, at_once), accepted + (turn < at_once), state

    _, accepted, state = lax.while_loop(
        lambda now: now[0] < total, until_one_is_accepted, (jnp.int32(0), jnp.int32(0), state)
    )
    return state._replace(draw=state.draw.reporting(topology=Tally(total, accepted)))
