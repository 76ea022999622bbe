"""Reversible substitution models. Time is in expected substitutions per site."""

import abc
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._errors import InputError
from jaxalign.data._alphabet import DNA, Alphabet
from jaxalign.models._numerics import expm, gamma_means
from jaxalign.models._parameters import Checked, Number, Scalar, parameter, precision_of, promoted

Matrix = Float[Array, "states states"]
Frequencies = Float[Any, " states"]


class SubstitutionModel(Checked):
    """A reversible process that changes each site by itself.

    To add one, subclass this, declare each field with `jaxalign.parameter`, and give `alphabet` and
    `exchangeabilities`. A field named `freqs` holds the frequencies; without one they are equal.
    """

    @property
    @abc.abstractmethod
    def alphabet(self) -> Alphabet:
        """`DNA`, `PROTEIN` or your own. A plain class attribute will do."""

    @abc.abstractmethod
    def exchangeabilities(self) -> Float[ArrayLike, "states states"]:
        """A symmetric matrix: the rate from a to b is proportional to entry (a, b) times the frequency of b."""

    def __check_init__(self) -> None:
        freqs, size = getattr(self, "freqs", None), len(self.alphabet.letters)
        if freqs is not None and np.shape(freqs)[-1:] != (size,):
            raise InputError(f"freqs needs {size} numbers, in the order {self.alphabet.letters}")

    def _raw_frequencies(self) -> Any:
        freqs = getattr(self, "freqs", None)
        return np.ones(len(self.alphabet.letters)) if freqs is None else freqs

    def _frequencies(self, dtype: Any) -> Frequencies:
        freqs = jnp.asarray(self._raw_frequencies(), dtype)
        return freqs / freqs.sum()

    def _rate_matrix(self, dtype: Any) -> Matrix:
        freqs = self._frequencies(dtype)
        flow = jnp.where(np.eye(len(freqs), dtype=bool), 0, jnp.asarray(self.exchangeabilities(), dtype)) * freqs[None]
        return (flow - jnp.diag(flow.sum(1))) / (freqs * flow.sum(1)).sum()

    def _generators(self, dtype: Any) -> Float[Array, "categories states states"]:
        """Of each of the equally likely categories of site."""
        return self._rate_matrix(dtype)[None]

    def _by_category(self, t: Scalar) -> Float[Array, "categories states states"]:
        generators = self._generators(t.dtype) * t
        return expm(generators[0])[None] if len(generators) == 1 else jax.vmap(expm)(generators)

    def frequencies(self) -> Frequencies:
        """The stationary distribution, in the order of `alphabet.letters`."""
        return self._frequencies(precision_of(self))

    def rate_matrix(self) -> Matrix:
        """The generator, scaled to one substitution per unit of time."""
        model, zero = promoted(self, 0.0)
        return model._rate_matrix(zero.dtype)

    @jax.jit
    def probabilities(self, t: ArrayLike) -> Matrix:
        """Entry (a, b) is the probability that a has become b after time `t`."""
        self, t = promoted(self, t)
        return self._by_category(t).mean(0)


TRANSITIONS = np.eye(4, k=2, dtype=bool) | np.eye(4, k=-2, dtype=bool)  # A with G, and C with T
EQUAL = (0.25,) * 4


@final
class JC69(SubstitutionModel):
    """All changes are alike (Jukes and Cantor 1969)."""

    alphabet = DNA

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return np.ones((4, 4))


@final
class K80(SubstitutionModel):
    """Transitions are `kappa` times as fast as transversions (Kimura 1980)."""

    kappa: Number = parameter("positive", default=2.0)
    alphabet = DNA

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return jnp.where(TRANSITIONS, self.kappa, 1)


@final
class F81(SubstitutionModel):
    """Unequal frequencies of A, C, G and T (Felsenstein 1981)."""

    freqs: Frequencies = parameter("frequencies", default=EQUAL)
    alphabet = DNA

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return np.ones((4, 4))


@final
class HKY85(SubstitutionModel):
    """`K80` with the frequencies of `F81` (Hasegawa, Kishino and Yano 1985)."""

    kappa: Number = parameter("positive", default=2.0)
    freqs: Frequencies = parameter("frequencies", default=EQUAL)
    alphabet = DNA

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return jnp.where(TRANSITIONS, self.kappa, 1)


@final
class GTR(SubstitutionModel):
    """The general reversible model (Tavaré 1986). `rates` are for AC, AG, AT, CG, CT and GT; only ratios matter."""

    rates: Float[Array, "6"] = parameter("ratios", default=(1.0,) * 6)
    freqs: Frequencies = parameter("frequencies", default=EQUAL)
    alphabet = DNA

    def __check_init__(self) -> None:
        if np.shape(self.rates)[-1:] != (6,):
            raise InputError("rates needs 6 numbers, for AC, AG, AT, CG, CT and GT")

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return jnp.asarray(self.rates)[np.array([[0, 0, 1, 2], [0, 0, 3, 4], [1, 3, 0, 5], [2, 4, 5, 0]])]


@final
class GammaRates(SubstitutionModel):
    """`base`, with a rate for each site from a discrete gamma distribution of shape `alpha` (Yang 1994).

    Each of the equally likely categories has the mean rate of its part of the distribution.
    """

    base: SubstitutionModel
    alpha: Number = parameter("positive", default=1.0)
    categories: int = eqx.field(static=True, default=4)

    def __check_init__(self) -> None:
        if self.categories < 2 or isinstance(self.base, GammaRates):
            raise InputError("GammaRates needs two categories or more, over a model that has none")

    @property
    def alphabet(self) -> Alphabet:
        return self.base.alphabet

    def exchangeabilities(self) -> Float[ArrayLike, "states states"]:
        return self.base.exchangeabilities()

    def _raw_frequencies(self) -> Any:
        return self.base._raw_frequencies()

    @jax.jit
    def site_rates(self) -> Float[Array, " categories"]:
        """The rate of each category. Their mean is 1."""
        return gamma_means(promoted(self, 0.0)[0].alpha, self.categories)

    def _generators(self, dtype: Any) -> Float[Array, "categories states states"]:
        base = self.base._generators(dtype)
        return (base[:, None] * self.site_rates().astype(dtype)[None, :, None, None]).reshape(-1, *base.shape[1:])
