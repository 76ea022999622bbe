"""Gradient ascent inside a box: L-BFGS, any optax optimiser, and a secant method for separate times."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxalign.estimation._objective import Evaluate, Evaluation
from jaxalign.estimation._space import Point, Space
from jaxalign.estimation.pairs._pair_objective import PairObjective
from jaxalign.pairwise._pairs import Indices

_MEMORY = 10
_LONGEST_STEP = 2.0  # a factor of e**2 in a rate
_HALVINGS = 12


class Optimizer(Protocol):
    """A `GradientTransformation` of optax, which is imported only if one is used."""

    @property
    def init(self) -> Callable[..., PyTree]: ...

    @property
    def update(self) -> Callable[..., tuple[PyTree, PyTree]]: ...


class Stopping(NamedTuple):
    tolerance: float  # in nats
    max_steps: int


def stopping_for(space: Space, tolerance: float | None, max_steps: int, in_float32: float) -> Stopping:
    return Stopping(tolerance or (1e-6 if space.dtype == np.float64 else in_float32), max_steps)


class Outcome(NamedTuple):
    best: Evaluation
    converged: bool


def _free_gradient(space: Space, here: Evaluation) -> Point:
    """Zero where the box blocks the way up."""
    blocked = np.where(here.gradient > 0, here.z >= space.upper, here.z <= space.lower)
    return np.where(blocked, 0, here.gradient)


def _curvature(here: Evaluation) -> Point:
    """Where no event is seen the information vanishes, but the curvature in a log rate is then its slope."""
    return np.maximum(np.maximum(here.information, abs(here.gradient)), 1e-12)


def expected_gain(space: Space, here: Evaluation) -> float:
    return float((_free_gradient(space, here) ** 2 / _curvature(here)).sum() / 2)


def _direction(space: Space, here: Evaluation, history: list[tuple[Point, Point]]) -> Point:
    """The two loops of L-BFGS, in today's scale, in which the information is 1 for every coordinate."""
    gradient = _free_gradient(space, here)
    scale = np.sqrt(_curvature(here))
    free = gradient != 0
    steps = [(s * free * scale, y * free / scale) for s, y in history[-_MEMORY:] if (s * free) @ y > 0]
    direction = gradient / scale
    shares = []
    for step, change in reversed(steps):
        shares.append(step @ direction / (step @ change))
        direction = direction - shares[-1] * change
    if steps:
        step, change = steps[-1]
        direction = direction * (step @ change) / (change @ change)
    for (step, change), share in zip(steps, reversed(shares)):
        direction = direction + (share - change @ direction / (step @ change)) * step
    return direction / scale


def _line_search(evaluate: Evaluate, space: Space, here: Evaluation, direction: Point) -> Evaluation | None:
    rounding = 4 * np.finfo(space.dtype).eps * abs(here.value)
    direction = direction * min(1, _LONGEST_STEP / abs(direction[: space.shared + 1]).max(initial=1e-300))
    for halvings in range(_HALVINGS):
        there = evaluate(space.clip(here.z + direction.clip(-_LONGEST_STEP, _LONGEST_STEP) / 2**halvings))
        promised = here.gradient @ (there.z - here.z)
        # Near the top the values are lost in rounding, and the slopes must say whether the step overshot.
        rose = there.value > here.value + max(1e-4 * promised, 0) + rounding
        level = there.value >= here.value - rounding and there.gradient @ (there.z - here.z) > -0.9 * promised
        if there.finite and (rose or level):
            return there
    return None


def lbfgs(evaluate: Evaluate, space: Space, here: Evaluation, stopping: Stopping) -> Outcome:
    history: list[tuple[Point, Point]] = []
    for _ in range(stopping.max_steps):
        direction = _direction(space, here, history)
        if max(expected_gain(space, here), here.gradient @ direction / 2) < stopping.tolerance:
            return Outcome(here, True)
        there = _line_search(evaluate, space, here, direction)
        if there is None and not history:
            break
        history = [] if there is None else [*history[-_MEMORY:], (there.z - here.z, here.gradient - there.gradient)]
        here = there or here
    return Outcome(here, expected_gain(space, here) < stopping.tolerance)


