"""Rooted trees as arrays. Nothing here recurses, so depth is no limit."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete, is_traced

NO_PARENT = -1
SHORTEST = 1e-8  # stands for a branch of length 0, where that would make the data impossible


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
    """A rooted tree. Every node comes before its parent, so the root is last.

    A pytree whose one leaf is `lengths`: they can be traced and differentiated.

    Attributes:
        parents: (nodes,), the index of each node's parent; -1 for the root.
        lengths: (nodes,), of the branch above each node, in expected substitutions per site. NaN where it is not
            known. That of the root is not used.
        names: one for each node. Those of inner nodes may be empty.
    """

    parents: Int[np.ndarray, " nodes"]
    lengths: Float[Any, " nodes"]
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        parents = np.array(self.parents, np.int32)
        traced = is_traced(self.lengths)
        dtype = np.float32 if getattr(self.lengths, "dtype", None) == np.float32 else float
        lengths = jnp.asarray(self.lengths) if traced else np.array(self.lengths, dtype)
        for field, value in (("parents", parents), ("lengths", lengths), ("names", tuple(self.names))):
            object.__setattr__(self, field, value)
        size = len(self.names)
        if not size or parents.shape != (size,) or lengths.shape != (size,):
            raise InputError("a tree needs a parent, a length and a name for each node")
        if parents[-1] != NO_PARENT or not ((np.arange(size) < parents) & (parents < size))[:-1].all():
            raise InputError("each node of a tree must come before its parent, and the root, with parent -1, last")
        if not traced:
            _check_lengths(np.asarray(lengths), (size,))

    def _flatten(self) -> tuple[tuple[ArrayLike], tuple[bytes, tuple[str, ...]]]:
        return (self.lengths,), (self.parents.tobytes(), self.names)

    @classmethod
    def _unflatten(cls, shape: tuple[bytes, tuple[str, ...]], leaves: tuple[Any]) -> "Tree":
        tree = object.__new__(cls)
        tree.__dict__.update(parents=np.frombuffer(shape[0], np.int32), lengths=leaves[0], names=shape[1])
        return tree

    @property
    def tips(self) -> Int[np.ndarray, " tips"]:
        """The nodes that have no children."""
        return np.setdiff1d(np.arange(len(self.parents)), self.parents)

    @property
    def tip_names(self) -> list[str]:
        return [self.names[tip] for tip in self.tips]


jax.tree_util.register_pytree_node(Tree, Tree._flatten, Tree._unflatten)


def as_tree(tree: Tree | Float[ArrayLike, ""]) -> Tree:
    """A tree whose lengths are known. A time stands for an ancestor x and its descendant y."""
    if not isinstance(tree, Tree):
        if np.ndim(tree):
            raise InputError("expected a Tree or one time; use jax.vmap for several")
        xp = jnp if is_traced(tree) else np
        tree = Tree(np.array([2, 2, NO_PARENT]), xp.pad(xp.asarray(1.0 * tree)[None], 1), ("x", "y", ""))
    if is_concrete(tree):
        # Lengths that were changed as a pytree's leaves have not been checked.
        _check_lengths(np.asarray(tree.lengths), tree.parents.shape)
        if np.isnan(np.asarray(tree.lengths)[:-1]).any():
            raise InputError("this needs the length of every branch; give a tree that has them")
    return tree


def _check_lengths(lengths: np.ndarray, shape: tuple[int, ...]) -> None:
    if lengths.shape != shape or (lengths[:-1] < 0).any() or np.isinf(lengths[:-1]).any():
        raise InputError("branch lengths must be finite and not negative, and one for each node")


def labelled(tree: Tree) -> Tree:
    """With a name of its own for every node: node1, node2, ... for inner nodes that lack one."""
    counts, tips = collections.Counter(tree.names), set(tree.tips.tolist())
    fresh = (name for k in itertools.count(1) if (name := f"node{k}") not in counts)
    names = [n if n and (k in tips or counts[n] == 1) else next(fresh) for k, n in enumerate(tree.names)]
    return Tree(tree.parents, tree.lengths, tuple(names))


def children_of(tree: Tree) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in tree.parents]
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        children[parent].append(node)
    return children


def depths_of(tree: Tree) -> Float[np.ndarray, " nodes"]:
    """The distance of each node from the root."""
    depths = np.zeros(len(tree.parents))
    for node in range(len(depths) - 2, -1, -1):
        depths[node] = depths[tree.parents[node]] + tree.lengths[node]
    return depths


Edge = tuple[int, int, float]


def edges_of(tree: Tree) -> list[Edge]:
    return list(zip(range(len(tree.parents) - 1), tree.parents.tolist(), tree.lengths.tolist()))


def hang(edges: Iterable[Edge], names: Sequence[str], root: int) -> Tree:
    """The tree of these edges, hung from `root`, in post-order. Nodes with one child are spliced out."""
    neighbours: list[list[tuple[int, float]]] = [[] for _ in names]
    for a, b, length in edges:
        neighbours[a].append((b, length))
        neighbours[b].append((a, length))
    # In pre-order with the children reversed, which read backwards is post-order.
    nodes: list[tuple[int, float, str]] = []
    stack = [(root, NO_PARENT, NO_PARENT, 0.0)]
    while stack:
        node, origin, parent, length = stack.pop()
        below = [(other, span) for other, span in neighbours[node] if other != origin]
        if len(below) == 1:
            stack.append((below[0][0], node, parent, length + below[0][1]))
            continue
        nodes.append((parent, 0.0 if parent == NO_PARENT else length, names[node]))
        stack.extend((other, node, len(nodes) - 1, span) for other, span in below)
    parents, lengths, labels = zip(*reversed(nodes))
    flipped = [NO_PARENT if parent == NO_PARENT else len(nodes) - 1 - parent for parent in parents]
    return Tree(np.array(flipped), np.array(lengths), labels)


def resolved(tree: Tree) -> Tree:
    """Binary: nodes with one child are spliced out, and those with many are split by branches of length 0."""
    names, edges = list(tree.names), []
    for parent, children in enumerate(children_of(tree)):
        members = [(child, float(tree.lengths[child])) for child in children]
        # In pairs, so that a star becomes a balanced tree, not a ladder.
        while len(members) > 2:
            paired = []
            for pair in zip(members[::2], members[1::2]):
                edges += [(child, len(names), length) for child, length in pair]
                paired.append((len(names), 0.0))
                names.append("")
            members = paired + members[2 * len(paired) :]
        edges += [(child, parent, length) for child, length in members]
    return hang(edges, names, len(tree.parents) - 1)


def midpoint_rooted(tree: Tree) -> Tree:
    """Rooted halfway between the two tips that are farthest apart."""
    if len(tree.tips) < 2:
        return tree
    first = int(tree.tips[np.argmax(depths_of(tree)[tree.tips])])
    # The distance of each node from the deepest tip, and its next node on the way there.
    size, parents = len(tree.parents), tree.parents.tolist()
    distances, toward = np.full(size, np.nan), list(parents)
    distances[node := first] = 0
    while (parent := parents[node]) != NO_PARENT:
        distances[parent], toward[parent], node = distances[node] + tree.lengths[node], node, parent
    for node in range(size - 2, -1, -1):
        if np.isnan(distances[node]):
            distances[node] = distances[parents[node]] + tree.lengths[node]
    others = tree.tips[tree.tips != first]
    far = int(others[np.argmax(distances[others])])
    half = distances[far] / 2
    while distances[toward[far]] > half:
        far = toward[far]
    near = toward[far]
    edges = [edge for edge in edges_of(tree) if {*edge[:2]} != {near, far}]
    edges += [(size, near, half - distances[near]), (size, far, distances[far] - half)]
    return hang(edges, [*tree.names, ""], size)
