"""Alignments without their letters."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, PRNGKeyArray, Shaped

from jaxalign._errors import InputError
from jaxalign.data._foreign import own_tree
from jaxalign.data._tree import Tree, as_tree
from jaxalign.dp._band import Index
from jaxalign.models._indel import IndelModel, IndelProcess
from jaxalign.models._parameters import is_traced
from jaxalign.models._processes import PIP
from jaxalign.sim._branch import Chains, Events, column_by_column, in_continuous_time
from jaxalign.sim._columns import Lineages, grow, packed
from jaxalign.sim._pip import grow_pip
from jaxalign.sim._xla import one_at_a_time


class Skeleton(eqx.Module):
    """Where each node of a tree has a residue. A pytree.

    Attributes:
        num_columns: the real columns. The rest, up to the capacity, are empty.
        lengths: (nodes,), the number of residues of each node.
        overflowed: the capacity was too small or a parameter invalid, and the rest means nothing. With a larger
            capacity, the same key gives the whole of the same history.
    """

    _bits: Shaped[Any, "*batch capacity words"]
    num_columns: Shaped[Any, "*batch"]
    lengths: Shaped[Any, "*batch nodes"]
    overflowed: Shaped[Any, "*batch"]
    _shown: Shaped[Any, "*batch words"]

    @property
    def present(self) -> Bool[Any, "*batch nodes capacity"]:
        nodes = np.arange(self.lengths.shape[-1], dtype=np.uint32)
        shifts = (nodes & 31).reshape(*[1] * (self._bits.ndim - 1), -1)
        return (self._bits[..., nodes >> 5] >> shifts & 1 == 1).swapaxes(-1, -2)


def from_present(present: Bool[np.ndarray, "rows columns"]) -> Skeleton:
    present = present[:, present.any(0)]
    bits = np.pad(packed(present.T), [(0, 1), (0, 0)])
    sizes = present.sum(1, np.int32)
    return Skeleton(bits, np.int32(present.shape[1]), sizes, np.False_, packed(np.ones(len(present), bool)))


def grown(key: PRNGKeyArray, indel: Any, lineages: Lineages, length: Index, capacity: int, as_hmm: bool) -> Skeleton:
    law: Any
    seed = jax.random.bits(key, (2,), jnp.uint32)
    if isinstance(indel, PIP):
        return Skeleton(*grow_pip(key, indel, lineages, length, capacity), lineages.shown)
    if not as_hmm and (rates := indel._rates()) is not None:
        evolve, law = in_continuous_time, Events.of(seed, rates)
        valid = ((law.rates >= 0) & (law.rates < jnp.inf)).all() & (law.log_ext < 0).all()
    elif isinstance(indel, IndelModel):
        times = lineages.lengths.at[-1].set(0).astype(float)
        transitions = jax.vmap(indel.transitions)(times).astype(jnp.float32)
        evolve, law, valid = column_by_column, Chains(seed, transitions), (transitions >= 0).all()  # type: ignore[assignment]
    else:
        raise InputError(f"{type(indel).__name__} cannot be simulated{' as a pair HMM' * as_hmm}")
    valid &= (lineages.lengths[:-1] >= 0).all()
    run = one_at_a_time(functools.partial(grow, evolve, capacity=capacity))
    return Skeleton(*run(law, lineages, jnp.where(valid, length, -1)), lineages.shown)


_grown = jax.jit(grown, static_argnames=("capacity", "as_hmm"))


def checked_length(indel: IndelProcess, length: Any) -> Any:
    if not isinstance(indel, IndelProcess):
        raise TypeError(f"expected an indel model, not a {type(indel).__name__}")
    if length is None and isinstance(indel, PIP):
        return np.int32(-1)
    if is_traced(length):
        return length.astype(jnp.int32)
    if length is None or not 0 <= length < 2**30 or length != int(length):
        raise InputError(f"the root's length must be a whole number from 0 to 2**30, not {length}")
    return np.int32(length)


def skeleton(
    key: PRNGKeyArray,
    indel: IndelProcess,
    tree: Tree | ArrayLike,
    length: Int[ArrayLike, ""] | None = None,
    *,
    capacity: int,
    ancestors: bool = False,
    as_hmm: bool = False,
) -> Skeleton:
    """One history of insertions and deletions. Pure: it works under `jit`, and `vmap` over any of its numbers.

    Its derivatives are zero.

    The sequence is a window on an infinite one: both of its outer links take insertions, and deletions reach in from
    outside, so every residue sees the same rates.

    Args:
        tree: or a time, for a pair: node 0 is then the ancestor x, and node 1 its descendant y.
        length: of the root. Under `PIP` it may be left to the process.
        capacity: room for every residue that ever exists; see `Skeleton.overflowed`.
        ancestors: also keep the columns that no tip has.
        as_hmm: draw from the model's finite pair HMM, even if it stands for a process in continuous time.
    """
    tree = as_tree(own_tree(tree))
    lineages = Lineages.of(tree, np.arange(len(tree.parents)) if ancestors else tree.tips)
    return _grown(key, *jax.lax.stop_gradient((indel, lineages)), checked_length(indel, length), capacity, as_hmm)


def nodes_shown(skeleton: Skeleton) -> Bool[Array, " nodes"]:
    nodes = np.arange(len(skeleton.lengths), dtype=np.uint32)
    return skeleton._shown[nodes >> 5] >> (nodes & 31) & 1 == 1
