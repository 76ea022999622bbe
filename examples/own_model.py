"""An indel model of your own gets every verb."""

import jax
import jax.numpy as jnp

import jaxalign as ja


class Affine(ja.IndelModel):
    """Gaps open more often as time passes, and an insertion is never next to a deletion."""

    rate: float = ja.parameter("rate")
    ext: float = ja.parameter("probability")

    def transitions(self, t):
        gap, ext = -jnp.expm1(-2 * self.rate * t) / 2, self.ext
        return jnp.array([[1 - 2 * gap, gap, gap], [1 - ext, ext, 0.0], [1 - ext, 0.0, ext]])


truth = ja.sim.simulate(jax.random.key(0), ja.Model(Affine(0.1, 0.6), ja.JC69()), 0.2, 900)
x, y = (ja.encode(sequence, ja.DNA) for sequence in truth.sequences)
fit = ja.fit.maximize(ja.Model(Affine(0.02, 0.3), ja.JC69()), x, y, 0.5)
print({name: round(float(value), 3) for name, value in fit.estimates.items()})
print(f"F1 against the truth: {ja.compare(truth, ja.align(fit.model, x, y, fit.t)).f1:.3f}")
