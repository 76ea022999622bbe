"""The searches that do not follow the gradient of the likelihood itself."""

import numpy as np

from jaxalign.estimation._objective import Evaluation
from jaxalign.estimation._space import Point
from jaxalign.estimation.pairs._pair_objective import PairObjective
from jaxalign.estimation.search._ascent import Outcome, Stopping, expected_gain, lbfgs
from jaxalign.models._model import indel_of
from jaxalign.models._parameters import named_parameters

# De Maio's starts: t, the indel rates and the extension probabilities.
_STARTS = ((0.2, 0.1, 0.5), (0.1, 0.4, 0.5), (0.1, 0.1, 0.9))
# In a logarithm or a logit. Each step is several times shorter than the last, so after such a one little is left.
_LAST_LEAP = 0.7


def baum_welch(objective: PairObjective, here: Evaluation, stopping: Stopping) -> Outcome:
    """Expected counts from the DP, then the parameters under which those counts are most likely, in turn."""
    space, z = objective.space, here.z
    for _ in range(stopping.max_steps):
        here, complete = objective.expectation(z)
        if expected_gain(space, here) < stopping.tolerance:
            return Outcome(here, True)
        z = lbfgs(complete, space, complete(z), Stopping(expected_gain(space, here) / 100, 50)).best.z
    return Outcome(here, False)


def first_guess(objective: PairObjective, z: Point) -> Point:
    """A few steps of Baum-Welch, each of which goes most of the way when the alignment is nearly certain."""
    for _ in range(4):
        here, complete = objective.expectation(z)
        if not here.finite:
            break
        z = lbfgs(complete, objective.space, complete(z), Stopping(1e-3, 100)).best.z
        if abs(z - here.z).max() < _LAST_LEAP:
            break
    return z


def nelder_mead(objective: PairObjective, here: Evaluation, stopping: Stopping) -> Outcome:
    """The best of three runs of the simplex method, which needs values only."""
    from scipy import optimize  # A third of a second, which other searches need not pay.

    space, runs = objective.space, []
    indel = named_parameters(indel_of(space.model(here.z)))

    def loss(z: Point) -> float:
        value = objective.by_pair(z).sum() + space.log_prior(z)[0]
        return -value if np.isfinite(value) else np.finfo(float).max

    for t, rate, ext in _STARTS:
        by_domain = {"rate": rate, "probability": ext}
        start = space.point({"t": t} | {n: by_domain[p.domain] for n, p in indel.items() if p.domain in by_domain})
        options = {
            "initial_simplex": start[None] - 0.5 * np.eye(space.size + 1, space.size),
            "fatol": max(stopping.tolerance, 4 * np.finfo(space.dtype).eps * abs(here.value)),
            "xatol": np.inf,  # a parameter that the data do not determine would never settle
            "maxiter": stopping.max_steps * space.size,
        }
        bounds = optimize.Bounds(space.lower, space.upper)
        runs.append(optimize.minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options))
    best = min(runs, key=lambda run: run.fun)
    there = objective(best.x)
    return Outcome(there, bool(best.success)) if there.finite else Outcome(here, False)
