"""Pair HMMs that treat insertions and deletions alike: each column is extended, or a new one is drawn."""

from collections.abc import Mapping
from typing import ClassVar, final

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxalign._runtime._tracing import nan_unless
from jaxalign.data._alignment import MATCH
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._parameters import Number, Scalar, parameter
from jaxalign.models._precision import at_one_time
from jaxalign.models._weights import Chain
from jaxalign.models.indel._ends import Transitions
from jaxalign.models.indel._indel import IndelModel

ByMove = Float[Array, "3"]


def _extend_or_draw(extend: ByMove, draw: ByMove) -> Transitions:
    return jnp.diag(extend) + (1 - extend)[:, None] * draw[None]


@final
class RS07(IndelModel):
    """The model of BAli-Phy (Redelings and Suchard 2007), with its ends.

    `rate` is the insertion rate and also the deletion rate. Gaps have a mean length of 1 / (1 - ext).

    Args:
        rate: of insertions, and of deletions, for each residue.
        ext: the probability that a gap goes on for another residue.
    """

    rate: Number = parameter("rate")
    ext: Number = parameter("probability")

    def _opening(self, t: Scalar) -> Scalar:
        odds = -jnp.expm1(-self.rate * t / (1 - self.ext))
        return odds / (1 + odds)

    @at_one_time
    def transitions(self, t: Scalar) -> Transitions:
        opening = self._opening(t)
        return _extend_or_draw(jnp.full(3, self.ext), jnp.stack([1 - 2 * opening, opening, opening]))

    def _native_ends(self, t: Scalar, conditional: bool) -> Chain:
        transitions, end = self.transitions(t), (1 - self.ext) * (1 - self._opening(t))
        return Chain.of(transitions[MATCH], transitions, jnp.full(3, end), end)


@final
class Prank(IndelModel):
    """The pair HMM of PRANK (Löytynoja and Goldman 2008), with its ends.

    A gap opens with probability 1 - exp(-rate * t), so the model needs rate * t < ln 2. Beyond that, results are NaN.

    Args:
        rate: at which gaps of each kind open.
        gap_ext: the probability that a gap's column is repeated.
        match_ext: the same for a match.
    """

    rate: Number = parameter("rate")
    gap_ext: Number = parameter("probability")
    match_ext: Number = parameter("probability")
    _starts: ClassVar[Mapping[str, float]] = {"match_ext": 0.3}

    def _weak_priors(self, alphabet: Alphabet) -> dict[str, Prior]:
        return super()._weak_priors(alphabet) | {"match_ext": Prior(0.3, 1.0)}

    def _extend_and_draw(self, t: Scalar) -> tuple[ByMove, ByMove]:
        opening = -jnp.expm1(-self.rate * t)
        return jnp.stack([self.match_ext, self.gap_ext, self.gap_ext]), jnp.stack([1 - 2 * opening, opening, opening])

    @at_one_time
    def transitions(self, t: Scalar) -> Transitions:
        extend, draw = self._extend_and_draw(t)
        return _extend_or_draw(extend, draw) * nan_unless(draw[MATCH] >= 0, t.dtype)

    def _native_ends(self, t: Scalar, conditional: bool) -> Chain:
        extend, draw = self._extend_and_draw(t)
        return Chain.of(draw, _extend_or_draw(extend, draw), 1 - extend, jnp.ones_like(t))
