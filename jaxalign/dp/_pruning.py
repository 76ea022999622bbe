"""Felsenstein's pruning: one pass from the tips of a tree to its root, with the topology as data.

Every node comes before its parent, so the root is last. A node may have any number of children.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign._runtime._tracing import nan_unless
from jaxalign.dp._engine import Task
from jaxalign.dp._semirings import safe_log

Scalar = Float[Array, ""]
SiteLogs = Float[Array, " sites"]
Partials = Float[Array, "*nodes sites processes states"]

_LARGEST_LOG = 80.0  # of a factor that float32 can hold
# The kernel shares out a batch among the cores, so many sites are cut into a few parts.
_SITES_IN_A_PART = 512
_MOST_PARTS = 8


class Scaled(NamedTuple):
    """For each site, `mantissas` times exp(`logs`). Unlike a logarithm, a mantissa of 0 keeps its derivative."""

    mantissas: Partials
    logs: Float[Array, "*nodes sites"]

    def of(self, node: Int[Array, ""] | int) -> "Scaled":
        return Scaled(self.mantissas[node], self.logs[node])

    def size(self) -> Float[Array, "*nodes sites"]:
        return lax.stop_gradient(self.logs + jnp.log(self.mantissas.max((-2, -1))))

    def relative_to(self, logs: Float[Array, "*nodes sites"]) -> Partials:
        return self.mantissas * jnp.exp(jnp.minimum(self.logs - logs, _LARGEST_LOG))[..., None, None]

    def plus(self, other: "Scaled") -> "Scaled":
        logs = jnp.maximum(self.size(), other.size())
        logs = jnp.where(logs == -jnp.inf, lax.stop_gradient(jnp.maximum(self.logs, other.logs)), logs)
        return Scaled(self.relative_to(logs) + other.relative_to(logs), logs)

    def times(self, other: "Scaled") -> "Scaled":
        mantissas = self.mantissas * other.mantissas
        largest = lax.stop_gradient(mantissas.max((-2, -1)))
        largest = jnp.where(largest > 0, largest, 1)
        return Scaled(mantissas / largest[..., None, None], self.logs + other.logs + jnp.log(largest))


def changed(matrices: Float[Array, "processes states states"], partials: Partials) -> Partials:
    """From the foot of a branch to its top."""
    return jnp.einsum("pab,spb->spa", matrices, partials, precision=lax.Precision.HIGHEST)


def prune(parents: Int[Array, " nodes"], own: Partials, above: Callable[[Int[Array, ""], Scaled], Scaled]) -> Scaled:
    """For each node, the likelihood of all that is seen at it and below it.

    `own` is what is seen at each node itself. `above(node, partials)` takes a node's partials to its parent.
    """

    def ascend(partials: Scaled, node: Int[Array, ""]) -> tuple[Scaled, None]:
        parent = parents[node]
        product = partials.of(parent).times(above(node, partials.of(node)))
        return jax.tree.map(lambda array, row: array.at[parent].set(row), partials, product), None

    first = Scaled(own, jnp.zeros(own.shape[:2], own.dtype))
    first = varying_like(first, (first, parents, above(jnp.int32(0), first.of(0))))
    return lax.scan(ascend, first, jnp.arange(len(parents) - 1, dtype=jnp.int32))[0]


class Pruning(NamedTuple):
    """Sites that evolve alone, each under a mixture of Markov processes.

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

    def observed(self) -> Partials:
        seen = jnp.where(self.symbols[:, :, None] < 0, 1, self.table[self.symbols])
        by_node = jnp.ones((len(self.parents), *seen.shape[1:]), seen.dtype).at[self.tips].set(seen)
        return by_node[:, :, None].repeat(len(self.root), 2)

    def site_logs(self, own: Partials) -> SiteLogs:
        def above(node: Int[Array, ""], partials: Scaled) -> Scaled:
            return Scaled(changed(self.matrices[node], partials.mantissas), partials.logs)

        top = prune(self.parents, own, above).of(-1)
        nodes = jnp.arange(len(self.parents), dtype=self.parents.dtype)
        is_valid = ((nodes < self.parents) & (self.parents < len(nodes)))[:-1].all()
        is_valid &= ((self.symbols >= -1) & (self.symbols < len(self.table))).all()
        likelihoods = (top.mantissas * self.root[None]).sum((1, 2)) * nan_unless(is_valid, own.dtype)
        return safe_log(likelihoods) + top.logs


def state_posteriors(problem: Pruning) -> Float[Array, "nodes sites states"]:
    """The probability of each state at each node, given all that is seen."""
    own = problem.observed()
    return (own * jax.grad(lambda own: problem.site_logs(own).sum())(own)).sum(2)


def _by_scan(problem: Pruning) -> tuple[Scalar, SiteLogs]:
    logs = problem.site_logs(problem.observed())
    return (problem.weights * jnp.where(problem.weights == 0, 0, logs)).sum(), logs


def _scan_task(slopes: int, problem: Pruning) -> tuple[Array, ...]:
    if not slopes:
        return _by_scan(problem)

    def total(matrices: Array, root: Array, table: Array) -> tuple[Scalar, SiteLogs]:
        return _by_scan(problem._replace(matrices=matrices, root=root, table=table))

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
    operands=lambda slopes, problem: list(
        problem._replace(matrices=problem.matrices.reshape(*problem.matrices.shape[:-3], -1))
    ),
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
