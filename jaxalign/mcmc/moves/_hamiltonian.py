"""Drawing the branch lengths and the parameters together, given the history, by Hamiltonian Monte Carlo."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxalign.mcmc import _messages
from jaxalign.mcmc._state import Draw, StepSizes, Tally
from jaxalign.mcmc._target import AnyTarget
from jaxalign.mcmc._topology import num_tips
from jaxalign.trees._branches import log_weight, uses_of_path

Position = Float[Array, " nodes+parameters+1"]

_LEAPS = 4
_WANTED_ACCEPTANCE = 0.75
_MEMORY = 0.85  # the share of the curvatures that is kept at each sweep of the warm-up
_STEEPEST = 6.0  # A move that diverges has wild slopes, so none counts for over this times the curvature.
_LARGEST_STEP = 1.2
_WIDTH_OF_STRETCH = 0.25
_SATURATION = 0.2  # A length's error grows as its root up to about here, and then in proportion to it.
_FEWEST_SITES = 10  # With fewer, it is the prior that sets a length's error.
_DIVERGENT = 1000.0  # nats of energy, as in Stan


def _log_posterior(target: AnyTarget, draw: Draw) -> Callable[[Array, Array], Array]:
    """As a function of the lengths and the parameters, for this history."""
    uses = [
        group.each(jax.vmap(uses_of_path))(draw.paths[group.rows], group.missing_of_nodes())
        for group in target.groups(draw.parameters)
    ]

    def log_posterior(lengths: Float[Array, " nodes"], parameters: Float[Array, " parameters"]) -> Float[Array, ""]:
        total = target.log_length_prior(lengths, draw.parents) + target.log_prior(parameters)
        for group, own_uses in zip(target.groups(parameters), uses):
            weights = group.weights(draw.parents, lengths)
            assert weights.branches is not None
            total += log_weight(weights.branches, own_uses)
            if group.target.moves_substitutions:
                total += group.each(_messages.log_likelihood)(group.letters(draw, weights)).sum()
        return total

    return log_posterior


def hamiltonian(
    key: PRNGKeyArray, target: AnyTarget, draw: Draw, *, moves_lengths: bool, warm_up: Int[Array, ""]
) -> Draw:
    """A length grows as exp(stretch) * sinh(scale * softplus(u))**2. Then u has an error of about 1, on any branch.

    The stretch lets all lengths change together, as they otherwise would only slowly. It adds nothing to the model, so
    it is drawn from a prior of its own before each move, with the lengths as they are.
    """
    nodes, dtype = len(draw.parents), draw.lengths.dtype
    residues = sum(jnp.asarray(own.sequence_lengths).astype(dtype).sum() for own in target.targets)
    scale = 0.6 * lax.rsqrt(_SATURATION * jnp.maximum(residues / num_tips(draw.parents), _FEWEST_SITES))
    is_moved = (draw.parents >= 0) & moves_lengths
    log_posterior = _log_posterior(target, draw)

    def lengths_at(position: Position) -> Float[Array, " nodes"]:
        lengths = jnp.exp(position[-1]) * _SATURATION * jnp.square(jnp.sinh(scale * jax.nn.softplus(position[:nodes])))
        return jnp.where(is_moved, lengths, draw.lengths)

    def log_density(position: Position) -> tuple[Array, Array]:
        u, parameters, stretch = position[:nodes], position[nodes:-1], position[-1]
        log_slopes = stretch + jnp.log(jnp.sinh(2 * scale * jax.nn.softplus(u))) + jax.nn.log_sigmoid(u)
        log_jacobian = jnp.where(is_moved, log_slopes, 0).sum()
        value = log_posterior(lengths_at(position), parameters)
        return value + log_jacobian - jnp.square(stretch / _WIDTH_OF_STRETCH) / 2, value

    noise = jax.random.normal(key, (nodes + len(draw.parameters) + 4,), dtype)
    uniforms, stretch, momentum = jax.scipy.special.ndtr(noise[:2]), _WIDTH_OF_STRETCH * noise[2:3], noise[3:]
    roots = jnp.arcsinh(jnp.sqrt(jnp.where(is_moved, draw.lengths * jnp.exp(-stretch) / _SATURATION, 1))) / scale
    start = jnp.concatenate([roots + jnp.log(-jnp.expm1(-roots)), draw.parameters, stretch])
    step_size, curvatures = draw.tuning
    steps = step_size * (0.7 + 0.6 * uniforms[0]) * jnp.concatenate([is_moved.astype(dtype), lax.rsqrt(curvatures)])

    def leap(point: tuple[Position, Position], kick: Array) -> tuple[tuple[Position, Position], tuple[Array, ...]]:
        """The first and the last kick are halves. So the gradient is traced only once."""
        position, momentum = point
        (density, value), slope = jax.value_and_grad(log_density, has_aux=True)(position)
        momentum += kick * steps * slope
        return (position + steps * momentum, momentum), (position, density, value, slope[nodes:])

    kicks = jnp.ones(_LEAPS + 1, dtype).at[jnp.array([0, -1])].set(0.5)
    (_, final), (positions, densities, values, slopes) = lax.scan(leap, (start, momentum), kicks)
    gain = densities[-1] - densities[0] + (momentum @ momentum - final @ final) / 2
    chance = jnp.where(jnp.isnan(gain), 0, jnp.exp(jnp.minimum(gain, 0)))
    is_accepted = uniforms[1] < chance

    # At a draw from the posterior, the mean square of a slope is the curvature, and the two ends are unrelated.
    # Their difference leaves out the steady slope of a poor start, which would pass for a curvature and slow the chain.
    widths = jnp.append(target.prior_widths.astype(dtype), _WIDTH_OF_STRETCH)
    squares = jnp.fmin(jnp.square(slopes[-1] - slopes[0]) / 2, _STEEPEST * curvatures) + widths**-2
    pace = 2 * lax.rsqrt(draw.sweeps.astype(dtype) + 4)
    adapted = StepSizes(
        jnp.minimum(step_size * jnp.exp(pace * (chance - _WANTED_ACCEPTANCE)), _LARGEST_STEP),
        _MEMORY * curvatures + (1 - _MEMORY) * squares,
    )
    has_diverged = ~(gain > -_DIVERGENT)
    draw = draw.reporting(
        hamiltonian=Tally(jnp.int32(1), is_accepted.astype(jnp.int32)), divergences=has_diverged.astype(jnp.int32)
    )
    is_whole = target.targets[0].moves_substitutions
    return draw._replace(
        lengths=jnp.where(is_accepted, lengths_at(positions[-1]), draw.lengths),
        parameters=jnp.where(is_accepted, positions[-1, nodes:-1], draw.parameters),
        tuning=jax.tree.map(lambda new, old: jnp.where(draw.sweeps < warm_up, new, old), adapted, draw.tuning),
        log_posterior=jnp.where(is_accepted, values[-1], values[0]) * (1 if is_whole else jnp.nan),
    )
