"""Drawing the three branches around an inner node anew, while two of its neighbours keep their alignment."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from jaxalign.dp._band import GROUP, num_groups
from jaxalign.dp._engine import Task
from jaxalign.mcmc._messages import Focus, focus_on_the_root
from jaxalign.mcmc._star import Star
from jaxalign.mcmc._star_lattice import Band, KeptColumns, uniforms_for
from jaxalign.mcmc._state import Draw, State, Tally
from jaxalign.mcmc._target import AnyTarget
from jaxalign.mcmc._topology import (
    children,
    inner_nodes_upward,
    preorder,
    root_of,
    sibling_of,
)
from jaxalign.mcmc.moves._problem import Problem, integers
from jaxalign.mcmc.moves._uniforms import Seed, random_seeds, uniforms_of
from jaxalign.mcmc.moves._windows import Stretches, Window, cut_for, put_back, random_windows, whole_window, within

Paths = Int[Array, "nodes capacity"]
Visits = Int[Array, " visits"]  # the nodes, in turn

# At each visit one of these says at every how many groups of rows the path is pinned.
_SPACINGS = np.array([2, 2, 2, 2, 2, 2, 4, 24], np.int32)
# A doubtful split often rests on how a gappy stretch is aligned, which changes only if it can move far.
_SPACINGS_OVER_TREES = np.array([3, 4, 4, 4, 6, 8, 12, 48], np.int32)
# Such stretches are the slowest part of a chain over trees, and most of them lie along the long branches.
_VISITS_IN_THE_WHOLE, _VISITS_IN_A_WINDOW = 2, 8  # for each branch
_SHARE_OF_RANDOM_WINDOWS = 0.08  # that is kept beside those that a run has found, so that new ones can still turn up
_LENGTHS_THAT_COUNT = (0.2, 2.0)  # times the mean
# A visit's first random numbers choose the order of two branches, the spacing and the first pin. The fourth accepts.
_CHOICES = 4


def _pinned_band(x: KeptColumns, y_length: Array, pinned: Bool[Array, " groups"]) -> Band:
    """A pinned row keeps both its move and its cell. Every path through the band then gives the same band again."""
    capacity = len(x.passed)
    rows = np.arange(num_groups(capacity), dtype=np.int32) * GROUP
    pinned &= (rows > 0) & (rows <= x.length)
    columns = x.passed[rows - 1]
    is_deleted = ~x.is_matched[rows - 1]
    first = lax.cummax(jnp.where(pinned, columns, 0))
    stop = jnp.where(pinned, columns + is_deleted.astype(jnp.int32), y_length + 1)
    stop = lax.cummin(jnp.append(stop[1:], y_length + 1), reverse=True)
    is_barred = jnp.pad((pinned & is_deleted)[1:, None], [(0, 0), (GROUP - 1, 0)]).ravel()
    return Band(first, stop, is_barred)


def _redrawn(
    keeps_homology: bool, star: Star, old: Int[Array, "3 capacity"], pinned: Array, uniforms: Float[Array, " size"]
) -> tuple[Int[Array, "3 capacity"], Bool[Array, "2"]]:
    """A draw from the lattice, if Metropolis and Hastings accept it. Also whether it fitted, and was accepted."""
    links = star.links(old)
    x, y_length = KeptColumns.of(links), links.passed[2, -1]
    lattice = star.lattice(x, y_length, _pinned_band(x, y_length, pinned), keeps_homology)
    new, log_total, fits = lattice.drawn(uniforms[1:])
    gain = star.log_left_out(new, star.links(new)) - star.log_left_out(old, links)
    is_accepted = fits & jnp.isfinite(log_total) & ~(jnp.log(uniforms[0]) > gain)
    return jnp.where(is_accepted, new, old), jnp.stack([fits, is_accepted])


class _Outcome(NamedTuple):
    fits: Int[Array, ""]  # 1 if every draw fitted the capacity
    tally: Tally
    paths: Paths


# From the paths, the focus, the turn and its random numbers, to the new paths and focus, and `_redrawn`'s verdicts.
_Visit = Callable[[Paths, Focus, Int[Array, ""], Float[Array, " size"]], tuple[Paths, Focus, Bool[Array, "2"]]]


def _visit_all(problem: Problem, turns: Int[Array, ""], seed: Seed, visit: _Visit) -> _Outcome:
    size = _CHOICES + uniforms_for(problem.letters.paths.shape[1])

    def take(turn: Int[Array, ""], before: tuple[Paths, Focus, Array]) -> tuple[Paths, Focus, Array]:
        paths, focus, verdicts = visit(before[0], before[1], turn, uniforms_of(seed, size, turn))
        return paths, focus, before[2] + verdicts.astype(jnp.int32)

    start = problem.letters.paths, focus_on_the_root(problem.letters), jnp.zeros(2, jnp.int32)
    paths, _, (fitted, accepted) = lax.fori_loop(jnp.int32(0), turns, take, start)
    return _Outcome((fitted == turns).astype(jnp.int32), Tally(turns, accepted), paths)


class Rounds(NamedTuple):
    """Windows that are tried in turn. Each gets `turns` of the visits, which begin again at their end."""

    window: Window
    turns: Int[Array, " windows"]
    seed: Seed


def _scan_realign(
    keeps_homology: bool, whole: Problem, visits: Visits, spacings: Int[Array, " choices"], rounds: Rounds
) -> _Outcome:
    parents, capacity = whole.letters.parents, whole.letters.paths.shape[1]
    groups = np.arange(num_groups(capacity), dtype=np.int32)

    def visit(part: Problem, paths: Paths, focus: Focus, turn: Array, uniforms: Array) -> tuple[Paths, Focus, Array]:
        child = visits[turn % len(visits)]
        focus = focus.moved_to(parents[child], part.with_paths(paths).letters)
        kept = jnp.stack([sibling_of(parents, child), focus.node])
        branches = jnp.append(jnp.where(uniforms[0] < 0.5, kept, kept[::-1]), child)
        spacing = spacings[(uniforms[1] * len(spacings)).astype(jnp.int32)]
        pinned = groups % spacing == (uniforms[2] * spacing.astype(uniforms.dtype)).astype(jnp.int32)
        star = part.star_at(focus, branches)
        new, verdicts = _redrawn(keeps_homology, star, paths[branches], pinned, uniforms[_CHOICES - 1 :])
        return paths.at[branches].set(new), focus, verdicts

    def try_window(before: _Outcome, own: Rounds) -> tuple[_Outcome, None]:
        problem = whole.with_paths(before.paths)
        cut, is_usable = cut_for(problem, own.window)

        def visited() -> _Outcome:
            part = within(problem, cut)
            found = _visit_all(part, own.turns, own.seed, functools.partial(visit, part))
            paths, fits = put_back(before.paths, cut, found.paths)
            tally = jax.tree.map(jnp.add, before.tally, found.tally)
            return _Outcome(before.fits & found.fits & fits.astype(jnp.int32), tally, paths)

        return lax.cond(is_usable, visited, lambda: before), None

    return lax.scan(try_window, _Outcome(jnp.int32(1), Tally(), whole.letters.paths), rounds)[0]


def _scan_first_history(keeps_homology: bool, problem: Problem, visits: Visits, seed: Seed) -> _Outcome:
    parents, capacity = problem.letters.parents, problem.letters.paths.shape[1]
    nowhere = jnp.zeros(num_groups(capacity), bool)

    def visit(paths: Paths, focus: Focus, turn: Array, uniforms: Array) -> tuple[Paths, Focus, Array]:
        node = visits[turn]
        focus = focus.moved_to(node, problem.with_paths(paths).letters)
        left, right = children(parents, node)
        branches = jnp.stack([left, node, right])
        as_root = jax.tree.map(lambda array: array[branches.at[1].set(root_of(parents))], problem.branches)
        star = problem.star_at(focus, branches)._replace(branches=as_root)
        new, verdicts = _redrawn(keeps_homology, star, paths[branches], nowhere, uniforms[_CHOICES - 1 :].at[0].set(0))
        return paths.at[branches].set(new), focus, verdicts

    return _visit_all(problem, jnp.int32(len(visits)), seed, visit)


def _results(_: bool, problem: Problem, *arrays: Array) -> _Outcome:
    count, paths = integers((), problem.letters.paths.shape)
    return _Outcome._make([count, Tally(count, count), paths])


def _operands(keeps_homology: bool, problem: Problem, *arrays: Array) -> list[Array | np.ndarray]:
    return [*problem.operands(keeps_homology), *jax.tree.leaves(arrays)]


_realign = Task("realign", _scan_realign, _results, _operands)
_first_history = Task("first_history", _scan_first_history, _results, _operands)


def for_each_gene(
    key: PRNGKeyArray, target: AnyTarget, state: State, move: Callable[..., _Outcome], *more: PyTree
) -> State:
    """`move` takes one gene's key and problem, and its part of any `more`."""
    draw = state.draw
    keys = jax.random.split(key, draw.paths.shape[:-2])

    def of_gene(problem: Problem, key: PRNGKeyArray, *more: PyTree) -> _Outcome:
        if target.targets[0].keeps_homology:  # The letters then weigh the same on every path.
            problem = problem._replace(letters=problem.letters.ignored())
        return move(key, problem, *more)

    found = [
        group.each(of_gene)(Problem.of(group, draw, weights), *group.part_of((keys, *more)))
        for group, weights in zip(target.groups(draw.parameters), state.weights)
    ]
    fits, tally, paths = jax.tree.map(lambda *own: jnp.concatenate(list(map(jnp.atleast_1d, own))), *found)
    draw = draw.reporting(alignment=jax.tree.map(lambda counts: counts.sum(dtype=jnp.int32), tally))
    return state._replace(draw=draw._replace(paths=paths, has_overflowed=draw.has_overflowed | (fits == 0).any()))


