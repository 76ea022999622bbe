"""What every indel model offers, and the ways in which the paths of a finite one can start and end."""

import abc
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxalign.data._alignment import INSERT, MATCH
from jaxalign.models._lengths import Lengths
from jaxalign.models._parameters import Checked, Scalar

Transitions = Float[Array, "3 3"]


class Chain(NamedTuple):
    """A Markov chain over columns, with its ends.

    `by_length` is a factor that depends on the ancestor's length n alone: its first entry for n = 0, and otherwise
    its second times its third to the power n - 1.
    """

    start: Float[Array, " states"]
    transitions: Float[Array, "states states"]
    end: Float[Array, " states"]
    empty: Scalar
    by_length: Float[Array, "3"]

    @classmethod
    def of(cls, start: Array, transitions: Array, end: Array, empty: Array) -> "Chain":
        return cls(start, transitions, end, empty, jnp.ones(3, transitions.dtype))


def stationary_vector(transitions: Transitions) -> Float[Array, "3"]:
    """By the Markov chain tree theorem, which subtracts nothing."""
    (_, mi, md), (im, _, id_), (dm, di, _) = transitions
    trees = jnp.stack([im * dm + id_ * dm + di * im, mi * di + md * di + dm * mi, md * id_ + mi * id_ + im * md])
    return trees / trees.sum()


def stationary_ends(transitions: Transitions) -> Chain:
    """A window on an infinite alignment."""
    ones = jnp.ones(3, transitions.dtype)
    return Chain.of(stationary_vector(transitions), transitions, ones, ones[0])


def closed_ends(transitions: Transitions) -> Chain:
    """Start as if after a match, and end where the next column would hold an ancestral residue."""
    end = transitions.at[:, INSERT].set(0).sum(1)
    return Chain.of(transitions[MATCH], transitions, end, end[MATCH])


class Rates(NamedTuple):
    """Insertions start at `ins_rate` per link, and deletions at `del_rate` per residue."""

    ins_rate: Scalar
    del_rate: Scalar
    inserted: Lengths
    deleted: Lengths

    @classmethod
    def of(cls, ins_rate: ArrayLike, del_rate: ArrayLike, inserted: Lengths, deleted: Lengths) -> "Rates":
        return cls(jnp.asarray(ins_rate, jnp.float32), jnp.asarray(del_rate, jnp.float32), inserted, deleted)

    @classmethod
    def geometric(cls, ins_rate: ArrayLike, del_rate: ArrayLike, ins_ext: ArrayLike, del_ext: ArrayLike) -> "Rates":
        return cls.of(ins_rate, del_rate, Lengths.geometric(ins_ext), Lengths.geometric(del_ext))


class IndelProcess(Checked):
    """Any model of insertion and deletion."""

    # Whether closed ends give the ancestor's length a law, which exists only if ins_rate < del_rate.
    _has_length_law: ClassVar[bool] = False

    def _rates(self) -> Rates | None:
        """The process in continuous time that it is, or that it approximates, if there is one."""
        return None


class IndelModel(IndelProcess):
    """A process of insertion and deletion whose alignments form a Markov chain over columns.

    To add one, subclass this, declare each field with `jaxalign.parameter`, and write `transitions`. It then has
    every verb. Its own ends are the stationary ones.
    """

    # Whether a deletion never follows an insertion.
    _deletions_first: ClassVar[bool] = False

    @abc.abstractmethod
    def transitions(self, t: ArrayLike) -> Transitions:
        """(3, 3): the probability of each next column after time `t`, in the order match, insert, delete."""

    def _native_ends(self, t: Scalar, conditional: bool) -> Chain:
        return stationary_ends(self.transitions(t))

    def _closed_ends(self, t: Scalar, conditional: bool) -> Chain:
        return closed_ends(self.transitions(t))
