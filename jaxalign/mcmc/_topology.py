"""A binary tree whose topology is traced. The tips are its first nodes, and the others are in any order.

A branch has the number of the node below it. The root has a branch too, up to a parent of -1 that has no residues.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

Node = Int[Array, ""]
Parents = Int[Array, " nodes"]


def num_tips(parents: Parents) -> int:
    return (len(parents) + 1) // 2


def first_where(is_chosen: Array) -> Node:
    return lax.argmax(is_chosen, 0, jnp.int32)


def root_of(parents: Parents) -> Node:
    return first_where(parents == -1)


def children(parents: Parents, node: Node) -> tuple[Node, Node]:
    """Of an inner node."""
    is_child = parents == node
    return first_where(is_child), len(parents) - 1 - first_where(is_child[::-1])


def sibling_of(parents: Parents, node: Node) -> Node:
    first, second = children(parents, parents[node])
    return first + second - node


def far_end(parents: Parents, node: Node, branch: Node) -> Node:
    """The neighbour to which one of a node's three branches leads."""
    return jnp.where(branch == node, parents[node], branch)


def other_branches(parents: Parents, node: Node, branch: Node) -> tuple[Node, Node]:
    """Of an inner node's three."""
    first, second = children(parents, node)
    return jnp.where(first == branch, node, first), jnp.where(second == branch, node, second)


def branch_toward(parents: Parents, node: Node, target: Node) -> Node:
    """The first on the way from a node to another."""
    below = lax.while_loop(lambda up: (parents[up] != node) & (parents[up] >= 0), lambda up: parents[up], target)
    return jnp.where(parents[below] == node, below, node)


def preorder(parents: Parents) -> Int[Array, " nodes"]:
    """Each node comes before those below it, and these follow it without a break. So the root is first."""

    def visit(pending: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Node]:
        stack, top = pending
        node = stack[top]
        stack = lax.dynamic_update_slice(stack, jnp.stack(children(parents, node)), (top,))
        return (stack, jnp.where(node < num_tips(parents), top - 1, top + 1)), node

    stack = jnp.full(len(parents) + 1, root_of(parents))
    return lax.scan(visit, (stack, jnp.int32(0)), length=len(parents))[1]


def inner_nodes_upward(parents: Parents) -> Int[Array, " inner"]:
    """Each comes after those below it."""
    order = preorder(parents)[::-1]
    return order[jnp.argsort(order < num_tips(parents), stable=True)[: num_tips(parents) - 1]]
