"""A whole model, and the plain one: indels, substitutions and ends."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Self, final, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._parameters import Scalar, check_parameters, traceable
from jaxalign.models._protocols import Emissions, Fittable, PairModel, Regions, Simulable
from jaxalign.models._weights import Ends, GapWeights, Layout
from jaxalign.models.indel._indel import IndelProcess, Query
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.substitution._site_kind import SiteKind
from jaxalign.models.substitution._substitution import SubstitutionModel

TYPICAL_RATE = 0.015  # of a stand-in's indels


class AnyModel(PairModel, Fittable, Simulable):
    """A `Model` or a `StructureModel`. Callers ask it the questions of its three protocols."""

    @property
    def _title(self) -> str:
        return type(self).__name__

    def _with_ends(self, ends: Ends) -> Self:
        return dataclasses.replace(self, **{"ends": ends})

    @abc.abstractmethod
    def _stand_in(self) -> "Model":
        """A model of three states that compiles quickly, for times, rates and bands."""


def check_model(model: object) -> None:
    if not isinstance(model, AnyModel):
        raise TypeError(f"expected a Model, such as Model(indel, LG()), not a {type(model).__name__}")
    check_parameters(model)


@final
class Model(AnyModel):
    """A process that turns an ancestor x into a descendant y. A pytree whose leaves are its parameters.

    Args:
        indel: such as `CumulativeIndel` or `TKF92`.
        substitution: such as `HKY85` or `LG`.
        ends: how a path starts and ends. "native" is as in the indel model's paper. "stationary" starts from the
            stationary state and ends with weight 1. Under "closed", P(y | x) sums to 1 over all y. Under "free",
            a gap at either end costs nothing, which suits fragments. "observed" is "native" for sequences as they
            come: either may lack a stretch or carry an extra one, at an end or inside, and that counts in no rate.
    """

    indel: IndelProcess = eqx.field(converter=traceable)
    substitution: SubstitutionModel = eqx.field(converter=traceable)
    ends: Ends = eqx.field(static=True, default="native")

    def __check_init__(self) -> None:
        if not isinstance(self.indel, IndelProcess) or not isinstance(self.substitution, SubstitutionModel):
            raise TypeError("a Model takes an indel model and then a substitution model: Model(TKF91(0.1, 0.1), LG())")
        if self.ends not in get_args(Ends):
            raise InputError(f"`ends` must be one of {', '.join(get_args(Ends))}, not {self.ends!r}")

    @property
    def alphabet(self) -> Alphabet:
        return self.substitution.alphabet

    @property
    def _title(self) -> str:
        return type(self.indel).__name__

    def _layout(self) -> Layout:
        return self.indel._layout(self.ends)

    def _gap_weights(self, query: Query) -> GapWeights:
        return self.indel._gap_weights(self.ends, query)

    def _emissions(self, t: Scalar) -> Emissions:
        kind = self.substitution._site_kind(t.dtype)
        return kind.joint(t)[None], kind.mean_freqs, None

    def _site_kinds(self, dtype: DTypeLike) -> tuple[Float[Array, "1"], list[SiteKind]]:
        return jnp.ones(1, dtype), [self.substitution._site_kind(dtype)]

    def _regions(self) -> Regions:
        return Regions.of_one(self.indel)

    def _stand_in(self) -> "Model":
        return Model(RS07(TYPICAL_RATE, 0.75), self.substitution, "stationary")

    def _has_length_law(self) -> bool:
        return self.indel._has_length_law(self.ends)

    def _ordered_rates(self) -> tuple[str, str] | None:
        return self.indel._ordered_rates(self.ends)

    def _weak_priors(self) -> dict[str, Prior]:
        return self.indel._weak_priors(self.alphabet) | self.substitution._weak_priors()

    def _starts_for(self, mean_length: float, given: Mapping[str, np.ndarray]) -> dict[str, ArrayLike]:
        return self.indel._starts_for(mean_length, given)


def indel_of(model: AnyModel) -> IndelProcess | None:
    """Its one process of indels. A structure model has none."""
    return model.indel if isinstance(model, Model) else None
