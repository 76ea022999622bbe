"""What every whole model offers, and the plain one: indels, substitutions and ends."""

import abc
import dataclasses
from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple, Self, final, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import nan_unless
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._parameters import Checked, Parameter, Scalar, check_parameters, named_parameters, traceable
from jaxalign.models._precision import promoted
from jaxalign.models._weights import CountChops, Ends, GapWeights, Layout, Query, Weights
from jaxalign.models.indel._indel import ChopEntries, IndelProcess, PoissonRates
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.substitution._substitution import SiteKind, SubstitutionModel

TYPICAL_RATE = 0.015  # of a stand-in's indels
_LARGEST_SMALL_VECTOR = 20

Frequencies = Float[Array, " letters"]
Emissions = tuple[Float[Array, "kinds letters letters"], Frequencies, Float[Array, "kinds letters"] | None]


class Regions(NamedTuple):
    """How a root is cut into stretches, each of one class, for simulation. A unit is a residue or a codon."""

    indels: list[IndelProcess]  # for each class, over its units
    periods: list[int]  # the residues in a unit of each class, and so its number of site kinds
    start: Float[np.ndarray, " classes"]
    switches: Float[np.ndarray, "classes classes"]  # from each unit to the next

    @classmethod
    def of_one(cls, indel: IndelProcess) -> "Regions":
        return cls([indel], [1], np.ones(1), np.ones((1, 1)))


class AnyModel(Checked):
    """A `Model` or a `StructureModel`. Callers ask it these questions, and never test its class."""

    # The parameters that can be set from a fit of the stand-in. None if it is always fitted itself.
    _from_stand_in: ClassVar[tuple[str, ...] | None] = None

    @property
    @abc.abstractmethod
    def alphabet(self) -> Alphabet: ...

    @property
    def _class_names(self) -> tuple[str, ...]:
        return ()

    @property
    def _title(self) -> str:
        return type(self).__name__

    @abc.abstractmethod
    def _layout(self) -> Layout: ...

    @abc.abstractmethod
    def _gap_weights(self, query: Query) -> GapWeights: ...

    @abc.abstractmethod
    def _emissions(self, t: Scalar) -> Emissions:
        """The last three fields of `Weights`."""

    @abc.abstractmethod
    def _site_kinds(self, dtype: DTypeLike) -> tuple[Float[Array, " kinds"], list[SiteKind]]:
        """The share of each kind of site, and its processes."""

    @abc.abstractmethod
    def _regions(self) -> Regions: ...

    @abc.abstractmethod
    def _stand_in(self) -> "Model":
        """A model of three states that compiles quickly, for times, rates and bands."""

    def _weights(self, t: ArrayLike, conditional: bool, count_chops: CountChops) -> Weights:
        """The background is NaN if anything is invalid, and so then is every result."""
        self, t = promoted(self, t)
        gaps = self._gap_weights(Query(t, conditional, count_chops))
        pairs, freqs, unpaired = self._emissions(t)
        numbers = jax.lax.stop_gradient([t, pairs, *jax.tree.leaves(gaps)])
        is_valid = (jnp.concatenate([number.ravel() for number in numbers]) >= 0).all()
        return Weights(gaps, pairs, freqs * nan_unless(is_valid, t.dtype), unpaired)

    def _with_ends(self, ends: Ends) -> Self:
        return dataclasses.replace(self, **{"ends": ends})

    def _has_free_ends(self) -> bool:
        return getattr(self, "ends", None) == "free"

    def _with_indel_rate(self, rate: float) -> Self:
        """With `_from_stand_in` set to suit a stand-in that has this rate."""
        return self

    def _indel_parameters(self) -> dict[str, Parameter]:
        """Those for which the papers' grids and starting points were made."""
        return {}

    def _differentiated(self, free: Collection[str]) -> tuple[str, ...]:
        """The parameters to differentiate by. For a small model those are all, so that every job shares a program."""
        parameters = named_parameters(self).items()
        return tuple(name for name, own in parameters if name in free or np.size(own.value) <= _LARGEST_SMALL_VECTOR)

    def _held(self, aligning: bool) -> list[str]:
        """The parameters that are not fitted unless the user asks."""
        return [name for name in named_parameters(self) if name.endswith("freqs")]

    def _counted_frequencies(self) -> list[str]:
        """The parameters that are counted from the sequences."""
        return [name for name, p in named_parameters(self).items() if p.domain == "frequencies"]

    # The rest are as for `IndelProcess`.

    def _has_length_law(self) -> bool:
        return False

    def _ordered_rates(self) -> tuple[str, str] | None:
        return None

    def _weak_priors(self) -> dict[str, Prior]:
        return {}

    def _starts_for(self, mean_length: float, given: Mapping[str, np.ndarray]) -> dict[str, ArrayLike]:
        return {}

    def _poisson_rates(self) -> PoissonRates | None:
        return None

    def _counted_chops(self) -> ChopEntries:
        return ()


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
            a gap at either end costs nothing, which suits fragments.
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
        freqs = self.substitution._frequencies(t.dtype)
        return (freqs[:, None] * self.substitution.probabilities(t))[None], freqs, None

    def _site_kinds(self, dtype: DTypeLike) -> tuple[Float[Array, "1"], list[SiteKind]]:
        return jnp.ones(1, dtype), [self.substitution._site_kind(dtype)]

    def _regions(self) -> Regions:
        return Regions.of_one(self.indel)

    def _stand_in(self) -> "Model":
        return Model(RS07(TYPICAL_RATE, 0.75), self.substitution, "stationary")

    def _indel_parameters(self) -> dict[str, Parameter]:
        return named_parameters(self.indel)

    def _has_length_law(self) -> bool:
        return self.indel._has_length_law(self.ends)

    def _ordered_rates(self) -> tuple[str, str] | None:
        return self.indel._ordered_rates(self.ends)

    def _weak_priors(self) -> dict[str, Prior]:
        return self.indel._weak_priors(self.alphabet) | self.substitution._weak_priors()

    def _starts_for(self, mean_length: float, given: Mapping[str, np.ndarray]) -> dict[str, ArrayLike]:
        return self.indel._starts_for(mean_length, given)

    def _poisson_rates(self) -> PoissonRates | None:
        return self.indel._poisson_rates()

    def _counted_chops(self) -> ChopEntries:
        return self.indel._counted_chops()
