"""The models of Thorne, Kishino and Felsenstein."""

from collections.abc import Mapping
from typing import ClassVar, final

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxalign.data._alignment import INSERT, MATCH
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._numerics import decay_mean, decay_shortfall, floored_decay, lost_nats, without_rounding
from jaxalign.models._parameters import Number, Scalar, parameter
from jaxalign.models._precision import at_one_time
from jaxalign.models._weights import Chain, Ends
from jaxalign.models.indel._ends import Transitions, closed_ends
from jaxalign.models.indel._indel import PRIORS, IndelModel, Rates, priors_by_domain


def _tkf91_transitions(births: Scalar, deaths: Scalar) -> Transitions:
    """TKF91's matrix, from the rates times t."""
    survives, dies = floored_decay(deaths), -jnp.expm1(-deaths)
    shrinking = deaths - births + lost_nats(births - deaths)
    mean = decay_mean(shrinking)
    odds = births * mean
    # After a death, no residue is born with weight `barren`, and some are with 1 + odds - barren. That difference
    # can be tiny, so it is taken in one of three ways, each where it loses no digits.
    barren = mean / decay_mean(deaths)
    is_short = births + deaths < 1
    short = jnp.where(is_short, shrinking, 0)
    when_short = odds + (short * decay_shortfall(short) - deaths * decay_shortfall(deaths)) / decay_mean(deaths)
    is_rare = ~is_short & (2 * births < deaths)
    grown = floored_decay(shrinking) * -jnp.expm1(-births)
    when_rare = grown + survives * (deaths * grown - births * dies) / jnp.where(is_rare, shrinking * dies, 1)
    otherwise = floored_decay(shrinking) - barren * jnp.exp(-deaths)
    reborn = without_rounding(jnp.select([is_short, is_rare], [when_short, when_rare], otherwise))
    alive = jnp.stack([survives, odds, dies])
    return jnp.stack([alive, alive, jnp.stack([barren * survives, reborn, barren * dies])]) / (1 + odds)


def _exact_ends(ins_rate: Number, del_rate: Number, ext: Number, t: Scalar, conditional: bool) -> Chain:
    """The exact ends. Without an equilibrium the ancestor's length has no law, and is taken as given."""
    links = closed_ends(_tkf91_transitions(ins_rate * t, del_rate * t))
    settles = (ins_rate > 0) & (ins_rate < del_rate)
    more = jnp.where(settles, ins_rate / jnp.where(settles, del_rate, 1), 1)  # the chance of another fragment
    longer = ext + (1 - ext) * more  # and of another residue
    ancestral = jnp.arange(3) != INSERT
    fresh, given = jnp.where(ancestral, more, 1)[None] * links.transitions, jnp.where(ancestral, 1 / longer, 1)
    transitions = (ext * jnp.eye(3, dtype=t.dtype) + (1 - ext) * fresh) * given[None]
    by_length = jnp.stack([jnp.ones_like(t), longer / (more * (1 - ext)), jnp.ones_like(t)])
    if not conditional:
        by_length *= jnp.where(settles, jnp.stack([1 - more, (1 - more) * more * (1 - ext), longer]), 1)
    chain = Chain.of(fresh[MATCH] * given, transitions, (1 - ext) * links.end, links.empty)
    # Where births far outrun deaths, every path pays once for ending the first link's insertion.
    growth = (ins_rate - del_rate) * t
    lost = lost_nats(growth) + jnp.log1p(-lost_nats(growth) / jnp.maximum(growth, 1))
    return chain._replace(by_length=by_length).scaled_down(jnp.full((2, 2), lost))


class _LinkModel(IndelModel):
    """What the two models share. Their own ends are the closed ones."""

    ins_rate: Number = parameter("rate")
    del_rate: Number = parameter("rate")
    _starts: ClassVar[Mapping[str, float]] = {"ins_rate": 0.1, "del_rate": 0.1}

    def _native_ends(self, t: Scalar, conditional: bool) -> Chain:
        return self._closed_ends(t, conditional)

    def _ordered_rates(self, ends: Ends) -> tuple[str, str] | None:
        return ("ins_rate", "del_rate") if ends in ("native", "closed", "observed") else None

    def _has_length_law(self, ends: Ends) -> bool:
        return bool(self._ordered_rates(ends) and 0 < float(self.ins_rate) < float(self.del_rate))

    def _root_law(self, mean_length: Scalar) -> Float[Array, "3"]:
        """That of the equilibrium, if there is one."""
        joint, given = (self._closed_ends(0 * mean_length, conditional).by_length for conditional in (False, True))
        settles = (self.ins_rate > 0) & (self.ins_rate < self.del_rate)
        return jnp.where(settles, joint / given, super()._root_law(mean_length))

    def _weak_priors(self, alphabet: Alphabet) -> dict[str, Prior]:
        """Those for proteins were chosen for rates of whole gaps."""
        return priors_by_domain(self, PRIORS)


@final
class TKF91(_LinkModel):
    """Single residues are inserted and deleted (Thorne, Kishino and Felsenstein 1991).

    Its own ends are closed and exact. If 0 < ins_rate < del_rate, the joint likelihood includes the equilibrium law
    of the ancestor's length; otherwise there is no such law, and that length is taken as given.

    Args:
        ins_rate: of insertions, for each link between two residues.
        del_rate: of deletions, for each residue.
    """

    @at_one_time
    def transitions(self, t: Scalar) -> Transitions:
        return _tkf91_transitions(self.ins_rate * t, self.del_rate * t)

    def _rates(self) -> Rates:
        return Rates.geometric(self.ins_rate, self.del_rate, 0, 0)

    def _length_ratio(self) -> float | None:
        return float(self.ins_rate / self.del_rate) if self.ins_rate * self.del_rate > 0 else None

    def _closed_ends(self, t: Scalar, conditional: bool) -> Chain:
        return _exact_ends(self.ins_rate, self.del_rate, jnp.zeros_like(t), t, conditional)


@final
class TKF92(_LinkModel):
    """TKF91 over unbreakable fragments of mean length 1 / (1 - ext) (Thorne, Kishino and Felsenstein 1992).

    The rates are per fragment. The ends and the ancestor's length are treated as in `TKF91`.

    Args:
        ins_rate: of fragments, for each link.
        del_rate: for each fragment.
        ext: the probability that a fragment goes on.
    """

    ext: Number = parameter("probability")

    @at_one_time
    def transitions(self, t: Scalar) -> Transitions:
        return self.ext * jnp.eye(3, dtype=t.dtype) + (1 - self.ext) * _tkf91_transitions(
            self.ins_rate * t, self.del_rate * t
        )

    def _closed_ends(self, t: Scalar, conditional: bool) -> Chain:
        return _exact_ends(self.ins_rate, self.del_rate, self.ext, t, conditional)
