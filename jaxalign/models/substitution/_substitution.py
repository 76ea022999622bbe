"""Reversible substitution models. Time is in expected substitutions per site."""

import abc
import dataclasses
from typing import Self, final

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete, nan_unless
from jaxalign.data._alphabet import DNA, Alphabet
from jaxalign.models._domains import Prior, Values
from jaxalign.models._parameters import (
    Checked,
    Number,
    Scalar,
    check_parameters,
    named_parameters,
    parameter,
)
from jaxalign.models._precision import at_one_time, promoted
from jaxalign.models.substitution._site_kind import SiteKind

Matrix = Float[Array, "states states"]
Frequencies = Float[np.ndarray | Array, " states"]

_PRIORS = {"kappa": Prior(2.5, 1.0), "alpha": Prior(1.0, 1.0), "invariant": Prior(0.2, 1.0)}


def generators_of(flow: Values) -> Values:
    """From matrices of the rates between states, whose diagonals are then set so that each row sums to zero."""
    return flow - flow.sum(2, keepdims=True) * np.eye(flow.shape[1], dtype=flow.dtype)[None]


def rate_matrices(exchangeabilities: Values, freqs: Values) -> Values:
    """For each row of frequencies, with one substitution in a unit of time. In NumPy or in JAX."""
    flow = exchangeabilities[None] * freqs[:, None]
    return generators_of(flow) / (freqs * flow.sum(2)).sum(1)[:, None, None]


class SubstitutionModel(Checked):
    """A reversible process that changes each site by itself.

    To add one, subclass this, declare each field with `jaxalign.parameter`, and give `alphabet` and
    `exchangeabilities`. A field named `freqs` holds the frequencies; without one they are equal. It may also hold
    integer arrays and Equinox modules. `frequencies`, `rate_matrix` and `probabilities` follow from those, and a
    class that overrides one of them is refused with a `TypeError`.
    """

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        for name in ("frequencies", "rate_matrix", "probabilities"):
            if next(base for base in cls.__mro__ if name in vars(base)) is not SubstitutionModel:
                raise TypeError(
                    f"{cls.__name__} overrides {name}, which no likelihood would use; define the process by"
                    " exchangeabilities and a field named freqs"
                )

    @property
    def _period(self) -> int:
        """In a structure class, this many kinds of site follow each other. They are the components of `_site_kind`."""
        return 1

    @property
    def _has_rates_of_sites(self) -> bool:
        """If so, no command adds gamma rates unasked."""
        return False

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
            raise InputError(f"freqs needs {size} numbers, in the order {' '.join(self.alphabet.letters)}")

    def _raw_frequencies(self) -> Frequencies:
        freqs, size = getattr(self, "freqs", None), len(self.alphabet.letters)
        return np.full(size, 1 / size) if freqs is None else freqs

    def _with_free_frequencies(self) -> Self:
        """With its tabulated frequencies, if it has any, as a parameter."""
        changes = {"freqs": self._raw_frequencies()}
        return dataclasses.replace(self, **changes) if getattr(self, "freqs", 0) is None else self

    def _under_code(self, genetic_code: int) -> "SubstitutionModel":
        """A model of sense codons gets that code, and frequencies that can be counted."""
        return self

    def _with_omega_classes(self) -> "SubstitutionModel":
        """The next larger model in the test for selection."""
        raise InputError("`test_selection=True` needs the plain codon model; leave out the flags that name another")

    def _weak_priors(self) -> dict[str, Prior]:
        return {name: _PRIORS[name] for name in named_parameters(self) if name in _PRIORS}

    def _frequencies(self, dtype: DTypeLike) -> Float[Array, " states"]:
        freqs = jnp.asarray(self._raw_frequencies(), dtype)
        if freqs.ndim != 1:
            raise InputError(f"freqs must be one vector, not of shape {freqs.shape}; use jax.vmap for several")
        return freqs / freqs.sum()

    def _checked_exchangeabilities(self, dtype: DTypeLike) -> Matrix:
        """With a diagonal of zeros."""
        given = self.exchangeabilities()
        size = len(self.alphabet.letters)
        xp = np if is_concrete(given) else jnp
        if xp.shape(given) != (size, size):
            raise InputError(
                f"{type(self).__name__}'s exchangeabilities must be {size} by {size}, not {xp.shape(given)}"
            )
        matrix = xp.where(np.eye(size, dtype=bool), 0, xp.asarray(given, dtype))
        is_valid = (abs(matrix - matrix.T) <= 1e-4 * matrix).all()
        if xp is jnp:
            return matrix * nan_unless(is_valid, dtype)
        if not is_valid:
            raise InputError(f"{type(self).__name__}'s exchangeabilities must be symmetric, finite and not negative")
        return jnp.asarray(matrix)

    def _rate_matrix(self, dtype: DTypeLike) -> Matrix:
        return rate_matrices(self._checked_exchangeabilities(dtype), self._frequencies(dtype)[None])[0]

    def _site_kind(self, dtype: DTypeLike) -> SiteKind:
        return SiteKind.of(self._frequencies(dtype), self._rate_matrix(dtype)[None])

    def _checked_and_promoted(self) -> tuple[Self, Scalar]:
        """Checked and promoted, with a factor that is NaN if a traced parameter is invalid."""
        check_parameters(self)
        return promoted(self, 1.0)

    @final
    def frequencies(self) -> Float[Array, " states"]:
        """The stationary distribution, in the order of `alphabet.letters`."""
        model, factor = self._checked_and_promoted()
        return model._frequencies(factor.dtype) * factor

    @final
    def rate_matrix(self) -> Matrix:
        """The generator, scaled to one substitution per unit of time."""
        model, factor = self._checked_and_promoted()
        return model._rate_matrix(factor.dtype) * factor

    @final
    @at_one_time
    def probabilities(self, t: Scalar) -> Matrix:
        """Entry (a, b) is the probability that a has become b after time `t`."""
        kind = self._site_kind(t.dtype)
        return kind.joint(t) / kind.mean_freqs[:, None]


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
    """Transitions are `kappa` times as fast as transversions (Kimura 1980).

    Args:
        kappa: the rate of transitions over that of transversions.
    """

    kappa: Number = parameter("positive", default=2.0)
    alphabet = DNA

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return jnp.where(TRANSITIONS, self.kappa, 1)


