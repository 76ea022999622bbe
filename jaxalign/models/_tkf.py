"""The models of Thorne, Kishino and Felsenstein."""

from collections.abc import Mapping
from typing import ClassVar, final

import jax.numpy as jnp

from jaxalign.data._alignment import INSERT, MATCH
from jaxalign.data._alphabet import Alphabet
from jaxalign.models._domains import Prior
from jaxalign.models._ends import Transitions, closed_ends
from jaxalign.models._indel import PRIORS, IndelModel, Rates, priors_by_domain
from jaxalign.models._numerics import decay_mean, decay_shortfall
from jaxalign.models._parameters import Number, Scalar, parameter
from jaxalign.models._precision import at_one_time
from jaxalign.models._weights import Chain, Ends


def _links(births: Scalar, deaths: Scalar) -> Transitions:
    """TKF91's matrix, from the rates times t."""
    survives, dies, mean = jnp.exp(-deaths), -jnp.expm1(-deaths), decay_mean(deaths - births)
    odds = births * mean
    # After a death no residue is born with probability mean / ((1 + odds) * decay_mean(deaths)). Near t = 0 the
    # complement of that is a small difference, which is taken here between two small terms.
    small = births + deaths < 1
    excess = (deaths - births) * decay_shortfall(deaths - births) - deaths * decay_shortfall(deaths)
    excess = jnp.where(small, excess, decay_mean(deaths) - mean)
    reborn, barren = jnp.maximum(odds + excess / decay_mean(deaths), 0), mean / decay_mean(deaths)
    alive = jnp.stack([survives, odds, dies])
    return jnp.stack([alive, alive, jnp.stack([barren * survives, reborn, barren * dies])]) / (1 + odds)


def _finite_ancestor(ins_rate: Number, del_rate: Number, ext: Number, t: Scalar, conditional: bool) -> Chain:
    """The exact ends. Without an equilibrium the ancestor's length has no law, and is taken as given."""
    links = closed_ends(_links(ins_rate * t, del_rate * t))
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
    return chain._replace(by_length=by_length)


class _Links(IndelModel):
    """What the two models share. Their own ends are the closed ones."""

    ins_rate: Number = parameter("rate")
    del_rate: Number = parameter("rate")
    _starts: ClassVar[Mapping[str, float]] = {"ins_rate": 0.1, "del_rate": 0.1}

    def _native_ends(self, t: Scalar, conditional: bool) -> Chain:
        return self._closed_ends(t, conditional)

    def _ordered_rates(self, ends: Ends) -> tuple[str, str] | None:
        return ("ins_rate", "del_rate") if ends in ("native", "closed") else None

    def _has_length_law(self, ends: Ends) -> bool:
        return bool(self._ordered_rates(ends) and 0 < float(self.ins_rate) < float(self.del_rate))

    def _weak_priors(self, alphabet: Alphabet) -> dict[str, Prior]:
        """Those for proteins were chosen for rates of whole gaps."""
        return priors_by_domain(self, PRIORS)


@final
class TKF91(_Links):
    """Single residues are inserted and deleted (Thorne, Kishino and Felsenstein 1991).

    Its own ends are closed and exact. If 0 < ins_rate < del_rate, the joint likelihood includes the equilibrium law
    of the ancestor's length; otherwise there is no such law, and that length is taken as given.
    """

    @at_one_time
    def transitions(self, t: Scalar) -> Transitions:
        return _links(self.ins_rate * t, self.del_rate * t)

    def _rates(self) -> Rates:
        return Rates.geometric(self.ins_rate, self.del_rate, 0, 0)

    def _length_ratio(self) -> float | None:
        return float(self.ins_rate / self.del_rate) if self.ins_rate * self.del_rate > 0 else None

    def _closed_ends(self, t: Scalar, conditional: bool) -> Chain:
        return _finite_ancestor(self.ins_rate, self.del_rate, jnp.zeros_like(t), t, conditional)


@final
class TKF92(_Links):
    """TKF91 over unbreakable fragments of mean length 1 / (1 - ext) (Thorne, Kishino and Felsenstein 1992).

    The rates are per fragment. The ends and the ancestor's length are treated as in `TKF91`.
    """

    ext: Number = parameter("probability")

    @at_one_time
    def transitions(self, t: Scalar) -> Transitions:
        return self.ext * jnp.eye(3, dtype=t.dtype) + (1 - self.ext) * _links(self.ins_rate * t, self.del_rate * t)

    def _closed_ends(self, t: Scalar, conditional: bool) -> Chain:
        return _finite_ancestor(self.ins_rate, self.del_rate, self.ext, t, conditional)
