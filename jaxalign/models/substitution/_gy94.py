"""Substitution models on the sense codons, whose omega is dN/dS."""

import dataclasses
import functools
import itertools
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._parameters import Number, parameter
from jaxalign.models.substitution._mixtures import AnyMixture
from jaxalign.models.substitution._site_kind import SiteKind
from jaxalign.models.substitution._substitution import TRANSITIONS, Frequencies, SubstitutionModel, generators_of
from jaxalign.models.substitution._whole_codons import CODONS, WholeCodons, amino_acids

_AT_FIRST = 0.03  # the share of the sites that a new class starts with


@functools.cache
def sense_codons(code: int) -> Alphabet:
    """In alphabetical order. A codon with an N stands for those that it may be, and a stop codon for any."""
    letters = [codon for codon, acid in zip(CODONS.letters, amino_acids(code)) if acid != "*"]
    codes = []
    for word in map("".join, itertools.product("ACGTN", repeat=3)):
        if word not in letters:
            meant = [codon for codon in letters if all(own in (base, "N") for own, base in zip(word, codon))]
            codes.append((word, meant or letters))
    return Alphabet(CODONS.name, letters, tuple(codes))


def code_of(model: eqx.Module | None) -> int:
    """The genetic code of a model of codons, or of a model that holds one. For any other it is the standard code."""
    for part in jax.tree.leaves(model, is_leaf=lambda part: isinstance(part, GY94 | OmegaClasses | WholeCodons)):
        if isinstance(part, GY94 | OmegaClasses):
            return part.genetic_code
        if isinstance(part, WholeCodons):
            return part.code
    return 1


@functools.cache
def _changes(code: int) -> tuple[Bool[np.ndarray, "codons codons"], ...]:
    """Whether two codons differ in just one base; whether by a transition; and whether in their amino acids."""
    bases = np.array([list(map("ACGT".index, codon)) for codon in sense_codons(code).letters])
    acids = np.array(list(amino_acids(code).replace("*", "")))
    is_single = (bases[:, None] != bases[None]).sum(2) == 1
    return is_single, TRANSITIONS[bases[:, None], bases[None]].any(2), acids[:, None] != acids[None]


def _exchangeabilities(code: int, kappa: Number, omegas: Float[ArrayLike, "*classes"]) -> Array:
    is_single, is_transition, is_replacing = _changes(code)
    of_silent = jnp.where(is_single, jnp.where(is_transition, kappa, 1), 0)
    return jnp.vectorize(lambda omega: of_silent * jnp.where(is_replacing, omega, 1), signature="()->(n,n)")(omegas)


@final
class GY94(SubstitutionModel):
    """The codon model of Goldman and Yang (1994), as PAML's M0 has it. Time is in substitutions for each codon.

    Its letters are the sense codons, in alphabetical order: 61 under the standard code. One base changes at a time.

    Args:
        kappa: the rate of transitions over that of transversions.
        omega: dN/dS, the rate of changes of amino acid over that of silent ones.
        freqs: the stationary frequency of each sense codon. Without any they are equal, and are no parameter.
        genetic_code: the number of one of NCBI's tables.
    """

    kappa: Number = parameter("positive", default=2.0)
    omega: Number = parameter("positive", default=0.3)
    freqs: Frequencies | None = parameter("frequencies", default=None)
    genetic_code: int = eqx.field(static=True, default=1)

    @property
    def alphabet(self) -> Alphabet:
        return sense_codons(self.genetic_code)

    def exchangeabilities(self) -> Float[ArrayLike, "codons codons"]:
        return _exchangeabilities(self.genetic_code, self.kappa, self.omega)

    def _weak_priors(self) -> dict[str, Prior]:
        return super()._weak_priors() | {"omega": Prior(0.3, 1.5)}

    def _under_code(self, genetic_code: int) -> "GY94":
        return GY94(self.kappa, self.omega, None, genetic_code)._with_free_frequencies()

    def _with_omega_classes(self) -> "OmegaClasses":
        """M1a, near this model."""
        conserved, weights = 0.7 * min(float(self.omega), 0.5), np.array([0.8, 0.2])
        return OmegaClasses(self.kappa, conserved, None, weights, self._raw_frequencies(), self.genetic_code)


@final
class OmegaClasses(AnyMixture):
    """`GY94` with classes of site that differ in omega, and share the rate of silent changes (Wong et al. 2004).

    Under M1a a site is `conserved`, with an omega below 1, or else neutral. M2a adds sites whose omega is 1 + `excess`.

    Attributes:
        weights: the shares of the two or three classes, in that order.
    """

    kappa: Number = parameter("positive")
    conserved: Number = parameter("probability")
    excess: Number | None = parameter("positive")
    weights: Float[np.ndarray | Array, " classes"] = parameter("frequencies")
    freqs: Frequencies = parameter("frequencies")
    genetic_code: int = eqx.field(static=True, default=1)

    @property
    def alphabet(self) -> Alphabet:
        return sense_codons(self.genetic_code)

    def _with_omega_classes(self) -> "OmegaClasses":
        """M2a, near this M1a."""
        weights = np.append(np.maximum(self.weights, _AT_FIRST), _AT_FIRST)
        return dataclasses.replace(self, excess=1.5, weights=weights / weights.sum())

    def _processes(self, dtype: DTypeLike) -> SiteKind:
        omegas = jnp.array([self.conserved, 1, *([] if self.excess is None else [1 + self.excess])], dtype)
        freqs = jnp.asarray(self.freqs, dtype)
        flow = _exchangeabilities(self.genetic_code, self.kappa, omegas).astype(dtype) * freqs[None, None]
        return SiteKind.of(freqs, generators_of(flow))._replace(shares=jnp.asarray(self.weights, dtype)[:, None])
