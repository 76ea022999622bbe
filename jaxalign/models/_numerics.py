"""Functions whose library versions lose digits, or derivatives, where the models need them."""

import math
import statistics

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, Float

from jaxalign._runtime._mapping import varying_like
from jaxalign._runtime._tracing import nan_unless
from jaxalign.models._parameters import Scalar


def matmul(a: Array, b: Array) -> Array:
    """At full precision: an accelerator would otherwise round float32 to ten bits or fewer."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def without_rounding(probabilities: Array) -> Array:
    """An entry that is nearly zero can come out a rounding error below it. That error alone is taken off."""
    return probabilities - lax.stop_gradient(jnp.minimum(probabilities, 0))


def share(part: Array, whole: Scalar) -> Array:
    """Their ratio, or 0 for 0 / 0. Both are scaled first, since its derivative divides by the square of `whole`."""
    whole = jnp.where(whole == 0, 1, whole)
    scale = lax.stop_gradient(1 / whole)
    return (part * scale) / (whole * scale)


def _near_zero(z: Array) -> tuple[Array, Array, Array]:
    near = abs(z) < 0.25
    return near, jnp.where(near, z, 0), jnp.where(near, 1, z)


def _exp_tail(z: Array, order: int) -> Array:
    """(exp(z) less the first `order` terms of its series) / z**order, for small z."""
    total = jnp.zeros_like(z)
    for k in reversed(range(12)):
        total = total * z + 1 / math.factorial(k + order)
    return total


def decay_mean(z: Array) -> Array:
    """(1 - exp(-z)) / z, smooth through zero."""
    near, small, large = _near_zero(z)
    return jnp.where(near, _exp_tail(-small, 1), -jnp.expm1(-large) / large)


def decay_shortfall(z: Array) -> Array:
    """(1 - decay_mean(z)) / z, smooth through zero."""
    near, small, large = _near_zero(z)
    return jnp.where(near, _exp_tail(-small, 2), (large + jnp.expm1(-large)) / large**2)


def _most_nats(z: Array) -> float:
    """Of a decay, so that its type still has room for the factors that go with it."""
    return 55.0 if z.dtype == jnp.float32 else 600.0


def floored_decay(z: Array) -> Array:
    """exp(-z), but too large by `lost_nats(z)`."""
    return jnp.exp(-jnp.minimum(z, _most_nats(z)))


def lost_nats(z: Array) -> Array:
    """By how much exp(-z) must be raised so that it does not underflow."""
    return jnp.maximum(z - _most_nats(z), 0)


_SQUARINGS, _TERMS = 14, 8


def expm(generator: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """The exponential of a rate matrix whose entries are below 16,000, and NaN beyond.

    It carries exp(A) - I, which keeps the small entries of a short time exact. Unlike `eigh` it has derivatives at
    repeated eigenvalues, and unlike `jax.scipy.linalg.expm` it has no branches or solves to compile.
    """
    small, identity = generator * 2.0**-_SQUARINGS, jnp.eye(len(generator), dtype=generator.dtype)
    orders = jnp.arange(_TERMS, 0, -1).astype(generator.dtype)
    change = lax.scan(lambda e, k: (matmul(small, identity + e) / k, None), jnp.zeros_like(small), orders)[0]
    change = lax.scan(lambda e, _: (2 * e + matmul(e, e), None), change, length=_SQUARINGS)[0]
    return without_rounding(identity + change) * nan_unless(abs(small).max() < 1, generator.dtype)


def expm_of_each(generators: Float[Array, "count k k"]) -> Float[Array, "count k k"]:
    return expm(generators[0])[None] if len(generators) == 1 else jax.vmap(expm)(generators)


_JUMPS = 48
_MOST_MEAN_JUMPS = 12.0  # at which more than _JUMPS have a probability of 1e-14


def expm_at_times(
    generators: Float[Array, "count k k"], times: Float[Array, " times"]
) -> Float[Array, "times count k k"]:
    """Unless a time is long, all share the powers of one matrix, and weigh them by the Poisson number of jumps."""
    count, size, _ = generators.shape
    dtype = generators.dtype
    rates = lax.stop_gradient(jnp.maximum(abs(generators).max((1, 2)), 1e-6))
    means = rates[:, None, None] * times[None, :, None]

    def by_jumps() -> Array:
        identity = varying_like(jnp.broadcast_to(jnp.eye(size, dtype=dtype), generators.shape), generators)
        jump = identity + generators / rates[:, None, None]
        powers = lax.scan(lambda power, _: (matmul(power, jump), power), identity, length=_JUMPS)[1]
        # The first three are written out, for their derivatives at a time of 0.
        jumps = jnp.arange(3, _JUMPS, dtype=dtype)[None, None]
        later = jnp.exp(jumps * jnp.log(jnp.maximum(means, 1e-30)) - gammaln(jumps + 1))
        later = jnp.where(means > 0, later, 0)
        weights = jnp.concatenate([jnp.ones_like(means), means, means**2 / 2, later], 2) * jnp.exp(-means)
        sums = matmul(weights, powers.reshape(_JUMPS, count, -1).swapaxes(0, 1))
        return sums.swapaxes(0, 1).reshape(-1, count, size, size)

    def by_squaring() -> Array:
        return jax.vmap(lambda t: expm_of_each(t * generators))(times)

    return lax.cond(means.max() <= _MOST_MEAN_JUMPS, by_jumps, jax.checkpoint(by_squaring))


def _gamma_cdf(shape: Scalar, log_x: Float[Array, " k"]) -> Float[Array, " k"]:
    """By its series, for shapes up to 1,000: `gammainc` has no second derivative in the shape."""
    powers = shape + jnp.arange(400, dtype=shape.dtype)[None]
    return jnp.exp(logsumexp(powers * log_x[:, None] - gammaln(powers + 1), 1) - jnp.exp(log_x))


@jax.jit(static_argnums=1)
def gamma_means(shape: Scalar, parts: int) -> Float[Array, " parts"]:
    """The means of equally likely parts of the gamma distribution with mean 1."""
    limit = 100 if shape.dtype == jnp.float32 else 1000  # where the two ways are about equally exact
    is_large = shape > limit
    small, large = jnp.where(is_large, limit, shape), jnp.where(is_large, shape, limit)
    return jnp.where(is_large, _nearly_normal_means(large, parts), _means_by_quantiles(small, parts))


def _nearly_normal_means(shape: Scalar, parts: int) -> Float[Array, " parts"]:
    """By integrating the Cornish-Fisher expansion of the quantiles, in powers of the standard deviation."""
    normal = statistics.NormalDist()
    z = np.array([normal.inv_cdf(k / parts) for k in range(1, parts)])
    terms = np.array([np.ones_like(z), z / 3, (z**2 - 5) / 36, -(3 * z**3 + 16 * z) / 810])
    above = terms * np.array([normal.pdf(quantile) for quantile in z])
    within = -parts * np.diff(np.pad(above, [(0, 0), (1, 1)]))
    powers = shape ** -(jnp.arange(1, 5, dtype=shape.dtype) / 2)
    return 1 + (powers[:, None] * within.astype(shape.dtype)).sum(0)


def _means_by_quantiles(shape: Scalar, parts: int) -> Float[Array, " parts"]:
    levels, fixed = jnp.arange(1, parts, dtype=shape.dtype) / parts, lax.stop_gradient(shape)

    def halve(bounds: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        middle = (bounds[0] + bounds[1]) / 2
        below = _gamma_cdf(fixed, middle) < levels
        return (jnp.where(below, middle, bounds[0]), jnp.where(below, bounds[1], middle)), None

    def newton(log_x: Array, _: None) -> tuple[Array, None]:
        density = jnp.exp(shape * log_x - jnp.exp(log_x) - gammaln(shape))
        return log_x - (_gamma_cdf(shape, log_x) - levels) / density, None

    lowest, highest = (jnp.log(levels) - 1) / fixed, jnp.log(fixed + 4 * jnp.sqrt(fixed) + 4) * jnp.ones_like(levels)
    # Bisection finds the quantiles. Two of Newton's steps then give them their derivatives, up to the third.
    log_x = lax.scan(newton, lax.scan(halve, (lowest, highest), length=32)[0][0], length=2)[0]
    below = _gamma_cdf(shape + 1, log_x)
    return parts * (jnp.pad(below, (0, 1), constant_values=1) - jnp.pad(below, (1, 0)))
