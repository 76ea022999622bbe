"""Standard errors from the Hessian, and which estimates have none."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxalign._parallel import parallel_map
from jaxalign.fit._objective import Evaluation, Objective
from jaxalign.fit._space import Point

# A curvature below this leaves a rate uncertain by a factor of e**7.
_FLAT = 0.02
_TELLING = 0.01  # nats: a smaller loss at the far bound is no reason to prefer the near one


class Curvature(NamedTuple):
    """Minus the Hessian. No two times interact, so their block is a diagonal."""

    shared: Float[np.ndarray, "shared shared"]
    mixed: Float[np.ndarray, "shared times"]
    times: Float[np.ndarray, " times"]

    @property
    def diagonal(self) -> Point:
        return np.concatenate([np.diag(self.shared), self.times])


def curvature_at(objective: Objective, here: Evaluation) -> Curvature:
    """By differences of the exact gradient, which costs no further compilation. All times move at once."""
    space = objective.space
    precise, shared = space.dtype == np.float64, space.shared

    def change(direction: Point) -> Point:
        step = 1e-5 if precise else 1e-2
        behind = here if precise else objective(here.z - step * direction)
        return (behind.gradient - objective(here.z + step * direction).gradient) / (step if precise else 2 * step)

    directions = [*np.eye(shared, space.size), *[1.0 * (np.arange(space.size) >= shared)] * (space.size > shared)]
    # One long pair cannot fill the cores by itself.
    changes = np.array(parallel_map(change, directions) if objective.pairs == 1 else list(map(change, directions)))
    rows, times = changes[:shared], changes[-1, shared:]
    return Curvature((rows[:, :shared] + rows[:, :shared].T) / 2, rows[:, shared:], times)


def snapped_to_bounds(objective: Objective, here: Evaluation, curvature: Point, tolerance: float) -> Evaluation:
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
            np.pad(here.by_pair - end.by_pair, (space.shared, 0)) if separate else here.value - end.value
            for end in ends
        )
        down, up = (
            np.less_equal(a, slack) & ~np.less_equal(b, slack + _TELLING) for a, b in ((low, high), (high, low))
        )
        z = np.where(group & (down | up), np.where(down, space.lower, space.upper), here.z)
        if not np.array_equal(z, here.z) and (there := objective(z)).finite:
            here = there
    return here


def standard_errors(
    objective: Objective, z: Point, curvature: Curvature
) -> tuple[dict[str, np.ndarray], Bool[np.ndarray, " coordinates"]]:
    """On each parameter's own scale, by the delta method; NaN where there is none.

    Coordinates at a bound, or along which the likelihood is flat, are held. Also returns which are not.
    """
    space = objective.space
    known = (space.lower < z) & (z < space.upper) & (curvature.diagonal > _FLAT)
    a, b = known[: space.shared], known[space.shared :]
    reach = curvature.mixed[a][:, b] / curvature.times[b][None]
    profile = curvature.shared[a][:, a] - reach @ curvature.mixed[a][:, b].T
    if np.isfinite(profile).all() and (np.linalg.eigvalsh(profile) > _FLAT / 100).all():
        covariance = np.linalg.inv(profile)
    else:
        covariance, known = np.full_like(profile, np.nan), np.zeros_like(known)
    jacobian, times = space.jacobian(z)[:, a], space.times(z)
    variances = ((jacobian @ covariance) * jacobian).sum(1)
    by_time = np.full(len(times), np.nan)
    if "t" in space.slices:
        by_time[b] = times[b] * np.sqrt(1 / curvature.times[b] + ((covariance @ reach) * reach).sum(0))
    return space.shaped(np.sqrt(np.where(variances > 0, variances, np.nan))) | {"t": by_time}, known
