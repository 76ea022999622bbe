"""Felsenstein's pruning: one pass from the tips of a tree to its root, with the topology as data.

Every node comes before its parent, so the root is last. A node may have any number of children.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign._runtime._tracing import nan_unless
from jaxalign.dp._engine import Task
from jaxalign.dp._semirings import safe_log
from jaxalign.dp.pruning._pruning_step import Partials, Scaled, carried_up, site_totals

Scalar = Float[Array, ""]
SiteLogs = Float[Array, " sites"]
Below = TypeVar("Below")

# The kernel shares out a batch among the cores, so many sites are cut into a few parts.
_SITES_IN_A_PART = 512
_MOST_PARTS = 8


def prune(
    parents: Int[Array, " nodes"],
    own: Below,
    above: Callable[[Int[Array, ""], Below], Below],
    joined: Callable[[Below, Below], Below],
) -> Below:
    """All that is seen at the root and below it."""
    return jax.tree.map(lambda array: array[-1], _below_each_node(parents, own, above, joined))


def _below_each_node(
    parents: Int[Array, " nodes"],
    own: Below,
    above: Callable[[Int[Array, ""], Below], Below],
    joined: Callable[[Below, Below], Below],
) -> Below:
    """All that is seen at each node and below it.

    The arrays of `own` have a row for what is seen at each node itself. `above(node, below)` takes what is below a
    node to its parent, where it is `joined` with what the parent has so far.

    Each step reads one table once, and adds its result to a spare row of zeros. If it overwrote a row or read twice,
    XLA would copy the whole table at every step, either here or in the gradient.
    """
    nodes = jnp.arange(len(parents), dtype=jnp.int32)

    def at(rows: Int[Array, "..."] | int, table: Below) -> Below:
        return jax.tree.map(lambda array: array[rows], table)

    def fill(array: Array, spare: Int[Array, ""], row: Array) -> Array:
        return array.at[spare].set(row) if array.dtype == bool else array.at[spare].add(row)

    def ascend(state: tuple[Below, Array], node: Int[Array, ""]) -> tuple[tuple[Below, Array], None]:
        table, row_of = state
        read = at(jnp.stack([row_of[node], row_of[parents[node]]]), table)
        both = joined(at(1, read), above(node, at(0, read)))
        spare = len(nodes) + node
        table = jax.tree.map(lambda array, row: fill(array, spare, row), table, both)
        return (table, row_of.at[parents[node]].set(spare)), None

    table = jax.tree.map(lambda array: jnp.concatenate([array, jnp.zeros_like(array)]), own)
    state = varying_like((table, nodes), (own, parents, above(nodes[0], at(0, own))))
    (table, row_of), _ = lax.scan(ascend, state, nodes[:-1])
    return at(row_of, table)


class Pruning(NamedTuple):
    """Sites that evolve alone, each under a mixture of Markov processes.

    A number that is NaN, negative or infinite gives NaN, and so does an index that is out of range.

    Attributes:
        tips: the node of each row of `symbols`.
        root: the joint probability of each process and each state at the root.
        matrices: of the branch above each node, from row to column. The root's are not used.
        table: the likelihood of each state, for each symbol.
        symbols: rows of `table`, and -1 where nothing is seen.
        weights: how often each site counts.
    """

    parents: Int[Array, " nodes"]
    tips: Int[Array, " tips"]
    root: Float[Array, "processes states"]
    matrices: Float[Array, "nodes processes states states"]
    table: Float[Array, "symbols states"]
    symbols: Int[Array, "tips sites"]
    weights: Float[Array, " sites"]

    @classmethod
    def of(
        cls, parents: ArrayLike, root: ArrayLike, matrices: ArrayLike, table: ArrayLike, symbols: np.ndarray
    ) -> "Pruning":
        """On the host, for a tree whose tips come first. Each site counts once."""
        tips, sites = symbols.shape
        arrays = [parents, np.arange(tips, dtype=np.int32), root, matrices, np.asarray(table, float)]
        return cls._make([*arrays, symbols.astype(np.int32), np.ones(sites)])

    def operands(self) -> list[Array | np.ndarray]:
        """As the kernel reads them."""
        return list(self._replace(matrices=self.matrices.reshape(*self.matrices.shape[:-3], -1)))

    def observed(self) -> Partials:
        seen = jnp.where(self.symbols[:, :, None] < 0, 1, self.table[self.symbols])
        by_node = jnp.ones((len(self.parents), *seen.shape[1:]), seen.dtype).at[self.tips].set(seen)
        return by_node[:, :, None].repeat(len(self.root), 2)

    def is_valid(self) -> Bool[Array, ""]:
        nodes = jnp.arange(len(self.parents), dtype=self.parents.dtype)
        is_valid = ((nodes < self.parents) & (self.parents < len(nodes)))[:-1].all()
        is_valid &= ((self.symbols >= -1) & (self.symbols < len(self.table))).all()
        for numbers in (self.root, self.matrices[:-1], self.table, self.weights):
            is_valid &= ((numbers >= 0) & (numbers < jnp.inf)).all()
        return is_valid

    def below(self, own: Partials) -> Scaled:
        """The partials of each node."""

        def above(node: Int[Array, ""], partials: Scaled) -> Scaled:
            return Scaled(carried_up(self.matrices[node], partials.mantissas), partials.logs)

        return _below_each_node(self.parents, Scaled(own, jnp.zeros(own.shape[:2], own.dtype)), above, Scaled.times)

    def site_logs(self, own: Partials) -> SiteLogs:
        mantissas, logs = self.below(own)
        likelihoods = site_totals(self.root, mantissas[-1]).ravel() * nan_unless(self.is_valid(), own.dtype)
        return safe_log(likelihoods) + logs[-1]


def by_scan(problem: Pruning) -> tuple[Scalar, SiteLogs]:
    logs = problem.site_logs(problem.observed())
    total = (problem.weights * jnp.where(problem.weights == 0, 0, logs)).sum()
    return total * nan_unless(problem.is_valid(), total.dtype), logs


def _scan_task(slopes: int, problem: Pruning) -> tuple[Array, ...]:
    if not slopes:
        return by_scan(problem)

    def total(matrices: Array, root: Array, table: Array) -> tuple[Scalar, SiteLogs]:
        return by_scan(problem._replace(matrices=matrices, root=root, table=table))

    values, found = jax.value_and_grad(total, (0, 1, 2), has_aux=True)(problem.matrices, problem.root, problem.table)
    by_matrices, by_root, by_table = found
    return *values, by_matrices.reshape(len(by_matrices), -1), by_root, by_table if slopes == 3 else by_table[:0]


def _results(slopes: int, problem: Pruning) -> tuple[jax.ShapeDtypeStruct, ...]:
    processes, states = problem.root.shape
    shapes = [(), problem.weights.shape]
    if slopes:
        table = (len(problem.table) if slopes == 3 else 0, states)
        shapes += [(len(problem.parents), processes * states * states), problem.root.shape, table]
    return tuple(jax.ShapeDtypeStruct(shape, problem.root.dtype) for shape in shapes)


# With the option `slopes`, which is 0, 2 or 3: the weighted sum of the sites' log-likelihoods, each of those, and the
# derivatives of the sum by that many of the matrices, the root and the table.
pruning = Task(
    "pruning",
    _scan_task,
    results=_results,
    operands=lambda slopes, problem: problem.operands(),
)


def _in_parts(slopes: int, problem: Pruning) -> tuple[Array, ...]:
    tips, sites = problem.symbols.shape
    parts = min(max(sites // _SITES_IN_A_PART, 1), _MOST_PARTS)
    missing = (0, -sites % parts)
    size = (sites + missing[1]) // parts
    symbols = jnp.pad(problem.symbols, [(0, 0), missing], constant_values=-1).reshape(tips, parts, size)
    weights = jnp.pad(problem.weights, missing).reshape(parts, size)

    def part(symbols: Array, weights: Array) -> tuple[Array, ...]:
        return pruning(problem._replace(symbols=symbols, weights=weights), options=(slopes,))

    totals, logs, *found = jax.vmap(part, (1, 0))(symbols, weights)
    return totals.sum(), logs.ravel()[:sites], *(slope.sum(0) for slope in found)


def site_log_likelihoods(problem: Pruning) -> SiteLogs:
    """They have no derivative."""
    return _in_parts(0, problem)[1]


@jax.custom_jvp
def log_likelihood(problem: Pruning) -> Scalar:
    """The weighted sum over the sites."""
    return _in_parts(0, problem)[0]


@functools.partial(log_likelihood.defjvp, symbolic_zeros=True)
def _log_likelihood_jvp(primals: tuple[Pruning], tangents: tuple[Pruning]) -> tuple[Scalar, Scalar]:
    (problem,), (tangent,) = primals, tangents
    value, *slopes = _with_slopes(2 if isinstance(tangent.table, SymbolicZero) else 3, problem)
    changes = (tangent.weights, tangent.matrices, tangent.root, tangent.table)
    terms = [(s.ravel() * c.ravel()).sum() for s, c in zip(slopes, changes) if not isinstance(c, SymbolicZero)]
    return value, sum(terms, jnp.zeros_like(value))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_slopes(slopes: int, problem: Pruning) -> tuple[Array, ...]:
    return _in_parts(slopes, problem)


@_with_slopes.defjvp
def _with_slopes_jvp(
    slopes: int, primals: tuple[Pruning], tangents: tuple[Pruning]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Second and higher derivatives are JAX's own, of the scan."""
    return _with_slopes(slopes, *primals), jax.jvp(functools.partial(_scan_task, slopes), primals, tangents)[1]
