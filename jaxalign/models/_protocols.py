"""What a whole model is asked: to weigh a pair, to be fitted and to be simulated. For trees see `_on_trees`."""

import abc
from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._tracing import nan_unless
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._parameters import Checked, Scalar, named_parameters
from jaxalign.models._precision import promoted
from jaxalign.models._weights import GapWeights, Layout, Weights
from jaxalign.models.indel._indel import CountChops, IndelProcess, Query
from jaxalign.models.substitution._site_kind import SiteKind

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


class PairModel(Checked):
    """What the DP of a pair needs: a static layout, and the weights at a time."""

    @property
    @abc.abstractmethod
    def alphabet(self) -> Alphabet: ...

    @property
    def _class_names(self) -> tuple[str, ...]:
        return ()

    @abc.abstractmethod
    def _layout(self) -> Layout: ...

    @abc.abstractmethod
    def _gap_weights(self, query: Query) -> GapWeights: ...

    @abc.abstractmethod
    def _emissions(self, t: Scalar) -> Emissions:
        """The last three fields of `Weights`."""

    def _weights(self, t: ArrayLike, conditional: bool, count_chops: CountChops) -> Weights:
        """The background is NaN if anything is invalid, and so then is every result."""
        self, t = promoted(self, t)
        gaps = self._gap_weights(Query(t, conditional, count_chops))
        pairs, freqs, unpaired = self._emissions(t)
        numbers = jax.lax.stop_gradient([t, pairs, *jax.tree.leaves(gaps)])
        is_valid = (jnp.concatenate([number.ravel() for number in numbers]) >= 0).all()
        return Weights(gaps, pairs, freqs * nan_unless(is_valid, t.dtype), unpaired)


class Fittable(Checked):
    """What a fit needs beyond the parameters. Each question has an answer that suits most models."""

    # The parameters that can be set from a fit of the stand-in. None if it is always fitted itself.
    _from_stand_in: ClassVar[tuple[str, ...] | None] = None

    def _with_indel_rate(self, rate: float) -> Self:
        """With `_from_stand_in` set to suit a stand-in that has this rate."""
        return self

    def _differentiated(self, free: Collection[str]) -> tuple[str, ...]:
        """The parameters to differentiate by. For a small model those are all, so that every job shares a program."""
        parameters = named_parameters(self).items()
        return tuple(name for name, own in parameters if name in free or np.size(own.value) <= _LARGEST_SMALL_VECTOR)

    def _held(self, aligning: bool) -> list[str]:
        """The parameters that are not fitted unless the user asks."""
        return [name for name in named_parameters(self) if name.endswith("freqs")]

    def _counted_frequencies(self) -> list[str]:
        """The parameters that are counted from the sequences. A mixture's weights are not."""
        parameters = named_parameters(self).items()
        return [name for name, own in parameters if own.domain == "frequencies" and not name.endswith("weights")]

    # The rest are as for `IndelProcess`.

    def _has_length_law(self) -> bool:
        return False

    def _ordered_rates(self) -> tuple[str, str] | None:
        return None

    def _weak_priors(self) -> dict[str, Prior]:
        return {}

    def _starts_for(self, mean_length: float, given: Mapping[str, np.ndarray]) -> dict[str, ArrayLike]:
        return {}


class Simulable(Checked):
    """The model as processes in continuous time, which run along any branch."""

    @abc.abstractmethod
    def _site_kinds(self, dtype: DTypeLike) -> tuple[Float[Array, " kinds"], list[SiteKind]]:
        """The share of each kind of site, and its processes."""

    @abc.abstractmethod
    def _regions(self) -> Regions: ...
