"""What the chain knows at one moment, and the messages that spare its moves a pass over the whole tree.

One inner node is the focus. Every other node holds the likelihood of all that lies behind it as seen from the focus,
for each of its residues. So a move at the focus has all that it needs, and moving the focus along one branch changes
only one of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxalign.dp._engine import Task
from jaxalign.dp._pruning_step import as_odds, carried_up
from jaxalign.phylo._branches import TreeWeights
from jaxalign.phylo._links import Links, Path, integers
from jaxalign.phylo._topology import Node, Parents, branch_toward, far_end, num_tips, other_branches, preorder, root_of

Partials = Float[Array, "capacity processes letters"]


class Tuning(NamedTuple):
    """The sizes of the moves. They are adapted during the warm-up, and then held."""

    step_size: Float[Array, ""]
    curvatures: Float[Array, " parameters"]
    typical_length: Float[Array, ""]  # of a branch


class Draw(NamedTuple):
    """A state without what can be computed from it.

    Attributes:
        parents: of each node; -1 for the root. The tips are the first nodes, in the order of the sequences.
        lengths: of the branch above each node; 0 for the root.
        paths: for each branch, the `dp.Move` of each column, with the parent as x. They are padded with -1.
        parameters: those that are drawn, on a scale without constraints.
        sweeps: how many steps the chain has made.
        log_posterior: up to a constant. NaN unless lengths or substitution parameters are drawn.
        regrafts: how many changes of the topology have been accepted.
        has_overflowed: whether any move was refused for want of capacity. The draws are then not exact.
    """

    parents: Parents
    lengths: Float[Array, " nodes"]
    paths: Int[Any, "nodes capacity"]
    parameters: Float[Array, " parameters"]
    tuning: Tuning
    sweeps: Int[Any, ""]
    log_posterior: Float[Array, ""]
    regrafts: Int[Array, ""]
    has_overflowed: Bool[Array, ""]


class State(NamedTuple):
    """A `Draw`, with its weights in float32 and its messages. Those are empty if the letters play no part."""

    draw: Draw
    weights: TreeWeights
    partials: Float[Array, "nodes capacity processes letters"]
    focus: Node


def gathered(partials: Partials, is_there: Bool[Array, " capacity"], passed: Int[Array, " capacity"]) -> Partials:
    return jnp.where(is_there[:, None, None], partials[jnp.maximum(passed - 1, 0)], 1)


def _scan_partials(
    sources: Int[Array, "2 capacity"], root: Array, matrices: Array, *partials: Array
) -> tuple[Array, Array]:
    """The substitutions are reversible, so it does not matter which way a branch points."""
    matrices = matrices.reshape(2, *root.shape, -1)
    first, second = (
        gathered(
            as_odds(root, carried_up(matrices[k], partials[k].reshape(-1, *root.shape))),
            sources[k] >= 0,
            sources[k] + 1,
        )
        for k in range(2)
    )
    return (sources >= 0).sum(dtype=jnp.int32), (first * second).ravel()


# From the residue of each of two neighbours that each of a node's is linked with, or -1: how many are linked, and the
# node's partials. The matrices and the partials are flattened.
node_partials = Task(
    "node_partials",
    _scan_partials,
    results=lambda *arrays: (*integers(()), jax.ShapeDtypeStruct(arrays[-1].shape, jnp.float32)),
    operands=lambda *arrays: list(arrays),
)


def partials_at(
    node: Node, branches: tuple[Node, Node], behind: tuple[Partials, Partials], paths: Path, weights: TreeWeights
) -> Partials:
    """From the partials at the far ends of two of its branches."""
    both = jnp.stack(branches)
    links = jax.vmap(Links.of)(paths[both], both == node)
    sources = jnp.where(links.is_linked, links.passed - 1, -1)[:, 1:]
    _, found = node_partials(sources, weights.root, weights.matrices[both].reshape(2, -1), *map(jnp.ravel, behind))
    return found.reshape(behind[0].shape)


def _with_message(state: State, partials: Array, node: Node, toward: Node) -> Array:
    parents = state.draw.parents
    first, second = other_branches(parents, node, toward)
    behind = partials[far_end(parents, node, first)], partials[far_end(parents, node, second)]
    return partials.at[node].set(partials_at(node, (first, second), behind, state.draw.paths, state.weights))


def focused(state: State, target: Node) -> State:
    parents = state.draw.parents
    if not state.partials.size:
        return state._replace(focus=target)

    def advance(where: tuple[Array, Node]) -> tuple[Array, Node]:
        partials, focus = where
        branch = branch_toward(parents, focus, target)
        return _with_message(state, partials, focus, branch), far_end(parents, focus, branch)

    partials, _ = lax.while_loop(lambda where: where[1] != target, advance, (state.partials, state.focus))
    return state._replace(partials=partials, focus=target)


def inner_nodes_upward(parents: Parents) -> Int[Array, " inner"]:
    """Each comes after those below it."""
    order = preorder(parents)[::-1]
    return order[jnp.argsort(order < num_tips(parents), stable=True)[: num_tips(parents) - 1]]


def with_messages(draw: Draw, weights: TreeWeights, tips: Float[Array, "tips capacity letters"] | None) -> State:
    """The focus is on the root."""
    weights = jax.tree.map(lambda array: array.astype(jnp.float32), weights)
    if tips is None:
        return State(draw, weights, jnp.zeros((*draw.paths.shape, 0, 0), jnp.float32), root_of(draw.parents))
    seen = tips[:, :, None].astype(jnp.float32).repeat(len(weights.root), 2)
    partials = jnp.pad(seen, [(0, len(tips) - 1), (0, 0), (0, 0), (0, 0)], constant_values=1)
    inner = inner_nodes_upward(draw.parents)
    state = State(draw, weights, partials, inner[-1])
    partials, _ = lax.scan(lambda partials, node: (_with_message(state, partials, node, node), None), partials, inner)
    return state._replace(partials=partials)