def _visits_by_length(draw: Draw, uniforms: Float[Array, "tours 1"]) -> Visits:
    """Evenly spaced points on each of some tours of the tree, on which a node takes up the length of its branch.

    They depend on the lengths alone, which this move leaves as they are. Two tours have as many as there are branches.
    """
    nodes = preorder(draw.parents)[1:]
    lengths = draw.lengths[nodes]
    ends = jnp.cumsum(jnp.clip(lengths / lengths.mean(), *_LENGTHS_THAT_COUNT)).astype(jnp.float32)
    count = len(nodes) // 2
    points = (np.arange(count, dtype=np.float32)[None] + uniforms).ravel() / count * ends[-1]
    return nodes[(points[:, None] > ends[None, :-1]).sum(1, dtype=jnp.int32)]


def realigned(
    problem: Problem, visits: Visits, spacings: Int[np.ndarray, " choices"], rounds: Rounds, keeps_homology: bool
) -> _Outcome:
    return _realign(problem, visits, jnp.asarray(spacings), rounds, options=(keeps_homology,))


def realign(key: PRNGKeyArray, target: AnyTarget, state: State, stretches: Stretches | None = None) -> State:
    """Each node in turn is aligned anew with the rest of the tree.

    Over trees that is done several times, most often on long branches, and then many times within gappy windows.
    """
    settings, visits = target.targets[0], preorder(state.draw.parents)[1:]
    branches, has_windows = len(visits), settings.moves_topology and not settings.keeps_homology
    if has_windows:
        key, for_the_visits = jax.random.split(key)
        uniforms = jax.random.uniform(for_the_visits, (2 * _VISITS_IN_A_WINDOW, 1), jnp.float32)
        visits = _visits_by_length(state.draw, uniforms)
    spacings = _SPACINGS_OVER_TREES if settings.moves_topology else _SPACINGS

    def move(key: PRNGKeyArray, problem: Problem, known: Stretches) -> _Outcome:
        windows, turns = whole_window(problem), jnp.ones(1, jnp.float32)
        if has_windows:
            key, for_the_windows = jax.random.split(key)
            others = random_windows(for_the_windows, problem, jnp.where(known.are_known, _SHARE_OF_RANDOM_WINDOWS, 1))
            windows = jax.tree.map(lambda *own: jnp.concatenate(own), windows, others, known.as_windows())
            of_others = jnp.full(len(others.ends), _VISITS_IN_A_WINDOW, jnp.float32)
            turns = jnp.concatenate([_VISITS_IN_THE_WHOLE * turns, of_others, known.visits])
        rounds = Rounds(windows, (turns * branches).astype(jnp.int32), random_seeds(key, (len(turns),)))
        return realigned(problem, visits, spacings, rounds, settings.keeps_homology)

    return for_each_gene(key, target, state, move, stretches or Stretches.unknown(state.draw.paths.shape[:-2], 0))


def first_history(key: PRNGKeyArray, target: AnyTarget, state: State) -> State:
    """From empty inner nodes. Each in turn aligns its two children, as if it were the root."""
    visits, options = inner_nodes_upward(state.draw.parents), (target.targets[0].keeps_homology,)

    def move(key: PRNGKeyArray, problem: Problem) -> _Outcome:
        return _first_history(problem, visits, random_seeds(key, ()), options=options)

    return for_each_gene(key, target, state, move)
