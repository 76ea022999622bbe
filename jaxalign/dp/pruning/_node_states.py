"""The states at a tree's nodes, given all that is seen. After pruning, one pass goes back from the root to the tips."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._program import Program
from jaxalign._runtime._tracing import nan_unless
from jaxalign.data._sequences import bucket
from jaxalign.dp._engine import Task
from jaxalign.dp.pruning._pruning import Pruning, by_scan
from jaxalign.dp.pruning._pruning_step import carried_up, site_totals

_NUMBERS_AT_ONCE = 2**23


def _descended(parents: Int[Array, " nodes"], top: Array, child: Callable[[Array, Array], Array]) -> Array:
    """A row for each node. The root's is `top`, and `child(node, row)` makes a node's from its parent's."""

    def descend(rows: Array, node: Int[Array, ""]) -> tuple[Array, None]:
        return rows.at[node].set(child(node, rows[parents[node]])), None

    rows = jnp.broadcast_to(top, (len(parents), *top.shape))
    return lax.scan(descend, rows, jnp.arange(len(parents) - 1, dtype=jnp.int32), reverse=True)[0]


def _scan_posteriors(problem: Pruning) -> tuple[Array, Array, Array]:
    below = problem.below(problem.observed()).mantissas

    def child(node: Int[Array, ""], of_parent: Array) -> Array:
        message = carried_up(problem.matrices[node], below[node])
        without_node = of_parent / jnp.where(message > 0, message, 1)
        return below[node] * carried_up(problem.matrices[node].swapaxes(1, 2), without_node)

    top = problem.root[None] * below[-1] / site_totals(problem.root, below[-1])
    found = _descended(problem.parents, top, child).sum(2) * problem.weights[None, :, None]
    found *= nan_unless(problem.is_valid(), found.dtype)
    return *by_scan(problem), found.reshape(len(found), -1)


def _results(problem: Pruning) -> tuple[jax.ShapeDtypeStruct, ...]:
    sites = len(problem.weights)
    shapes = [(), (sites,), (len(problem.parents), sites * problem.root.shape[1])]
    return tuple(jax.ShapeDtypeStruct(shape, problem.root.dtype) for shape in shapes)


# The two values of the task `pruning`, and for each node, site and state its probability times the site's weight.
_node_posteriors = Task("node_posteriors", _scan_posteriors, results=_results, operands=Pruning.operands)


def state_posteriors(problem: Pruning) -> Float[Array, "nodes sites states"]:
    """The probability of each state at each node, times the site's weight."""
    _, logs, found = _node_posteriors(problem)
    return found.reshape(len(found), len(logs), -1)


def drawn_states(problem: Pruning, uniforms: Float[Array, "nodes sites"]) -> Int[Array, "nodes sites"]:
    """One joint draw of the states at all the nodes."""
    below = problem.below(problem.observed()).mantissas
    sites = jnp.arange(uniforms.shape[1], dtype=jnp.int32)

    def chosen(weights: Float[Array, "sites choices"], marks: Float[Array, " sites"]) -> Int[Array, " sites"]:
        sums = jnp.cumsum(weights, 1)
        return (sums[:, :-1] <= (marks * sums[:, -1])[:, None]).sum(1, dtype=jnp.int32)

    at_root = chosen((problem.root[None] * below[-1]).reshape(len(sites), -1), uniforms[-1])
    process, top = jnp.divmod(at_root, problem.root.shape[1])

    def child(node: Int[Array, ""], of_parent: Array) -> Array:
        return chosen(problem.matrices[node, process, of_parent] * below[node, sites, process], uniforms[node])

    return _descended(problem.parents, top, child)


@Program
def _posteriors(_: None, problem: Pruning) -> Array:
    return state_posteriors(problem).astype(jnp.float32)


@Program
def _drawn(_: None, problem: Pruning, uniforms: Array) -> Array:
    return drawn_states(problem, uniforms)


def _in_parts(problem: Pruning) -> Iterator[tuple[Pruning, int]]:
    """Parts of one padded size that bounds the memory, each with its number of real sites."""
    sites = problem.symbols.shape[1]
    size = bucket(min(max(_NUMBERS_AT_ONCE // (len(problem.parents) * problem.root.size), 32), sites))
    for first in range(0, max(sites, 1), size):
        symbols = problem.symbols[:, first : first + size]
        padded = np.pad(symbols, [(0, 0), (0, size - symbols.shape[1])], constant_values=-1)
        yield problem._replace(symbols=padded, weights=np.ones(size)), symbols.shape[1]  # type: ignore[arg-type]


@jax.enable_x64(True)
def state_probabilities(problem: Pruning) -> Float[np.ndarray, "nodes sites states"]:
    """`state_posteriors` on the host."""
    return np.concatenate([_posteriors(None, part)[:, :sites] for part, sites in _in_parts(problem)], 1)


@jax.enable_x64(True)
def likeliest_states(problem: Pruning) -> Int[np.ndarray, "nodes sites"]:
    """The state of highest probability at each node. On the host."""
    return np.concatenate([_posteriors(None, part)[:, :sites].argmax(2) for part, sites in _in_parts(problem)], 1)


@jax.enable_x64(True)
def random_states(rng: np.random.Generator, problem: Pruning) -> Int[np.ndarray, "nodes sites"]:
    """`drawn_states` on the host."""
    nodes = len(problem.parents)
    parts = _in_parts(problem)
    return np.concatenate([_drawn(None, own, rng.random((nodes, len(own.weights))))[:, :k] for own, k in parts], 1)
