"""Alignments without their letters."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, Shaped

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._program import Program
from jaxalign._runtime._tracing import is_concrete
from jaxalign.data._alignment import MATCH
from jaxalign.data._conversion import TreeLike, own_tree
from jaxalign.data._sequences import AnyArray
from jaxalign.data._tree import Tree, as_tree
from jaxalign.dp._band import Index
from jaxalign.models._parameters import check_parameters, traceable
from jaxalign.models._precision import promoted
from jaxalign.models.indel._indel import ColumnByColumn, IndelProcess, PoissonRates, Rates, check_indel
from jaxalign.sim._branch import Chains, Events, column_by_column, in_continuous_time
from jaxalign.sim._columns import Branch, Columns, Law, Lineages, grow, packed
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

    _bits: Shaped[AnyArray, "*batch capacity words"]
    num_columns: Shaped[AnyArray, "*batch"]
    lengths: Shaped[AnyArray, "*batch nodes"]
    overflowed: Shaped[AnyArray, "*batch"]
    _shown: Shaped[AnyArray, "*batch words"]

    @property
    def present(self) -> Bool[AnyArray, "*batch nodes capacity"]:
        nodes = np.arange(self.lengths.shape[-1], dtype=np.uint32)
        shifts = (nodes & 31).reshape(*[1] * (self._bits.ndim - 1), -1)
        return (self._bits[..., nodes >> 5] >> shifts & 1 == 1).swapaxes(-1, -2)


def from_present(present: Bool[np.ndarray, "rows columns"]) -> Skeleton:
    present = present[:, present.any(0)]
    bits = np.pad(packed(present.T), [(0, 1), (0, 0)])
    sizes = present.sum(1, np.int32)
    return Skeleton(
        bits, np.array(present.shape[1], np.int32), sizes, np.array(False), packed(np.ones(len(present), bool))
    )


def grown(
    key: PRNGKeyArray, indel: IndelProcess, lineages: Lineages, length: Index, capacity: int, as_hmm: bool
) -> Skeleton:
    indel, times = promoted(indel, lineages.lengths.at[-1].set(0).astype(float))
    is_valid = ~jnp.isnan(times[-1])
    seed = jax.random.bits(key, (2,), jnp.uint32)

    def run(evolve: Callable[[Law, Branch, Columns], Columns], law: Law, is_valid: Array) -> Skeleton:
        one = one_at_a_time(functools.partial(grow, evolve, capacity=capacity))
        return Skeleton(*one(law, lineages, jnp.where(is_valid, length, -1)), lineages.shown)

    match indel._simulation(as_hmm):
        case PoissonRates() as poisson:
            bits, columns, sizes, is_full = grow_pip(key, poisson, lineages, length, capacity)
            return Skeleton(bits, columns, sizes, is_full | ~is_valid, lineages.shown)
        case Rates() as rates:
            events = Events.of(seed, rates)
            return run(
                in_continuous_time, events, is_valid & (events.rates < jnp.inf).all() & (events.log_ext < 0).all()
            )
        case ColumnByColumn(transitions_at):
            transitions = jax.vmap(transitions_at)(times).astype(jnp.float32)
            # Whatever a model says of a time of 0, nothing happens in it.
            transitions = jnp.where(
                times[:, None, None] == 0, np.eye(3, dtype=np.float32)[None, [MATCH] * 3], transitions
            )
            return run(column_by_column, Chains(seed, transitions), is_valid & (transitions >= 0).all())


_grown = jax.jit(grown, static_argnames=("capacity", "as_hmm"))


@Program
def _holds_at(as_hmm: bool, indel: IndelProcess, t: Array) -> Bool[Array, ""]:
    indel, t = promoted(indel, t)
    simulation = indel._simulation(as_hmm)
    return (simulation.transitions(t) >= 0).all() if isinstance(simulation, ColumnByColumn) else jnp.array(True)


def check_simulation(indel: IndelProcess, tree: Tree, as_hmm: bool) -> None:
    """Some pair HMMs hold only up to a certain time."""
    longest = tree.lengths[:-1].max(initial=0)
    if not _holds_at(as_hmm, indel, longest):
        raise InputError(f"a time of {longest:g} is outside the model's range; lower it or the rates")


def checked_length(indel: IndelProcess, length: Int[ArrayLike, ""] | None) -> np.int32 | Array:
    """-1 where the process draws it."""
    if length is None and indel._own_root_length() is not None:
        return np.int32(-1)
    if not is_concrete(length):
        return jnp.asarray(length).astype(jnp.int32)
    value = np.asarray(-1 if length is None else length)
    if value.ndim or not 0 <= value < 2**30 or value != int(value):
        raise InputError(f"the root's length must be a whole number from 0 to 2**30, not {length}")
    return np.int32(value)


def skeleton(
    key: PRNGKeyArray,
    indel: IndelProcess,
    tree: TreeLike | Float[ArrayLike, ""],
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
        key: from `jax.random.key`.
        indel: a process of insertion and deletion.
        tree: or a time, for a pair: node 0 is then the ancestor x, and node 1 its descendant y.
        length: of the root. Under `PIP` it may be left to the process.
        capacity: room for every residue that ever exists; see `Skeleton.overflowed`.
        ancestors: also keep the columns that no tip has.
        as_hmm: draw from the model's finite pair HMM, even if it stands for a process in continuous time.

    Returns:
        A `Skeleton`.
    """
    check_indel(indel)
    check_parameters(indel)
    nodes = as_tree(own_tree(tree))
    lineages = Lineages.of(nodes, np.arange(len(nodes.parents)) if ancestors else nodes.tips)
    return _grown(
        key, *jax.lax.stop_gradient((traceable(indel), lineages)), checked_length(indel, length), capacity, as_hmm
    )


def nodes_shown(skeleton: Skeleton) -> Bool[Array, " nodes"]:
    nodes = np.arange(len(skeleton.lengths), dtype=np.uint32)
    return skeleton._shown[nodes >> 5] >> (nodes & 31) & 1 == 1
