"""Drawing the three branches around an inner node anew, while two of its neighbours keep their alignment."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxalign.dp._band import GROUP, num_groups
from jaxalign.dp._engine import Task
from jaxalign.mcmc._messages import Focus, focus_on_the_root
from jaxalign.mcmc._star import Star
from jaxalign.mcmc._star_lattice import Band, KeptColumns, uniforms_for
from jaxalign.mcmc._state import Draw, State, Tally
from jaxalign.mcmc._target import AnyTarget
from jaxalign.mcmc._topology import (
    Node,
    children,
    inner_nodes_upward,
    preorder,
    root_of,
    sibling_of,
)
from jaxalign.mcmc.moves._problem import Problem, integers

Paths = Int[Array, "nodes capacity"]
Visits = Int[Array, " visits"]  # the nodes, in turn

# At each visit one of these says at every how many groups of rows the path is pinned.
_SPACINGS = np.array([2, 2, 2, 2, 2, 2, 4, 24], np.int32)
# A doubtful split often rests on how a gappy stretch is aligned, which changes only if it can move far.
_SPACINGS_OVER_TREES = np.array([3, 4, 4, 4, 6, 8, 12, 48], np.int32)
# Such stretches are the slowest part of a chain over trees, and most of them lie along the long branches.
_VISITS_FOR_EACH_BRANCH, _TOURS = 3, 6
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


def _outcome(verdicts: Bool[Array, "visits 2"], paths: Paths) -> tuple[Array, Array, Paths]:
    return verdicts[:, 0].all().astype(jnp.int32), verdicts[:, 1].sum(dtype=jnp.int32), paths


def _scan_realign(
    keeps_homology: bool,
    problem: Problem,
    visits: Visits,
    spacings: Int[Array, " choices"],
    uniforms: Float[Array, "visits size"],
) -> tuple[Array, Array, Paths]:
    parents, capacity = problem.letters.parents, problem.letters.paths.shape[1]
    groups = np.arange(num_groups(capacity), dtype=np.int32)

    def visit(before: tuple[Paths, Focus], turn: tuple[Node, Array]) -> tuple[tuple[Paths, Focus], Array]:
        (paths, focus), (child, uniforms) = before, turn
        focus = focus.moved_to(parents[child], problem.with_paths(paths).letters)
        kept = jnp.stack([sibling_of(parents, child), focus.node])
        branches = jnp.append(jnp.where(uniforms[0] < 0.5, kept, kept[::-1]), child)
        spacing = spacings[(uniforms[1] * len(spacings)).astype(jnp.int32)]
        pinned = groups % spacing == (uniforms[2] * spacing.astype(uniforms.dtype)).astype(jnp.int32)
        star = problem.star_at(focus, branches)
        new, verdicts = _redrawn(keeps_homology, star, paths[branches], pinned, uniforms[_CHOICES - 1 :])
        return (paths.at[branches].set(new), focus), verdicts

    start = problem.letters.paths, focus_on_the_root(problem.letters)
    (paths, _), verdicts = lax.scan(visit, start, (visits, uniforms))
    return _outcome(verdicts, paths)


def _scan_first_history(
    keeps_homology: bool,
    problem: Problem,
    visits: Visits,
    spacings: Int[Array, " choices"],
    uniforms: Float[Array, "visits size"],
) -> tuple[Array, Array, Paths]:
    parents, capacity = problem.letters.parents, problem.letters.paths.shape[1]
    nowhere = jnp.zeros(num_groups(capacity), bool)

    def visit(before: tuple[Paths, Focus], turn: tuple[Node, Array]) -> tuple[tuple[Paths, Focus], Array]:
        (paths, focus), (node, uniforms) = before, turn
        focus = focus.moved_to(node, problem.with_paths(paths).letters)
        left, right = children(parents, node)
        branches = jnp.stack([left, node, right])
        as_root = jax.tree.map(lambda array: array[branches.at[1].set(root_of(parents))], problem.branches)
        star = problem.star_at(focus, branches)._replace(branches=as_root)
        new, verdicts = _redrawn(keeps_homology, star, paths[branches], nowhere, uniforms[_CHOICES - 1 :].at[0].set(0))
        return (paths.at[branches].set(new), focus), verdicts

    start = problem.letters.paths, focus_on_the_root(problem.letters)
    (paths, _), verdicts = lax.scan(visit, start, (visits, uniforms))
    return _outcome(verdicts, paths)


def _results(_: bool, problem: Problem, *arrays: Array) -> tuple[jax.ShapeDtypeStruct, ...]:
    return integers((), (), problem.letters.paths.shape)


def _operands(keeps_homology: bool, problem: Problem, *arrays: Array) -> list[Array | np.ndarray]:
    return [*problem.operands(keeps_homology), *arrays]


# Each gives whether every draw fitted the capacity, how many were accepted, and the new paths.
_realign = Task("realign", _scan_realign, _results, _operands)
_first_history = Task("first_history", _scan_first_history, _results, _operands)


def _visited(task: Task, visits: Visits, key: PRNGKeyArray, target: AnyTarget, state: State) -> State:
    draw, settings = state.draw, target.targets[0]
    *genes, _, capacity = draw.paths.shape
    uniforms = jax.random.uniform(key, (*genes, len(visits), _CHOICES + uniforms_for(capacity)), jnp.float32)
    spacings = jnp.asarray(_SPACINGS_OVER_TREES if settings.moves_topology else _SPACINGS)

    def visit_all(problem: Problem, uniforms: Float[Array, "visits size"]) -> tuple[Array, Array, Paths]:
        if settings.keeps_homology:  # The letters then weigh the same on every path.
            problem = problem._replace(letters=problem.letters.ignored())
        return task(problem, visits, spacings, uniforms, options=(settings.keeps_homology,))

    found = [
        group.each(visit_all)(Problem.of(group, draw, weights), uniforms[group.rows])
        for group, weights in zip(target.groups(draw.parameters), state.weights)
    ]
    fits, accepted, paths = (jnp.concatenate(list(map(jnp.atleast_1d, own))) for own in zip(*found))
    draw = draw.reporting(alignment=Tally(jnp.int32(len(visits) * len(fits)), accepted.sum(dtype=jnp.int32)))
    return state._replace(draw=draw._replace(paths=paths, has_overflowed=draw.has_overflowed | (fits == 0).any()))


def _visits_by_length(draw: Draw, uniforms: Float[Array, "tours 1"]) -> Visits:
    """Evenly spaced points on each of a few tours of the tree, on which a node takes up the length of its branch.

    They depend on the lengths alone, which this move leaves as they are.
    """
    nodes = preorder(draw.parents)[1:]
    lengths = draw.lengths[nodes]
    ends = jnp.cumsum(jnp.clip(lengths / lengths.mean(), *_LENGTHS_THAT_COUNT)).astype(jnp.float32)
    count = _VISITS_FOR_EACH_BRANCH * len(nodes) // _TOURS
    points = (np.arange(count, dtype=np.float32)[None] + uniforms).ravel() / count * ends[-1]
    return nodes[(points[:, None] > ends[None, :-1]).sum(1, dtype=jnp.int32)]


def realign(key: PRNGKeyArray, target: AnyTarget, state: State) -> State:
    """Each node in turn is aligned anew with the rest of the tree. Over trees, that is done most on long branches."""
    settings, visits = target.targets[0], preorder(state.draw.parents)[1:]
    if settings.moves_topology and not settings.keeps_homology:
        key, for_the_visits = jax.random.split(key)
        visits = _visits_by_length(state.draw, jax.random.uniform(for_the_visits, (_TOURS, 1), jnp.float32))
    return _visited(_realign, visits, key, target, state)


def first_history(key: PRNGKeyArray, target: AnyTarget, state: State) -> State:
    """From empty inner nodes. Each in turn aligns its two children, as if it were the root."""
    return _visited(_first_history, inner_nodes_upward(state.draw.parents), key, target, state)
