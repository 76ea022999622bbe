"""SPARTA's own search (Levy Karin et al. 2015): golden sections of the Mahalanobis distance, a parameter at a time."""

import functools
import math
from collections.abc import Callable

import numpy as np

from jaxalign._runtime._messages import progress
from jaxalign.estimation.sparta._simulated_gaps import Found, Gaps, Values, whitener

_GOLDEN = (math.sqrt(5) - 1) / 2
_ROUNDS, _SETTLED, _POLISHES = 12, 0.1, 8
_WORTH_WIDENING = 3.84  # in squared distance: the 95% point of chi-squared with one degree of freedom
_WIDEST = {"root_length": (1.0, 1e9), "indel_rate": (0.0, 20.0), "zipf_a": (0.0, 6.0)}

Interval = tuple[float, float]


def _section(f: Callable[[float], float], low: float, high: float, resolved: Callable[[float, float], bool]) -> float:
    a, b = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    while not resolved(low, high):
        if f(a) <= f(b):
            high, b, a = b, a, b - _GOLDEN * (b - low)
        else:
            low, a, b = a, b, a + _GOLDEN * (high - a)
    return min(a, b, key=f)


def _resolved(name: str, low: float, high: float) -> bool:
    return high - low <= {"root_length": max(0.02 * low, 0.9), "indel_rate": 0.05 * low + 1e-6, "zipf_a": 0.03}[name]


def _edges(values: Values, intervals: dict[str, Interval], nearness: float) -> dict[str, Interval]:
    """The intervals at whose ends the values lie, widened on that side."""
    wider = {}
    for name, (low, high) in intervals.items():
        margin = nearness * (1 if name == "zipf_a" else values[name])
        if values[name] > high - margin:
            wider[name] = (low, min(high + 1 if name == "zipf_a" else 4 * high, _WIDEST[name][1]))
        elif values[name] < low + margin:
            wider[name] = (max(low - 1 if name == "zipf_a" else low / 4, _WIDEST[name][0]), high)
    return wider


def _polished(gaps: Gaps, values: Values, intervals: dict[str, Interval], simulations: int) -> Values:
    """Gauss-Newton steps on the detailed statistics, with the covariance held.

    Sections stall in the valley between rate and root length, and a distance that brings its own covariance is
    drawn to values under which the statistics vary the most.
    """
    from scipy import optimize

    names, (low, high) = list(intervals), np.reshape(list(intervals.values()), (-1, 2)).T
    for stream in range(2, 2 + _POLISHES * bool(names)):
        table = gaps.simulate(values, simulations, stream)
        slopes, here = gaps.slopes(values, names, simulations, stream), np.array([values[name] for name in names])
        if np.isnan(table).any() or np.isnan(slopes).any():
            break
        white, reach = whitener(table), np.where(np.equal(names, "zipf_a"), 0.3, 0.4 * here) + 1e-12
        bounds = (np.maximum(low - here, -reach) / reach - 1e-9, np.minimum(high - here, reach) / reach + 1e-9)
        step = optimize.lsq_linear(white @ slopes * reach, white @ (gaps.observed - table.mean(0)), bounds, "bvls").x
        values = values | dict(zip(names, (here + step * reach).clip(low, high).tolist()))
        if np.linalg.norm(white @ slopes @ (step * reach)) < 0.5:
            break
    return values


def golden_search(gaps: Gaps, fixed: Values, simulations: int) -> Found:
    @functools.cache
    def distance_at(root_length: int, indel_rate: float, zipf_a: float) -> float:
        values = {"root_length": root_length, "indel_rate": indel_rate, "zipf_a": zipf_a}
        if (excess := gaps.excess(values)) > 1 or np.isnan(
            table := gaps.simulate(values, simulations, 0, brief=True)
        ).any():
            return 1e15 * (1 + excess)
        return float(((whitener(table) @ (gaps.observed[:5] - table.mean(0))) ** 2).sum())

    def distance(values: Values) -> float:
        return distance_at(round(values["root_length"]), values["indel_rate"], values["zipf_a"])

    def improved(values: Values, name: str, interval: Interval) -> Values:
        best = _section(lambda v: distance(values | {name: v}), *interval, functools.partial(_resolved, name))
        return min(values, values | {name: best}, key=distance)

    def descend(values: Values, intervals: dict[str, Interval]) -> tuple[Values, bool]:
        for _ in range(_ROUNDS):
            before = distance(values)
            for name, interval in intervals.items():
                values = improved(values, name, interval)
            if before - distance(values) < _SETTLED * (1 + before):
                return values, True
        return values, False

    roots = (min(50, gaps.shortest / 2 + 1), max(1800, 2 * gaps.longest, gaps.columns))
    intervals = {"root_length": roots, "indel_rate": (0, 0.16), "zipf_a": (1, 2)}
    intervals = {name: interval for name, interval in intervals.items() if name not in fixed}
    runs = []
    for k, root_length in enumerate((gaps.shortest, gaps.longest, gaps.columns)):
        progress("searching", k, 3)
        runs.append(descend({"indel_rate": 0.075, "zipf_a": 1.55, "root_length": root_length} | fixed, intervals))
    values, converged = min(runs, key=lambda run: distance(run[0]))
    while (wider := intervals | _edges(values, intervals, 0.4)) != intervals:
        progress("widening the search")
        further = descend(values, wider)
        if distance(further[0]) > distance(values) - _WORTH_WIDENING:
            break
        (values, converged), intervals = further, wider
    progress("polishing")
    values = _polished(gaps, values, intervals, 5 * simulations)
    return Found(values, tuple(_edges(values, intervals, 0.03)), converged)
