"""The Markov processes under which a site may evolve. Every substitution model comes down to these."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxalign.models._numerics import expm_at_times


class SiteKind(NamedTuple):
    """A class of site, or one position of its codons.

    A site takes one of the components, and one of that component's categories of rate. Such a pair is a *process*.
    The categories of a component share the work of exponentiating its generator.
    """

    freqs: Float[Array, "components states"]
    generators: Float[Array, "components states states"]
    rates: Float[Array, "components categories"]
    shares: Float[Array, "components categories"]

    @classmethod
    def of(
        cls, freqs: Float[Array, "*components states"], generators: Float[Array, "components states states"]
    ) -> "SiteKind":
        """With equal shares, and one rate."""
        ones = jnp.ones((len(generators), 1), generators.dtype)
        return cls(jnp.broadcast_to(freqs, generators.shape[:2]), generators, ones, ones / len(generators))

    @classmethod
    def side_by_side(cls, kinds: Sequence["SiteKind"]) -> "SiteKind":
        if len({kind.rates.shape[1] for kind in kinds}) > 1:
            kinds = [kind.by_process() for kind in kinds]
        return cls._make(map(jnp.concatenate, zip(*kinds)))

    def by_process(self) -> "SiteKind":
        """With each process as a component of its own. In NumPy or in JAX."""
        freqs, generators = (array.repeat(self.rates.shape[1], 0) for array in (self.freqs, self.generators))
        return SiteKind(freqs, generators, self.rates.reshape(-1, 1), self.shares.reshape(-1, 1))

    def mixed(self, rates: Float[Array, "#components #more"], shares: Float[Array, "#components #more"]) -> "SiteKind":
        """Each process is split into several, whose rates and shares are these times its own."""

        def split(own: Array, factors: Array) -> Array:
            return (own[:, :, None] * factors[:, None]).reshape(len(own), -1)

        return self._replace(rates=split(self.rates, rates), shares=split(self.shares, shares))

    def at_a_rate_of_one(self) -> "SiteKind":
        """So that time is in substitutions for each site."""
        return self._replace(rates=self.rates / -jnp.trace(self.flow()))

    @property
    def root(self) -> Float[Array, "processes states"]:
        """The joint probability of each process and each state."""
        return (self.shares[:, :, None] * self.freqs[:, None]).reshape(-1, self.freqs.shape[1])

    @property
    def mean_freqs(self) -> Float[Array, " states"]:
        return self.root.sum(0)

    def flow(self) -> Float[Array, "states states"]:
        """How often each state changes to each other in a unit of time, over all the sites."""
        weights = (self.shares * self.rates).sum(1)[:, None] * self.freqs
        return (weights[:, :, None] * self.generators).sum(0)

    def matrices(self, times: Float[Array, " times"]) -> Float[Array, "times processes states states"]:
        (components, categories), states = self.rates.shape, self.freqs.shape[1]
        scaled = (self.rates[:, None] * times[None, :, None]).reshape(components, -1)
        matrices = expm_at_times(self.generators, scaled).reshape(components, len(times), categories, states, states)
        return matrices.swapaxes(0, 1).reshape(len(times), -1, states, states)

    def joint(self, t: Float[Array, ""]) -> Float[Array, "states states"]:
        """Of a site's state now, and after this time."""
        return (self.root[:, :, None] * self.matrices(t[None])[0]).sum(0)
