"""Mixtures of amino-acid models whose numbers were estimated once, from many families."""

import functools
from importlib import resources
from typing import ClassVar, final

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import PROTEIN
from jaxalign.models._parameters import parameter
from jaxalign.models.substitution._empirical import LG, Empirical, shipped_numbers
from jaxalign.models.substitution._mixtures import AnyMixture, weighted
from jaxalign.models.substitution._site_kind import SiteKind
from jaxalign.models.substitution._substitution import rate_matrices


@final
class LG4X(AnyMixture):
    """Four matrices, each with a weight and a rate that are fitted (Le, Dang and Gascuel 2012).

    It takes the place of gamma rates, at the same cost.

    Args:
        weights: (4,), the share of the sites that each matrix has.
        rates: (4,), how fast each is; only the ratios matter.
    """

    weights: Float[Array, "4"] = parameter("frequencies", default=(0.25,) * 4)
    rates: Float[Array, "4"] = parameter("ratios", default=(0.2, 0.6, 1.2, 2.0))
    alphabet = PROTEIN

    def __check_init__(self) -> None:
        if np.shape(self.weights)[-1:] != (4,) or np.shape(self.rates)[-1:] != (4,):
            raise InputError("weights and rates need 4 numbers each, one for each matrix")

    @property
    def _has_rates_of_sites(self) -> bool:
        return True

    def _processes(self, dtype: DTypeLike) -> SiteKind:
        matrices = (Empirical(shipped_numbers(f"lg4x_{number}")) for number in range(1, 5))
        return weighted([own._site_kind(dtype) for own in matrices], self.weights, self.rates)


@functools.cache
def _profiles(count: int) -> Float[np.ndarray, "count 21"]:
    """Each row has a weight, and then frequencies."""
    return np.loadtxt((resources.files("jaxalign.models") / "matrices" / f"c{count}.txt").read_text().splitlines())


class _LGProfiles(AnyMixture):
    alphabet = PROTEIN
    _count: ClassVar[int]

    def _processes(self, dtype: DTypeLike) -> SiteKind:
        weights, freqs = np.split(_profiles(self._count), [1], 1)
        freqs = freqs / freqs.sum(1, keepdims=True)
        generators = rate_matrices(np.asarray(LG().exchangeabilities()), freqs)
        arrays = freqs, generators, np.ones_like(weights), weights / weights.sum()
        return SiteKind._make(jnp.asarray(array, dtype) for array in arrays)


@final
class LGC10(_LGProfiles):
    """LG+C10: each site prefers the amino acids of one of 10 profiles (Le, Gascuel and Lartillot 2008).

    The exchangeabilities are LG's, and the weights the published ones. Put it inside `GammaRates`.
    """

    _count = 10


@final
class LGC20(_LGProfiles):
    """LG+C20: `LGC10` with 20 profiles."""

    _count = 20


@final
class LGC60(_LGProfiles):
    """LG+C60: `LGC10` with 60 profiles."""

    _count = 60
