"""Approximate Bayesian computation for SPARTA's model. docs/simulation.md has the priors and the steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import progress
from jaxalign.estimation.sparta._simulated_gaps import Found, Gaps, Law, Table, Values

Points = Float[np.ndarray, "simulations parameters"]

_PILOTS, _KEPT = 3, 0.08
_LOGARITHMIC = ("indel_rate", "ins_rate", "del_rate", "root_length")


class _Run(NamedTuple):
    samples: dict[str, np.ndarray]
    features: Table  # of the last round's simulations, less those of the real alignment
    log_mass: float  # the prior mass that each of those stands for


def _prior(gaps: Gaps, law: Law, separate_rates: bool, fixed: Values) -> dict[str, tuple[float, float]]:
    rates = dict.fromkeys(("ins_rate", "del_rate") if separate_rates else ("indel_rate",), (1e-5, 2.0))
    shape = {"zipf_a": (1.0, 3.0)} if law == "zipf" else {"ext": (0.0, 0.95)}
    ranges = rates | shape | {"root_length": (max(gaps.shortest / 3, 1), 3 * gaps.longest)}
    return {name: bounds for name, bounds in ranges.items() if name not in fixed}


def _regressed(features: Table, targets: Points) -> tuple[Points, Points]:
    """The fit where the features are 0, and the residuals. A slight ridge copes with features that are constant."""
    centre, spread = features.mean(0), features.std(0) + 1e-9
    design, middle = (features - centre) / spread, targets.mean(0)
    slopes = np.linalg.solve(design.T @ design + 0.1 * np.eye(len(centre)), design.T @ (targets - middle))
    # Never further out than the simulations reach: real alignments can be unlike all of them.
    real = np.clip(-centre / spread, design.min(0), design.max(0))
    return (middle + real @ slopes)[None], targets - middle - design @ slopes


def _posterior(features: Table, points: Points, count: int) -> Points:
    """Keep those whose estimated parameters are near the real ones (Fearnhead and Prangle 2012), and adjust them."""
    for kept in (min(3 * count, len(points)), count):
        real, residuals = _regressed(features, points)
        offsets = (points - residuals - real) / (residuals.std(0) + 1e-9)
        nearest = np.argsort((offsets**2).sum(1), kind="stable")[:kept]
        features, points = features[nearest], points[nearest]
    return np.add(*_regressed(features, points))


def _run(gaps: Gaps, law: Law, separate_rates: bool, fixed: Values, simulations: int) -> _Run:
    prior, rng = _prior(gaps, law, separate_rates, fixed), np.random.default_rng((gaps.seed, law == "zipf"))
    if not prior:
        raise InputError("every parameter is fixed, so there is no posterior; leave one free")
    lowest, highest = np.array([np.log(r) if name in _LOGARITHMIC else r for name, r in prior.items()]).T

    def named(points: Points) -> Values:
        return {name: np.exp(column) if name in _LOGARITHMIC else column for name, column in zip(prior, points.T)}

    low, high = lowest, highest
    for step, count in enumerate([simulations // 5] * _PILOTS + [simulations]):
        progress(f"simulating, {law} lengths", step, _PILOTS + 1)
        points, mass = rng.uniform(low, high, (count, len(prior))), np.prod((high - low) / (highest - lowest)) / count
        points = points[np.broadcast_to(gaps.excess(named(points) | fixed) <= 1, count)]
        kept = round(_KEPT * count)
        if len(points) < kept:
            raise InputError("the prior gives no alignments like this one; check the tree and the fixed values")
        features = np.log1p(gaps.simulate(named(points) | fixed, len(points), 10 + step)) - np.log1p(gaps.observed)
        whole = ~np.isnan(features).any(1)
        features, draws = features[whole], _posterior(features[whole], points[whole], kept)
        # Adjusting pushes some past the prior's ends, from which they are reflected.
        draws = (highest - abs(highest - lowest - abs(draws - lowest))).clip(lowest, highest)
        margin = draws.std(0) + 0.01 * (high - low)
        low, high = np.maximum(draws.min(0) - margin, lowest), np.minimum(draws.max(0) + margin, highest)
    return _Run(named(draws), features, float(np.log(mass)))


def _chance_of_first(first: _Run, second: _Run) -> float:
    """By logistic regression among the simulations that are most like the real alignment (Beaumont 2008)."""
    from scipy.special import expit

    features = np.concatenate([first.features, second.features])
    features, labels = features / (features.std(0) + 1e-9), np.arange(len(features)) < len(first.features)
    nearest = np.argsort((features**2).sum(1), kind="stable")[: len(features) // 2]
    design, labels = np.pad(features[nearest], [(0, 0), (1, 0)], constant_values=1), labels[nearest]
    slopes = np.zeros(design.shape[1])
    for _ in range(30):
        chance = expit(design @ slopes)
        curvature = (design.T * chance * (1 - chance)) @ design + 0.1 * np.eye(len(slopes))
        slopes += np.linalg.solve(curvature, design.T @ (labels - chance) - 0.1 * slopes)
    return float(expit(slopes[0] + first.log_mass - second.log_mass))


def abc_search(gaps: Gaps, laws: Sequence[Law], separate_rates: bool, fixed: Values, simulations: int) -> Found:
    runs = {law: _run(gaps, law, separate_rates, fixed, simulations) for law in laws}
    chance = _chance_of_first(*runs.values()) if len(runs) == 2 else 1.0
    law = laws[chance < 0.5]
    samples, prior = runs[law].samples, _prior(gaps, law, separate_rates, fixed)
    values = {name: float(np.median(draws)) for name, draws in samples.items()}
    at_bound = tuple(name for name in samples if np.isclose(values[name], prior[name], rtol=0.02, atol=0).any())
    return Found(
        values | fixed, at_bound, True, samples, dict(zip(laws, (chance, 1 - chance))) if len(runs) == 2 else {}
    )
