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


# How many jumps are summed, and the mean at which any more have a probability of 1e-14 or less. Many times share
# the powers, and each pays for its own squarings, so they are better off with a long sum.
_JUMPS_FOR_ONE_TIME, _JUMPS_FOR_MANY = 18, 80
_MOST_MEANS = {_JUMPS_FOR_ONE_TIME: 1.0, _JUMPS_FOR_MANY: 28.0}
_MOST_SQUARINGS = 14


def expm_at_times(
    generators: Float[Array, "count k k"], times: Float[Array, "count times"]
) -> Float[Array, "count times k k"]:
    """The exponential of each rate matrix times each of its times.

    It may be NaN where a rate times a time exceeds 16,000.

    By uniformisation: all times share the powers of the matrix of one jump, and weigh them by the Poisson number of
    jumps. A long time is halved until it is short, and its matrix is squared as often. Nothing is subtracted, so small
    entries keep their digits, and unlike `eigh` it has derivatives at repeated eigenvalues.
    """
    count, size, _ = generators.shape
    jumps = _JUMPS_FOR_ONE_TIME if times.shape[1] == 1 else _JUMPS_FOR_MANY
    rates = lax.stop_gradient(jnp.maximum(abs(generators).max((1, 2)), 1e-6))
    means = rates[:, None] * times
    halvings = jnp.ceil(jnp.log2(jnp.maximum(lax.stop_gradient(means) / _MOST_MEANS[jumps], 1)))
    weights = _poisson(means * 2**-halvings * nan_unless(halvings <= _MOST_SQUARINGS, means.dtype), jumps)
    powers = _powers_of_a_jump(generators / rates[:, None, None], jumps)
    short = matmul(weights, powers.reshape(count, jumps, -1)).reshape(count, -1, size, size)

    def square(matrices: Array, done: Array) -> Array:
        squares = matmul(matrices, matrices)
        squares /= squares.sum(-1, keepdims=True)  # or each squaring would double the rounding of the rows' sums
        return jnp.where(done < halvings[:, :, None, None], squares, matrices)

    @jax.checkpoint
    def square_if_needed(matrices: Array, done: Array) -> tuple[Array, None]:
        return lax.cond((done < halvings).any(), square, lambda matrices, _: matrices, matrices, done), None

    def squared(matrices: Array) -> Array:
        return lax.scan(square_if_needed, matrices, jnp.arange(_MOST_SQUARINGS, dtype=halvings.dtype))[0]

    return without_rounding(lax.cond((halvings > 0).any(), jax.checkpoint(squared), lambda matrices: matrices, short))


def _powers_of_a_jump(steps: Float[Array, "count k k"], jumps: int) -> Float[Array, "count jumps*k k"]:
    """A long list is doubled a few times, which takes fewer products one after the other."""
    identity = varying_like(jnp.broadcast_to(jnp.eye(steps.shape[1], dtype=steps.dtype), steps.shape), steps)
    jump, doublings = identity + steps, 3 if jumps == _JUMPS_FOR_MANY else 0
    leap, powers = lax.scan(lambda power, _: (matmul(power, jump), power), identity, length=jumps >> doublings)
    powers = powers.swapaxes(0, 1).reshape(len(steps), -1, steps.shape[1])
    for _ in range(doublings):
        powers, leap = jnp.concatenate([powers, matmul(powers, leap)], 1), matmul(leap, leap)
    return powers


def _poisson(means: Float[Array, "count times"], jumps: int) -> Float[Array, "count times jumps"]:
    """The probabilities of 0, 1, 2... jumps. The first three are written out, for their derivatives at a mean of 0."""
    means = means[:, :, None]
    numbers = np.arange(3, jumps, dtype=means.dtype)[None, None]
    log_factorials = np.log(np.arange(1, jumps)).cumsum()[None, None, 2:].astype(means.dtype)
    later = jnp.where(means > 0, jnp.exp(numbers * jnp.log(jnp.maximum(means, 1e-30)) - log_factorials), 0)
    weights = jnp.concatenate([jnp.ones_like(means), means, means**2 / 2, later], 2)
    return weights / weights.sum(2, keepdims=True)


def _gamma_cdf(shape: Scalar, log_x: Float[Array, " k"]) -> Float[Array, " k"]:
    """By its series, for shapes up to 1,000, or 100 in float32: `gammainc` has no second derivative in the shape."""
    powers = shape + jnp.arange(128 if shape.dtype == jnp.float32 else 400, dtype=shape.dtype)[None]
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
