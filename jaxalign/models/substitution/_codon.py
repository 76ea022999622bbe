"""A codon model, collapsed to its three positions."""

import itertools
from typing import final

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jaxalign.data._alphabet import DNA
from jaxalign.models._parameters import Number, parameter, parameter_of_a_class
from jaxalign.models._precision import precision_of
from jaxalign.models.substitution._site_kind import SiteKind
from jaxalign.models.substitution._substitution import EQUAL, TRANSITIONS, Frequencies, SubstitutionModel, generators_of

# The standard code, from AAA, AAC, AAG, AAT and ACA to TTT.
_CODE = np.array(list("KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF")).reshape(4, 4, 4)


def _changes() -> Float[np.ndarray, "2 3 4 4 4 4"]:
    """By synonymous or not, position, the letters before and after, and the two other letters: whether it is one."""
    changes = np.zeros((2, 3, 4, 4, 4, 4))
    for position, a, b in itertools.product(range(3), range(4), range(4)):
        before, after = np.take(_CODE, a, position), np.take(_CODE, b, position)
        sense = (before != "*") & (after != "*") & (a != b)
        changes[:, position, a, b] = sense & (before == after), sense & (before != after)
    return changes


@final
class Codon(SubstitutionModel):
    """The model of Nielsen and Yang (1998), collapsed to a process for each position as in PRANK.

    Changes of amino acid are `omega` times as fast as silent ones, and stop codons are never made. The positions
    share `freqs`, and their mean rate is 1. In a `StructureClass` they follow each other; elsewhere they are mixed,
    and no fit or chain changes `omega`, since it would not be dN/dS. To estimate that, use `GY94`.

    Args:
        kappa: the rate of transitions over that of transversions.
        omega: the rate of changes of amino acid over that of silent ones.
        freqs: the stationary frequencies, in the order of the alphabet's letters.
    """

    kappa: Number = parameter("positive", default=2.0)
    omega: Number = parameter_of_a_class("positive", 0.25)
    freqs: Frequencies = parameter("frequencies", default=EQUAL)
    alphabet = DNA

    @property
    def _period(self) -> int:
        return 3

    def _by_position(self, dtype: DTypeLike) -> Float[Array, "3 4 4"]:
        freqs = self._frequencies(dtype)
        silent, replacing = (_changes().astype(dtype) * jnp.outer(freqs, freqs)[None, None, None, None]).sum((4, 5))
        return (silent + self.omega * replacing) * jnp.where(TRANSITIONS, self.kappa, 1)[None]

    def exchangeabilities(self) -> Float[ArrayLike, "4 4"]:
        return self._by_position(precision_of(self)).mean(0)

    def _site_kind(self, dtype: DTypeLike) -> SiteKind:
        freqs = self._frequencies(dtype)
        flow = self._by_position(dtype) * freqs[None, None]
        return SiteKind.of(freqs, generators_of(flow)).at_a_rate_of_one()
