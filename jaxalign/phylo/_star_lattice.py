"""The lattice in which the three branches around an inner node are drawn anew, or summed over.

The columns of the first two neighbours are x, and the residues of the third are y. `_three_way.py` has the states. This
file defines the task as a `dp.Lattice`. On a CPU, native/tasks/star.cc computes the same from the same random numbers.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign import dp
from jaxalign.data._alignment import INSERT, MATCH
from jaxalign.dp._engine import Task
from jaxalign.dp._paths import paths_from
from jaxalign.dp._pruning_step import as_odds, carried_up
from jaxalign.phylo import _three_way
from jaxalign.phylo._links import Path, counted, oriented, repeated
from jaxalign.phylo._state import gathered
from jaxalign.phylo._three_way import BOTH, NEIGHBOUR, NODE, ThreeWay

Result = tuple[Float[Array, ""], Int[Array, "3 capacity"], Int[Array, ""]]


class StarProblem(NamedTuple):
    """Flags are integers, and arrays have at most two axes, as the kernel wants them.

    Attributes:
        lengths: of x and y.
        has: which columns of x have a residue of each of the first two neighbours.
        is_matched, passed: for each of them, whether it now matches y, and how many residues of y lie up to it.
        is_barred: which of them must not be matched.
        first, stop: the band, as in `dp.Band`.
        is_above: which of the branches leads to the parent.
        steps: of each branch, as the node sees them.
        refunds: for each branch, the factor on a residue that lies beyond the end of its neighbour.
        partials: those of the three neighbours, for each of their residues.
        keeps_homology: whether the matches must be those of `is_matched` and `passed`.
        uniforms: two for each column of a path, and then one for its silent columns. None are needed for the sum.
    """

    lengths: Int[Array, "2"]
    has: Int[Array, "2 capacity"]
    is_matched: Int[Array, " capacity"]
    passed: Int[Array, " capacity"]
    is_barred: Int[Array, " capacity"]
    first: Int[Array, " groups"]
    stop: Int[Array, " groups"]
    is_above: Int[Array, "3"]
    steps: Float[Array, "3 16"]
    refunds: Float[Array, "3"]
    root: Float[Array, "processes letters"]
    matrices: Float[Array, "3 processes*letters*letters"]
    partials: tuple[Float[Array, " capacity*processes*letters"], ...]
    keeps_homology: Int[Array, ""]
    uniforms: Float[Array, " 3*capacity+1"]


def _lattice(problem: StarProblem, three_way: ThreeWay) -> dp.Lattice:
    """Letters weigh their odds, so that a gap weighs 1 wherever it is allowed."""
    root, has, is_matched = problem.root, problem.has > 0, problem.is_matched > 0
    capacity, groups = len(is_matched), len(problem.first)
    matrices = problem.matrices.reshape(3, *root.shape, -1)
    partials = [own.reshape(-1, *root.shape) for own in problem.partials]
    messages = [as_odds(root, carried_up(matrices[k], partials[k])) for k in range(3)]
    counts = counted(has)
    both = gathered(messages[0], has[0], counts[0]) * gathered(messages[1], has[1], counts[1])
    of_x = (as_odds(root, both) * root[None]).reshape(capacity, -1)

    keeps = problem.keeps_homology > 0
    is_linked = jnp.zeros(capacity + 1, bool).at[jnp.where(is_matched, problem.passed, 0)].set(True)[1:]
    may_match = jnp.where(keeps, is_matched, problem.is_barred == 0)
    may_delete, may_insert = ~(keeps & is_matched), ~(keeps & is_linked)
    of_y = jnp.where((is_linked | ~keeps)[:, None], messages[2].reshape(capacity, -1), 0)

    # For each neighbour, and each row or column of the matrix, the factor on a residue that it lacks there.
    passed = jnp.vstack([jnp.pad(counts, [(0, 0), (1, 0)]), jnp.arange(capacity + 1, dtype=jnp.int32)])
    totals = jnp.append(counts[:, -1], problem.lengths[1])[:, None]
    refunds = jnp.where((passed == 0) | (passed == totals), problem.refunds[:, None], 1)

    def emission(move: int, column: np.ndarray) -> dp.Vectors:
        is_lacking = column == NODE
        by_row = jnp.where(is_lacking[:2, None], refunds[:2], 1).prod(0)[:, None]
        if move == INSERT:
            return dp.Vectors(by_row, may_insert[:, None].astype(root.dtype))
        fits = (has == np.isin(column[:2], (BOTH, NEIGHBOUR))[:, None]).all(0)
        if move == MATCH:
            return dp.Vectors(jnp.where((fits & may_match)[:, None], of_x * by_row[1:], 0), of_y)
        by_column = jnp.where(is_lacking[2], refunds[2], 1)[:, None]
        return dp.Vectors(jnp.where((fits & may_delete)[:, None], by_row[1:], 0), by_column)

    untouched = np.zeros(groups, bool)
    return dp.Lattice(
        _three_way.MOVES,
        three_way.summed[:, :-1],
        list(map(emission, _three_way.MOVES, _three_way.COLUMNS)),
        start=three_way.summed[0, :-1],
        end=three_way.summed[:, -1],
        empty=three_way.summed[0, -1],
        lengths=(problem.lengths[0], problem.lengths[1]),
        links=_three_way.LINKS,
        band=dp.Band(problem.first, problem.stop, problem.lengths, untouched, groups * (capacity + 1), capacity + 1),
    )


def _scan(problem: StarProblem) -> Result:
    three_way = ThreeWay.of(problem.steps.reshape(3, 4, 4))
    lattice = _lattice(problem, three_way)
    capacity, uniforms = len(problem.passed), problem.uniforms
    has_room = problem.lengths[0] < capacity
    if not len(uniforms):
        return dp.log_partition(lattice), jnp.zeros((0, capacity), jnp.int32), has_room.astype(jnp.int32)
    path, log_total = paths_from(lattice, uniforms[None, : 2 * capacity + 1])
    states = path.states[0, :capacity]
    silent = three_way.silent_columns(states, uniforms[-capacity:]) * jnp.isfinite(log_total).astype(jnp.int32)
    counts = jnp.stack([silent, (states >= 0).astype(jnp.int32)], 1).ravel()
    place, is_given = jnp.divmod(repeated(counts, capacity), 2)
    own = jnp.where(is_given == 1, states[jnp.minimum(place, capacity - 1)], _three_way.SILENT)
    columns = jnp.where(place[None] < capacity, jnp.asarray(_three_way.COLUMNS)[own].T, -1)

    def compacted(row: Path) -> Path:
        places = jnp.where(row >= 0, counted(row >= 0) - 1, capacity)
        return jnp.full(capacity, -1, jnp.int32).at[places].set(row, mode="drop")

    paths = oriented(jax.vmap(compacted)(columns), problem.is_above > 0)
    return log_total, paths, (has_room & (counts.sum() < capacity)).astype(jnp.int32)


def _results(problem: StarProblem) -> tuple[jax.ShapeDtypeStruct, ...]:
    paths = (3 if len(problem.uniforms) else 0, len(problem.passed))
    types = [((), problem.root.dtype), (paths, np.int32), ((), np.int32)]
    return tuple(jax.ShapeDtypeStruct(*own) for own in types)


# The log partition; three paths that are drawn in proportion to their weight; and whether they fit the capacity.
star_task = Task("star", _scan, results=_results, operands=jax.tree.leaves)