@final
class F81(SubstitutionModel):
    """Unequal frequencies of A, C, G and T (Felsenstein 1981).

    Args:
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    freqs: Frequencies = parameter("frequencies", default=EQUAL)
    alphabet = DNA

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return np.ones((4, 4))


@final
class HKY85(SubstitutionModel):
    """`K80` with the frequencies of `F81` (Hasegawa, Kishino and Yano 1985).

    Args:
        kappa: the rate of transitions over that of transversions.
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    kappa: Number = parameter("positive", default=2.0)
    freqs: Frequencies = parameter("frequencies", default=EQUAL)
    alphabet = DNA

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return jnp.where(TRANSITIONS, self.kappa, 1)


@final
class GTR(SubstitutionModel):
    """The general reversible model (Tavaré 1986). `rates` are for AC, AG, AT, CG, CT and GT; only ratios matter.

    Args:
        rates: (6,), the exchangeabilities.
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    rates: Float[Array, "6"] = parameter("ratios", default=(1.0,) * 6)
    freqs: Frequencies = parameter("frequencies", default=EQUAL)
    alphabet = DNA

    def __check_init__(self) -> None:
        if np.shape(self.rates)[-1:] != (6,):
            raise InputError("rates needs 6 numbers, for AC, AG, AT, CG, CT and GT")

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return jnp.asarray(self.rates)[np.array([[0, 0, 1, 2], [0, 0, 3, 4], [1, 3, 0, 5], [2, 4, 5, 0]])]