def separate_times(objective: PairObjective, here: Evaluation, stopping: Stopping) -> Outcome:
    """When only the times are free, each pair is a problem of its own, and drops out when it is solved."""
    space, (z, _, by_pair, gradient, information) = objective.space, jax.tree.map(np.array, here)
    below, above, curvature = np.full_like(z, -np.inf), np.full_like(z, np.inf), _curvature(here)
    for _ in range(stopping.max_steps):
        here = Evaluation(z, by_pair.sum() + space.log_prior(z)[0], by_pair, gradient, information)
        active = (_free_gradient(space, here) ** 2 / curvature > 2 * stopping.tolerance) & (above - below > 1e-6)
        if not active.any():
            return Outcome(here, True)
        below, above = np.where(gradient > 0, z, below), np.where(gradient < 0, z, above)
        trial = z + (gradient / curvature).clip(-_LONGEST_STEP / 2, _LONGEST_STEP / 2)
        outside = active & ((trial <= below) | (trial >= above))
        trial[outside] = (below[outside] + above[outside]) / 2
        there = objective(np.where(active, space.clip(trial), z), np.flatnonzero(active), scaled=False)
        moved = active & np.isfinite(there.terms) & np.isfinite(there.gradient)
        # Some models are defined only up to a certain time.
        above = np.where(active & ~moved & (gradient > 0), there.z, above)
        below = np.where(active & ~moved & (gradient < 0), there.z, below)
        secant = (gradient - there.gradient)[moved] / (there.z - z)[moved]
        curvature[moved] = np.maximum(secant, abs(there.gradient[moved]) + 1e-12)
        z, by_pair = np.where(moved, there.z, z), np.where(moved, there.terms, by_pair)
        gradient, information = (
            np.where(moved, there.gradient, gradient),
            np.where(moved, there.information, information),
        )
    return Outcome(here, False)


def _minibatches(objective: PairObjective, batch_size: int | None, seed: int) -> Iterator[Indices | None]:
    if batch_size is None or batch_size >= objective.num_terms:
        yield from itertools.repeat(None)
    else:
        rng = np.random.default_rng(seed)
        own = len(objective.own_pairs)
        count = max(1, round(batch_size * own / objective.num_terms))
        while True:
            yield from rng.permutation(own)[: own // count * count].reshape(-1, count)


def with_optax(
    objective: PairObjective,
    here: Evaluation,
    stopping: Stopping,
    optimizer: Optimizer,
    batch_size: int | None,
    seed: int,
) -> Outcome:
    """The optimiser minimises the negative log-likelihood per pair. It runs eagerly, to let it call the host."""
    import optax  # A fifth of a second, which other searches need not pay.

    space, optimizer = objective.space, optax.with_extra_args_support(optimizer)
    which, latest = None, here

    def evaluated(z: Array) -> tuple[Array, Array]:
        nonlocal latest
        point = space.clip(np.asarray(z, float))
        if which is not None or not np.array_equal(point, latest.z):
            with jax.disable_jit(False):
                latest = objective(point, which)
        value, gradient = (latest.value, latest.gradient) if latest.finite else (-np.inf, 0 * point)
        return jnp.asarray(-value / objective.num_terms, z.dtype), jnp.asarray(-gradient / objective.num_terms, z.dtype)

    loss = jax.custom_vjp(lambda z: evaluated(z)[0])
    loss.defvjp(evaluated, lambda gradient, cotangent: (cotangent * gradient,))
    z = jnp.asarray(here.z)
    with jax.disable_jit(), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        state = optimizer.init(z)
        for which in itertools.islice(_minibatches(objective, batch_size, seed), stopping.max_steps):
            value, gradient = evaluated(z)
            if not latest.finite:
                break
            here = latest
            if which is None and expected_gain(space, here) < stopping.tolerance:
                break
            update, state = optimizer.update(gradient, state, z, value=value, grad=gradient, value_fn=loss)
            z = jnp.asarray(space.clip(np.asarray(z + update)))
    here = here if which is None else objective(here.z)
    return Outcome(here, expected_gain(space, here) < stopping.tolerance)


def from_minibatches(objective: PairObjective, here: Evaluation, batch_size: int, seed: int) -> Evaluation:
    """A cheap way to get near the top."""
    import optax

    steps = 100
    adam = optax.adam(optax.cosine_decay_schedule(0.2, steps))
    there = with_optax(objective, here, Stopping(0, steps), adam, batch_size, seed).best
    return there if there.finite and there.value > here.value else here
