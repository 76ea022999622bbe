"""Pair HMMs that treat insertions and deletions alike: each column is extended, or a new one is drawn."""

from typing import final

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxalign.data._alignment import MATCH
from jaxalign.models._indel import Chain, IndelModel, Transitions
from jaxalign.models._parameters import Number, Scalar, parameter, promoted

ByMove = Float[Array, "3"]


def _extend_or_draw(extend: ByMove, draw: ByMove) -> Transitions:
    return jnp.diag(extend) + (1 - extend)[:, None] * draw[None]


@final
class RS07(IndelModel):
    """The model of BAli-Phy (Redelings and Suchard 2007), with its ends.

    `rate` is the insertion rate and also the deletion rate. Gaps have a mean length of 1 / (1 - ext).
    """

    rate: Number = parameter("rate")
    ext: Number = parameter("probability")

    def _opening(self, t: Scalar) -> Scalar:
        odds = -jnp.expm1(-self.rate * t / (1 - self.ext))
        return odds / (1 + odds)

    def transitions(self, t: ArrayLike) -> Transitions:
        self, t = promoted(self, t)
        opening = self._opening(t)
        return _extend_or_draw(jnp.full(3, self.ext), jnp.stack([1 - 2 * opening, opening, opening]))

    def _native_ends(self, t: Scalar, conditional: bool) -> Chain:
        transitions, end = self.transitions(t), (1 - self.ext) * (1 - self._opening(t))
        return Chain.of(transitions[MATCH], transitions, jnp.full(3, end), end)


@final
class Prank(IndelModel):
    """The pair HMM of PRANK (Löytynoja and Goldman 2008), with its ends.

    A gap opens with probability 1 - exp(-rate * t), so the model needs rate * t < ln 2. Beyond that, results are NaN.
    """

    rate: Number = parameter("rate")
    gap_ext: Number = parameter("probability")
    match_ext: Number = parameter("probability")

    def _extend_and_draw(self, t: Scalar) -> tuple[ByMove, ByMove]:
        opening = -jnp.expm1(-self.rate * t)
        return jnp.stack([self.match_ext, self.gap_ext, self.gap_ext]), jnp.stack([1 - 2 * opening, opening, opening])

    def transitions(self, t: ArrayLike) -> Transitions:
        self, t = promoted(self, t)
        return _extend_or_draw(*self._extend_and_draw(t))

    def _native_ends(self, t: Scalar, conditional: bool) -> Chain:
        extend, draw = self._extend_and_draw(t)
        return Chain.of(draw, _extend_or_draw(extend, draw), 1 - extend, jnp.ones_like(t))
