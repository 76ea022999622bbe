"""Amino-acid models whose numbers were estimated once, from many families."""

import functools
import math
from importlib import resources
from typing import TYPE_CHECKING, ClassVar, final

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import PROTEIN
from jaxalign.models._parameters import parameter
from jaxalign.models.substitution._substitution import Frequencies, SubstitutionModel

_PAIRS, _NUMBERS = 190, 210


def parse_paml(text: str) -> tuple[float, ...]:
    """The lower triangle and the frequencies with which a PAML `.dat` file begins. The rest of it is comment."""
    numbers = []
    for word in text.split(maxsplit=_NUMBERS)[:_NUMBERS]:
        try:
            numbers.append(float(word))
        except ValueError:
            break
    return tuple(numbers)


@functools.cache
def shipped_numbers(name: str) -> tuple[float, ...]:
    return parse_paml((resources.files("jaxalign.models") / "matrices" / f"{name}.dat").read_text("ascii"))


class _Tabulated(SubstitutionModel):
    alphabet = PROTEIN

    if TYPE_CHECKING:

        @property
        def numbers(self) -> tuple[float, ...]: ...

        @property
        def freqs(self) -> Frequencies | None: ...

    def exchangeabilities(self) -> Float[ArrayLike, "20 20"]:
        lower = np.zeros((20, 20))
        lower[np.tril_indices(20, -1)] = self.numbers[:_PAIRS]
        return lower + lower.T

    def _raw_frequencies(self) -> Frequencies:
        return np.array(self.numbers[_PAIRS:]) if self.freqs is None else self.freqs


@final
class Empirical(_Tabulated):
    """An amino-acid model from the 210 numbers of a PAML `.dat` file; see `io.read_paml`.

    The numbers are constants. Give `freqs` to replace their frequencies with parameters.

    Args:
        numbers: 190 exchangeabilities, and then 20 frequencies.
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    numbers: tuple[float, ...] = eqx.field(static=True, converter=lambda v: tuple(map(float, v)), repr=False)
    freqs: Frequencies | None = parameter("frequencies", default=None)

    def __check_init__(self) -> None:
        pairs, freqs = self.numbers[:_PAIRS], self.numbers[_PAIRS:]
        if len(self.numbers) != _NUMBERS:
            raise InputError(f"found {len(self.numbers)} numbers; a PAML matrix has 190 rates, then 20 frequencies")
        if not all(0 <= v < math.inf for v in pairs) or not any(pairs) or min(freqs) <= 0:
            raise InputError("a PAML matrix needs finite rates that are not negative, and positive frequencies")
        if not abs(sum(freqs) - 1) < 0.01:
            raise InputError(f"the last 20 numbers of a PAML matrix are frequencies, but these sum to {sum(freqs):g}")


@final
class JTT(_Tabulated):
    """Jones, Taylor and Thornton (1992). Give `freqs` to replace its frequencies with parameters.

    Args:
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    freqs: Frequencies | None = parameter("frequencies", default=None)
    numbers: ClassVar[tuple[float, ...]] = shipped_numbers("jtt")


@final
class LG(_Tabulated):
    """Le and Gascuel (2008). Give `freqs` to replace its frequencies with parameters.

    Args:
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    freqs: Frequencies | None = parameter("frequencies", default=None)
    numbers: ClassVar[tuple[float, ...]] = shipped_numbers("lg")


@final
class QPfam(_Tabulated):
    """Q.pfam, of Minh, Dang, Vinh and Lanfear (2021). Give `freqs` to replace its frequencies with parameters.

    Args:
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    freqs: Frequencies | None = parameter("frequencies", default=None)
    numbers: ClassVar[tuple[float, ...]] = shipped_numbers("q_pfam")


@final
class WAG(_Tabulated):
    """Whelan and Goldman (2001). Give `freqs` to replace its frequencies with parameters.

    Args:
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    freqs: Frequencies | None = parameter("frequencies", default=None)
    numbers: ClassVar[tuple[float, ...]] = shipped_numbers("wag")
