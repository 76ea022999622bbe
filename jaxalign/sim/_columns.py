"""The columns of a growing alignment: a linked list, with a bit for each node of the tree that has a residue there.

An insertion or a deletion on a branch flips the bits of all the nodes below it at once. So no sequence is ever copied
from a parent to its child, and an event costs only its own length.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped, UInt32

from jaxalign.data._tree import Tree
from jaxalign.dp._band import Index
from jaxalign.sim._xla import as_one_kernel, computed_once, put, take

Bits = UInt32[Array, " words"]

# Fused into the write that follows it, a read would make XLA copy the whole array.
read = computed_once(take)


def packed(flags: Bool[np.ndarray, "*batch nodes"]) -> UInt32[np.ndarray, "*batch words"]:
    padded = np.pad(flags, [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % 32)])
    return np.ascontiguousarray(np.packbits(padded, -1, "little")).view("<u4")


def unpacked(
    bits: UInt32[np.ndarray, "columns words"], nodes: Int[np.ndarray, " nodes"]
) -> Bool[np.ndarray, "nodes columns"]:
    return (bits[:, nodes >> 5] >> (nodes & 31).astype(np.uint32) & 1 == 1).T


class Lineages(NamedTuple):
    """A tree as arrays alone, so that all trees of one size share their compiled code."""

    parents: Shaped[Any, " nodes"]
    lengths: Shaped[Any, " nodes"]
    below: Shaped[Any, "nodes words"]  # each node and its descendants
    shown: Shaped[Any, " words"]  # a column is dropped if none of these nodes has it

    @classmethod
    def of(cls, tree: Tree, shown: Int[np.ndarray, " shown"]) -> "Lineages":
        nodes = np.arange(len(tree.parents))
        below = np.zeros((len(nodes), -(-len(nodes) // 32)), np.uint32)
        below[nodes, nodes // 32] = 1 << nodes % 32
        for node, parent in enumerate(tree.parents[:-1].tolist()):
            below[parent] |= below[node]
        return cls(tree.parents, tree.lengths.astype(np.float32), below, packed(np.isin(nodes, shown)))


class Branch(NamedTuple):
    node: Index
    length: Array
    below: Bits


class Columns(NamedTuple):
    """Column 0 is the link before the first residue. It holds nothing, and the list returns to it at its end."""

    following: Int[Array, " capacity+1"]
    bits: UInt32[Array, "capacity+1 words"]
    used: Index
    residues: Index  # of the sequence that is evolving
    full: Bool[Array, ""]

    @classmethod
    def root(cls, length: Index, everywhere: Bits, capacity: int) -> "Columns":
        ids, fits = jnp.arange(capacity + 1, dtype=jnp.int32), (length >= 0) & (length <= capacity)
        length = jnp.where(fits, length, 0)
        bits = jnp.where(((ids > 0) & (ids <= length))[:, None], everywhere[None], 0)
        return cls(jnp.where(ids == length, 0, ids + 1), bits, length + 1, length, ~fits)

    def holds(self, column: Index, branch: Branch) -> Bool[Array, ""]:
        return _has(read(self.bits, column), branch.node)

    def changed(self, branch: Branch, at: Index, inserted: Index, deleted: Index) -> "Columns":
        """With some residues inserted after a column, or deleted from it onwards. One of the two numbers is 0."""
        full = self.full | (inserted > len(self.following) - self.used)
        inserted = jnp.where(full, 0, inserted)
        # Unused columns already point each to the next.
        onward, grows = read(self.following, at), inserted > 0
        following = put(self.following, jnp.where(grows, self.used + inserted - 1, at), onward)
        following = put(following, at, jnp.where(grows, self.used, onward))

        def flip(state: tuple[Array, Index, Index]) -> tuple[Array, Index, Index]:
            bits, column, left = state
            row, after = read(bits, column), take(following, column)
            flips = grows | _has(row, branch.node)
            bits = put(bits, column, jnp.where(flips, row ^ branch.below, row))
            return bits, jnp.where(after == 0, -1, after), left - flips.astype(jnp.int32)

        start = (self.bits, jnp.where(grows, self.used, at), inserted + deleted)
        bits, _, left = lax.while_loop(lambda state: (state[1] >= 0) & (state[2] > 0), flip, start)
        return Columns(following, bits, self.used + inserted, self.residues + inserted - deleted + left, full)


def _has(row: Bits, node: Index) -> Bool[Array, ""]:
    return take(row, node >> 5) >> (node & 31).astype(jnp.uint32) & 1 == 1


Law = TypeVar("Law")


def grow(
    evolve: Callable[[Law, Branch, Columns], Columns], law: Law, lineages: Lineages, length: Index, capacity: int
) -> tuple[UInt32[Array, "capacity words"], Index, Int[Array, " nodes"], Bool[Array, ""]]:
    """Run `evolve(law, branch, columns)` down the tree.

    Returns the bits in the order of the alignment, the number of columns, each node's length, and whether the
    capacity was too small.
    """
    nodes, words = lineages.below.shape

    def run(
        law: Law, lineages: Lineages, columns: Columns, sizes: Array, ordered: Array
    ) -> tuple[Array, Array, Array, Array]:
        def descend(k: Index, state: tuple[Columns, Array]) -> tuple[Columns, Array]:
            (columns, sizes), node = state, nodes - 2 - k
            branch = Branch(node, take(lineages.lengths, node), take(lineages.below, node))
            columns = evolve(law, branch, columns._replace(residues=read(sizes, take(lineages.parents, node))))
            return columns, put(sizes, node, columns.residues)

        columns, sizes = lax.fori_loop(jnp.int32(0), jnp.int32(nodes - 1), descend, (columns, sizes))

        def copy(state: tuple[Array, Index, Index]) -> tuple[Array, Index, Index]:
            ordered, count, column = state
            row = take(columns.bits, column)
            kept = (row & lineages.shown).any()
            ordered = put(ordered, count, jnp.where(kept, row, 0))
            return ordered, count + kept.astype(jnp.int32), take(columns.following, column)

        ordered, count, _ = lax.while_loop(lambda s: s[2] != 0, copy, (ordered, jnp.int32(0), columns.following[0]))
        return ordered, count, sizes, columns.full

    root = Columns.root(length, lineages.below[-1], capacity)
    return as_one_kernel(run, small=words <= 128)(law, lineages, root, jnp.full(nodes, length), 0 * root.bits[1:])
