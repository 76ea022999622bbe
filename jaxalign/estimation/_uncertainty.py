"""Standard errors from the Hessian, and which estimates have none."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxalign._runtime._parallel import parallel_map
from jaxalign.estimation._objective import Evaluation, Objective
from jaxalign.estimation._space import Point

Square = Float[np.ndarray, "coordinates coordinates"]

# A curvature below this leaves a rate uncertain by a factor of e**7.
_FLAT = 0.02
# On a ridge a rate is uncertain by a factor of e**2, though with the others held it would be known five times better.
_RIDGE_VARIANCE = 4.0
_RIDGE_INFLATION = 25.0
_TELLING = 0.01  # nats: a smaller loss at the far bound is no reason to prefer the near one


class Estimates(NamedTuple):
    z: Point
    log_likelihood: float
    standard_errors: dict[str, np.ndarray]
    at_bound: tuple[str, ...]
    undetermined: tuple[str, ...]
    monte_carlo_errors: dict[str, np.ndarray]


class _Curvature(NamedTuple):
    """Minus the Hessian. No two times interact, so their block is a diagonal."""

    shared: Float[np.ndarray, "shared shared"]
    mixed: Float[np.ndarray, "shared times"]
    times: Float[np.ndarray, " times"]

    @property
    def diagonal(self) -> Point:
        return np.concatenate([np.diag(self.shared), self.times])


def _curvature_at(objective: Objective, here: Evaluation) -> _Curvature:
    """By differences of the exact gradient, which costs no further compilation. All times move at once."""
    space = objective.space
    precise, shared = space.dtype == np.float64, space.shared

    def change(direction: Point) -> Point:
        step = 1e-5 if precise else 1e-2
        behind = here if precise else objective(here.z - step * direction)
        return (behind.gradient - objective(here.z + step * direction).gradient) / (step if precise else 2 * step)

    directions = [*np.eye(shared, space.size), *[1.0 * (np.arange(space.size) >= shared)] * (space.size > shared)]
    # One long pair cannot fill the cores by itself.
    changes = np.array(parallel_map(change, directions) if objective.num_terms == 1 else list(map(change, directions)))
    rows, times = changes[:shared], changes[-1, shared:]
    return _Curvature((rows[:, :shared] + rows[:, :shared].T) / 2, rows[:, shared:], times)


def _snapped_to_bounds(objective: Objective, here: Evaluation, curvature: Point, tolerance: float) -> Evaluation:
    """A search slows down on its way to a bound. Go there, if that is no worse and the other way is."""
    space = objective.space
    slack = tolerance + 4 * np.finfo(space.dtype).eps * abs(here.value)
    weak = ~(curvature > _FLAT) & (space.lower < here.z) & (here.z < space.upper) & np.isfinite(space.lower)
    shared = np.arange(space.size) < space.shared
    groups = [weak & ~shared, *(np.arange(space.size) == k for k in np.flatnonzero(weak & shared))]
    for group in filter(np.any, groups):
        ends = [objective(np.where(group, bound, here.z)) for bound in (space.lower, space.upper)]
        separate = space.size - space.shared > 1 and not group[: space.shared].any()
        low, high = (
            np.pad(here.terms - end.terms, (space.shared, 0)) if separate else here.value - end.value for end in ends
        )
        down, up = (
            np.less_equal(a, slack) & ~np.less_equal(b, slack + _TELLING) for a, b in ((low, high), (high, low))
        )
        z = np.where(group & (down | up), np.where(down, space.lower, space.upper), here.z)
        if not np.array_equal(z, here.z) and (there := objective(z)).finite:
            here = there
    return here


def _are_loose(variances: Point, curvatures: Point) -> Bool[np.ndarray, " coordinates"]:
    is_on_a_ridge = (variances > _RIDGE_VARIANCE) & (variances * curvatures > _RIDGE_INFLATION)
    return is_on_a_ridge | ~(variances < 1 / _FLAT)


def _standard_errors(
    objective: Objective, z: Point, curvature: _Curvature, noise: Square | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], Bool[np.ndarray, " coordinates"]]:
    """On each parameter's own scale, by the delta method; NaN where there is none.

    Also returns the errors that the gradient's `noise` causes, and which coordinates are known.
    Coordinates at a bound, or along which the likelihood is flat, are held. Those on a ridge count in the errors of
    the others, but get none of their own.
    """
    space = objective.space
    known = (space.lower < z) & (z < space.upper) & (curvature.diagonal > _FLAT)
    shared, timed = known[: space.shared].copy(), known[space.shared :].copy()
    reach = curvature.mixed[shared][:, timed] / curvature.times[timed][None]
    profile = curvature.shared[shared][:, shared] - reach @ curvature.mixed[shared][:, timed].T
    covariance = np.full_like(profile, np.nan)
    if np.isfinite(profile).all():
        values, vectors = np.linalg.eigh(profile)
        if (values > -_FLAT).all():
            covariance = vectors / np.maximum(values, _FLAT / 100) @ vectors.T
    of_times = 1 / curvature.times[timed] + ((covariance @ reach) * reach).sum(0)
    known[known] = ~_are_loose(np.concatenate([np.diag(covariance), of_times]), curvature.diagonal[known])

    jacobian = space.jacobian(z)[:, shared]
    variances = ((jacobian @ covariance) * jacobian).sum(1)
    variances[jacobian[:, ~known[: space.shared][shared]].any(1)] = np.nan
    by_time = np.full(len(space.times(z)), np.nan)
    if "t" in space.slices:
        by_time[timed] = space.times(z)[timed] * np.sqrt(of_times)
        by_time[~known[space.shared :]] = np.nan
    errors = space.shaped(np.sqrt(np.where(variances > 0, variances, np.nan))) | {"t": by_time}
    if noise is None:
        return errors, {}, known
    response = jacobian @ covariance
    from_noise = ((response @ noise[shared][:, shared]) * response).sum(1).clip(0)
    return errors, space.shaped(np.sqrt(np.where(variances > 0, from_noise, np.nan))), known


def estimates_at(
    objective: Objective, best: Evaluation, tolerance: float, with_errors: bool, noise: Square | None = None
) -> Estimates:
    """For the point at which a search has ended. `noise` is the covariance of a gradient that comes from draws."""
    space = objective.space
    errors = {name: np.nan * value for name, value in space.values(best.z).items()}
    from_noise = {} if noise is None else errors
    known = np.ones(space.size, bool)
    if with_errors and space.size:
        curvature = _curvature_at(objective, best)
        best = _snapped_to_bounds(objective, best, curvature.diagonal, tolerance)
        errors, from_noise, known = _standard_errors(objective, best.z, curvature, noise)
    is_bounded = (best.z <= space.lower) | (best.z >= space.upper)

    def names(mask: Bool[np.ndarray, " coordinates"]) -> tuple[str, ...]:
        leaders = [name for name, where in space.slices.items() if mask[where].any()]
        return tuple(name for name in errors if space.follows.get(name, name) in leaders)

    return Estimates(
        best.z, float(best.terms.sum()), errors, names(is_bounded), names(~known & ~is_bounded), from_noise
    )
