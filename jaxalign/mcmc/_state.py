"""What the chain knows at one moment."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign.data._arrays import appended
from jaxalign.data._tree import Tree, labelled
from jaxalign.mcmc._topology import Parents
from jaxalign.trees._branches import TreeWeights
from jaxalign.trees._histories import Paths


class StepSizes(NamedTuple):
    """The sizes of the Hamiltonian steps. They are adapted during the warm-up, and then held."""

    step_size: Float[Array, ""]
    curvatures: Float[Array, " parameters+1"]  # the last is that of stretching all lengths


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
    tuning: StepSizes
    sweeps: Int[Any, ""]
    log_posterior: Float[Array, ""]
    regrafts: Int[Array, ""]
    has_overflowed: Bool[Array, ""]


class State(NamedTuple):
    """A `Draw`, with the weights of its branches in float32."""

    draw: Draw
    weights: TreeWeights

    @classmethod
    def of(cls, draw: Draw, weights: TreeWeights) -> "State":
        return cls(draw, jax.tree.map(lambda array: array.astype(jnp.float32), weights))


def in_tree_order(draw: Draw, names: Sequence[str]) -> tuple[Tree, Paths]:
    """A draw's tree and paths, with the inner nodes numbered so that each comes before its parent."""
    parents = np.asarray(draw.parents)
    order = np.arange(len(parents))
    if parents[-1] >= 0 or (parents[:-1] < order[:-1]).any():
        depths, above = np.zeros(len(parents), int), parents
        while (above >= 0).any():
            depths += above >= 0
            above = np.where(above >= 0, parents[above], -1)
        order[len(names) :] = len(names) + np.argsort(-depths[len(names) :], kind="stable")
    renumbered = appended(np.argsort(order)[parents[order[:-1]]], -1)
    tree = Tree(renumbered, np.asarray(draw.lengths, float)[order], (*names, *[""] * (len(names) - 1)))
    return labelled(tree), [path[path >= 0] for path in np.asarray(draw.paths, np.int8)[order]]
