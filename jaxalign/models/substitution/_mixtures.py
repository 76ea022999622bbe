"""Substitution models under which sites differ. Each site keeps to one process, all over the tree."""

import abc
from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._numerics import gamma_means
from jaxalign.models._parameters import Number, numbered, parameter, traceable
from jaxalign.models._precision import precision_of
from jaxalign.models.substitution._site_kind import SiteKind
from jaxalign.models.substitution._substitution import Frequencies, SubstitutionModel


class AnyMixture(SubstitutionModel):
    """It is defined by its processes. Its frequencies and its rate matrix are their means over the sites."""

    @abc.abstractmethod
    def _processes(self, dtype: DTypeLike) -> SiteKind:
        """Only the ratios of their rates matter."""

    def _site_kind(self, dtype: DTypeLike) -> SiteKind:
        return self._processes(dtype).at_a_rate_of_one()

    def _raw_frequencies(self) -> Frequencies:
        return self._processes(precision_of(self)).mean_freqs

    def exchangeabilities(self) -> Float[ArrayLike, "states states"]:
        kind = self._site_kind(precision_of(self))
        return jnp.maximum(kind.flow(), 0) / jnp.outer(kind.mean_freqs, kind.mean_freqs)


def weighted(kinds: Sequence[SiteKind], weights: ArrayLike, rates: ArrayLike) -> SiteKind:
    """A mixture of these, with a weight and a rate for each."""
    dtype = kinds[0].rates.dtype
    shares, rates = (jnp.asarray(own, dtype).reshape(-1, 1, 1) for own in (weights, rates))
    return SiteKind.side_by_side([kind.mixed(*own) for kind, *own in zip(kinds, rates, shares / shares.sum())])


@final
class Mixture(AnyMixture):
    """Each site evolves under one of several models. Time is in substitutions for each site, on average.

    The parameters of the second component are named `component2.kappa`, and so on.

    Args:
        components: substitution models of one alphabet, which may be mixtures themselves.
        weights: (components,), the share of the sites that each has. Without any they are equal, and are no parameter.
        rates: (components,), how fast each is; only ratios matter. Without any they are equal, and are no parameter.

    Example:
        >>> mixture = ja.Mixture([ja.LG(), ja.WAG()], weights=[0.7, 0.3], rates=[1.0, 2.5])
        >>> model = ja.Model(ja.RS07(0.03, 0.7), ja.GammaRates(mixture))
    """

    components: tuple[SubstitutionModel, ...] = numbered("component")
    weights: Float[Array, " components"] | None = parameter("frequencies", default=None)
    rates: Float[Array, " components"] | None = parameter("ratios", default=None)

    def __check_init__(self) -> None:
        for name, values in (("weights", self.weights), ("rates", self.rates)):
            if values is not None and np.shape(values)[-1:] != (len(self.components),):
                raise InputError(f"{name} needs {len(self.components)} numbers, one for each component")
        if any(own._period > 1 for own in self.components):
            raise InputError("the positions of `Codon` cannot be mixed with other processes; use GY94")

    @property
    def alphabet(self) -> Alphabet:
        if not self.components or not all(isinstance(own, SubstitutionModel) for own in self.components):
            raise TypeError("a Mixture takes a list of substitution models: Mixture([LG(), WAG()])")
        if len({own.alphabet for own in self.components}) > 1:
            raise InputError("the components of a Mixture must have one alphabet")
        return self.components[0].alphabet

    @property
    def _has_rates_of_sites(self) -> bool:
        return self.rates is not None or any(own._has_rates_of_sites for own in self.components)

    def _processes(self, dtype: DTypeLike) -> SiteKind:
        weights, rates = (np.ones(len(self.components)) if own is None else own for own in (self.weights, self.rates))
        return weighted([own._site_kind(dtype) for own in self.components], weights, rates)


class _VaryingRates(AnyMixture):
    """A mixture of one model with itself, at several rates."""

    base: SubstitutionModel = eqx.field(converter=traceable)

    @property
    def alphabet(self) -> Alphabet:
        return self.base.alphabet

    @property
    def _period(self) -> int:
        return self.base._period

    @property
    def _has_rates_of_sites(self) -> bool:
        return True

    def exchangeabilities(self) -> Float[ArrayLike, "states states"]:
        return self.base.exchangeabilities()

    def _raw_frequencies(self) -> Frequencies:
        return self.base._raw_frequencies()


@final
class GammaRates(_VaryingRates):
    """`base`, with a rate for each site from a discrete gamma distribution of shape `alpha` (Yang 1994).

    Each of the equally likely categories has the mean rate of its part of the distribution.

    Args:
        base: the model of a single site, or a `Mixture`.
        alpha: the shape. The smaller it is, the more the rates differ.
        categories: at least 2.
    """

    alpha: Number = parameter("positive", default=1.0)
    categories: int = eqx.field(static=True, default=4)

    def __check_init__(self) -> None:
        if self.categories < 2 or isinstance(self.base, _VaryingRates):
            raise InputError(
                "GammaRates needs two categories or more, over a plain model; InvariantSites goes outside it"
            )

    def site_rates(self) -> Float[Array, " categories"]:
        """The rate of each category. Their mean is 1."""
        model, factor = self._checked_and_promoted()
        return gamma_means(model.alpha * factor, self.categories)

    def _processes(self, dtype: DTypeLike) -> SiteKind:
        rates = gamma_means(jnp.asarray(self.alpha, dtype), self.categories)[None]
        return self.base._site_kind(dtype).mixed(rates, jnp.full_like(rates, 1 / self.categories))


@final
class InvariantSites(_VaryingRates):
    """`base`, but that a share of the sites never change. The others are faster, so that the mean rate is still 1.

    For both this and gamma rates, write `InvariantSites(GammaRates(base))`.

    Args:
        base: the model of a single site.
        invariant: the share of sites that never change.
    """

    invariant: Number = parameter("probability", default=0.2)

    def __check_init__(self) -> None:
        if isinstance(self.base, InvariantSites):
            raise InputError("this model has invariant sites already")

    def _processes(self, dtype: DTypeLike) -> SiteKind:
        kind, invariant = self.base._site_kind(dtype), jnp.asarray(self.invariant, dtype)
        shares = jnp.concatenate([(1 - invariant) * kind.shares, invariant * kind.shares.sum(1, keepdims=True)], 1)
        return kind._replace(rates=jnp.pad(kind.rates, [(0, 0), (0, 1)]), shares=shares)
