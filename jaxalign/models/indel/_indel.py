"""What every indel model offers, and how a finite one answers from its transitions."""

import abc
import collections
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._alphabet import PROTEIN, Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._parameters import Checked, Scalar, named_parameters
from jaxalign.models._weights import Chain, Ends, Form, GapWeights, Layout
from jaxalign.models.indel._ends import (
    Transitions,
    closed_ends,
    free_ends,
    observed_ends,
    stationary_ends,
    with_overhangs,
)
from jaxalign.models.indel._lengths import Lengths

ChopEntries = tuple[tuple[int, int, float], ...]  # residues deleted and inserted, and their probability
CountChops = Callable[["IndelProcess", float, int, tuple[int, int]], collections.Counter[tuple[int, int]]]

PRIORS = {"rate": Prior(0.05, 1.0), "probability": Prior(0.7, 1.0)}
# Chosen on pairs from HOMSTRAD's families of four or more, which share no family with the pairs that are scored.
_PROTEIN_PRIORS = {"rate": Prior(0.015, 0.5), "probability": Prior(0.8, 0.5)}


class Query(NamedTuple):
    """What a model is asked for."""

    t: Scalar
    conditional: bool
    # The simulator, which is a layer above the models. It is lent to those whose weights come from simulation.
    count_chops: CountChops


class Rates(NamedTuple):
    """Events in continuous time: insertions start at `ins_rate` per link, and deletions at `del_rate` per residue."""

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


class PoissonRates(NamedTuple):
    """Single residues are inserted at `ins_rate` in the whole sequence, and each is deleted at `del_rate`."""

    ins_rate: ArrayLike
    del_rate: ArrayLike


class ColumnByColumn(NamedTuple):
    """Each branch's columns are drawn from a pair HMM."""

    transitions: Callable[[Scalar], Transitions]


Simulation = Rates | PoissonRates | ColumnByColumn


class IndelProcess(Checked):
    """Any model of insertion and deletion. Callers ask it these questions, and never test its class."""

    _form: ClassVar[Form] = "chain"

    # For pairs.

    def _layout(self, ends: Ends) -> Layout:
        raise InputError(f"{type(self).__name__} has no pair HMM; make a chop table from it first")

    def _gap_weights(self, ends: Ends, query: Query) -> GapWeights:
        raise InputError(f"{type(self).__name__} has no pair HMM; make a chop table from it first")

    # For fitting.

    def _has_length_law(self, ends: Ends) -> bool:
        """Whether at these values the joint likelihood includes a law for the ancestor's length."""
        return False

    def _ordered_rates(self, ends: Ends) -> tuple[str, str] | None:
        """Two rates, if that law exists only while the first is below the second."""
        return None

    def _weak_priors(self, alphabet: Alphabet) -> dict[str, Prior]:
        """For aligning one short pair, which says little about indels."""
        return priors_by_domain(self, _PROTEIN_PRIORS if alphabet == PROTEIN else PRIORS)

    def _starts_for(self, mean_length: float, given: Mapping[str, np.ndarray]) -> dict[str, ArrayLike]:
        """The starting values that depend on the sequences' length, and on the values that the user has given."""
        return {}

    # For simulation.

    def _rates(self) -> Rates | None:
        """The process in continuous time that it is, or that it approximates, if there is one."""
        return None

    def _simulation(self, as_hmm: bool) -> Simulation:
        if as_hmm or (rates := self._rates()) is None:
            raise InputError(f"{type(self).__name__} cannot be simulated{' as a pair HMM' * as_hmm}")
        return rates

    def _own_root_length(self) -> ArrayLike | None:
        """The mean length of the root, if a simulation can draw that length from the process itself."""
        return None

    def _counted_chops(self) -> ChopEntries:
        """If it is no more than a table of chops, from which pairs are then drawn."""
        return ()

    def _length_ratio(self) -> float | None:
        """If it is reversible: how much likelier a sequence is at equilibrium than one a residue shorter."""
        return None


def priors_by_domain(part: Checked, priors: Mapping[str, Prior]) -> dict[str, Prior]:
    return {name: priors[p.domain] for name, p in named_parameters(part).items() if p.domain in priors}


def check_indel(indel: object) -> None:
    if not isinstance(indel, IndelProcess):
        raise TypeError(f"expected an indel model, not a {type(indel).__name__}")


class IndelModel(IndelProcess):
    """A process of insertion and deletion whose alignments form a Markov chain over columns.

    To add one, subclass this, declare each field with `jaxalign.parameter`, and write `transitions`. It then has
    every verb. Its own ends are the stationary ones. It may also hold integer arrays and Equinox modules.
    """

    # Whether a deletion never follows an insertion.
    _deletions_first: ClassVar[bool] = False

    @abc.abstractmethod
    def transitions(self, t: ArrayLike) -> Transitions:
        """(3, 3): the probability of each next column after time `t`, in the order match, insert, delete."""

    def _checked_transitions(self, t: Scalar) -> Transitions:
        matrix: Array = jnp.asarray(self.transitions(t), t.dtype)
        if matrix.shape != (3, 3):
            raise InputError(f"{type(self).__name__}.transitions must give the shape (3, 3), not {matrix.shape}")
        return matrix

    def _layout(self, ends: Ends) -> Layout:
        links = ((True, True, True), (True, True, not self._deletions_first), (True, True, True))
        layout = Layout("chain", (MATCH, INSERT, DELETE), (0, 0, 0), links)
        return with_overhangs(layout, ends, np.ones(3, bool), np.ones(3, bool))

    def _gap_weights(self, ends: Ends, query: Query) -> Chain:
        if ends == "native":
            return self._native_ends(query.t, query.conditional)
        if ends == "observed":
            return observed_ends(self._layout(ends), self._native_ends(query.t, query.conditional))
        if ends == "closed":
            return self._closed_ends(query.t, query.conditional)
        chain = self._stationary_ends(query.t)
        return chain if ends == "stationary" else free_ends(self._layout(ends), chain, 1)

    def _stationary_ends(self, t: Scalar) -> Chain:
        return stationary_ends(self._checked_transitions(t))

    def _native_ends(self, t: Scalar, conditional: bool) -> Chain:
        return self._stationary_ends(t)

    def _closed_ends(self, t: Scalar, conditional: bool) -> Chain:
        return closed_ends(self._checked_transitions(t))

    def _root_law(self, mean_length: Scalar) -> Float[Array, "3"]:
        """Of the length of a tree's root, in the form of `Chain.by_length`. It is geometric."""
        longer = mean_length / (1 + mean_length)
        return jnp.stack([jnp.ones_like(longer), longer, mean_length]) / (1 + mean_length)

    def _simulation(self, as_hmm: bool) -> Simulation:
        return (None if as_hmm else self._rates()) or ColumnByColumn(self._checked_transitions)
