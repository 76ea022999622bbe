"""What the chain knows at one moment."""

import json
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._sequences import bucket
from jaxalign.data._tree import Tree, labelled
from jaxalign.mcmc._topology import Parents, num_tips
from jaxalign.trees._branches import TreeWeights
from jaxalign.trees._histories import Paths, unpadded


class StepSizes(NamedTuple):
    """The sizes of the Hamiltonian steps. They are adapted during the warm-up, and then held."""

    step_size: Float[Array, ""]
    curvatures: Float[Array, " parameters+1"]  # the last is that of stretching all lengths


class Tally(NamedTuple):
    proposals: Int[Any, ""] = np.int32(0)
    acceptances: Int[Any, ""] = np.int32(0)


class Info(NamedTuple):
    """What happened in the last sweep.

    Attributes:
        alignment, topology: the `proposals` and the `acceptances` of that move.
        hamiltonian: the same for the move of the lengths and the parameters.
        divergences: 1 if that move lost its way. Many mean that its steps are too long for some prior.
    """

    alignment: Tally = Tally()
    topology: Tally = Tally()
    hamiltonian: Tally = Tally()
    divergences: Int[Any, ""] = np.int32(0)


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
    paths: Int[Any, "*genes nodes capacity"]
    parameters: Float[Array, " parameters"]
    tuning: StepSizes
    sweeps: Int[Any, ""]
    log_posterior: Float[Array, ""]
    regrafts: Int[Array, ""]
    has_overflowed: Bool[Array, ""]
    info: Info = Info()

    def reporting(self, **fields: Any) -> "Draw":  # noqa: ANN401
        return self._replace(info=self.info._replace(**fields))


class ChainState(NamedTuple):
    """What `Chain.step` takes and returns. It holds nothing that depends on the model, so any chain can step it."""

    draw: Draw
    inner_names: Int[Any, " bytes"]  # those of the tree that the chain began on, from `packed`

    @property
    def info(self) -> Info:
        return self.draw.info


class State(NamedTuple):
    """What the moves work on: a `Draw`, with the weights of its branches in float32, for each of its groups."""

    draw: Draw
    weights: list[TreeWeights]

    @classmethod
    def of(cls, draw: Draw, weights: list[TreeWeights]) -> "State":
        return cls(draw, jax.tree.map(lambda array: array.astype(jnp.float32), weights))


def packed(names: Sequence[str], room_for_each: int) -> Int[np.ndarray, " bytes"]:
    """Names as an array. Static ones would keep two families from sharing a compilation, or from being stacked."""
    text = json.dumps(list(names)).encode()
    return np.frombuffer(text.ljust(max(room_for_each * len(names), bucket(len(text)))), np.uint8)


def unpacked(names: Int[Any, " bytes"]) -> tuple[str, ...]:
    if np.ndim(names) > 1:
        raise InputError("this is a stack of several; pick one with jax.tree.map(lambda array: array[k], stack)")
    return tuple(json.loads(np.asarray(names).tobytes()))


def tree_order(xp: ModuleType, parents: Parents) -> tuple[Int[Array, " nodes"], Parents]:
    """An order in which each node comes before its parent, and the parents in it. In NumPy or in JAX.

    The tips stay first, and nodes that are in such an order already stay as they are.
    """
    nodes = xp.arange(len(parents), dtype=np.int32)
    # Each round doubles the distance to the ancestor that a node has reached.
    above, depths = xp.where(parents < 0, nodes, parents), (parents >= 0).astype(np.int32)
    for _ in range(len(parents).bit_length()):
        above, depths = above[above], depths + depths[above]
    keys = xp.where(nodes < num_tips(parents), -len(parents), -depths)
    order = xp.where((parents[:-1] > nodes[:-1]).all(), nodes, xp.argsort(keys, stable=True).astype(np.int32))
    return order, xp.where(parents[order] < 0, -1, xp.argsort(order).astype(np.int32)[parents[order]])


def in_tree_order(draw: Draw, names: Sequence[str]) -> tuple[Tree, Paths]:
    """A draw's tree and paths. `names` are those of the tips, or of all nodes. Genes follow each other."""
    order, parents = tree_order(np, np.asarray(draw.parents))  # type: ignore[arg-type]
    tree = Tree(
        np.asarray(parents), np.asarray(draw.lengths, float)[order], (*names, *[""] * (len(order) - len(names)))
    )
    return labelled(tree), unpadded(np.asarray(draw.paths, np.int8)[..., order, :])
