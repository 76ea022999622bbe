"""Fitting under observed ends.

The states of artefacts make a sweep many times slower, and most pairs have no use for them. So, as with a band, the
search sums over those paths only for the pairs that probably have an artefact. Clean pairs are thus fitted exactly as
under native ends.
"""

from collections.abc import Callable

import numpy as np

from jaxalign.estimation._space import Point, Space
from jaxalign.estimation.pairs._pair_objective import PairObjective
from jaxalign.estimation.search._ascent import Outcome

Climb = Callable[[Point], Outcome]

_ROUNDS = 6
_DRIFT = 0.1  # in a logarithm or a logit
_WITHIN_REACH = 20.0  # nats by which a start may trail the best, and still lead to a higher peak
_PLAINLY_RELATED = 1.0  # a time at which an overlap still stands out from chance


def _second_start(space: Space, z: Point) -> Point:
    """A fit without artefacts explains them away: by gaps that hardly ever end, or by a time without homology."""
    shared = np.where(space.probabilities, space.start, z)[: space.shared]
    return np.concatenate([shared, np.minimum(z[space.shared :], np.log(_PLAINLY_RELATED))])


def _settled(objective: PairObjective, z: Point, climb: Climb, plain: Outcome) -> Outcome:
    """The pairs with artefacts are chosen again, until the search ends near where they were chosen."""
    objective.allow_artefacts(z)
    if not objective.any_artefacts:
        return plain
    for _ in range(_ROUNDS):
        outcome = climb(z)
        drift, z = abs(outcome.best.z - z).max(initial=0), outcome.best.z
        if drift < _DRIFT or not objective.allow_artefacts(z):
            return outcome
        if not objective.any_artefacts:
            return plain
    return climb(z)


def with_artefacts(objective: PairObjective, plain: Outcome, climb: Climb) -> Outcome:
    """Goes on from `plain`, the outcome of a search in which no pair had artefacts."""
    space, first = objective.space, plain.best.z
    second = _second_start(space, first)
    if not space.shared and space.size > 1:  # so that each pair is a problem of its own
        is_better = objective.with_all_paths(second) > objective.with_all_paths(first)
        return _settled(objective, np.where(is_better, second, first), climb, plain)

    def height(z: Point) -> float:
        return float(np.nan_to_num(objective.with_all_paths(z).sum() + space.log_prior(z)[0], nan=-np.inf))

    higher, lower = sorted([first, second], key=height, reverse=True)
    best = _settled(objective, higher, climb, plain)
    if np.array_equal(higher, lower) or height(lower) < height(best.best.z) - _WITHIN_REACH:
        return best
    allowed, bands = objective.has_artefacts, dict(objective.band_by_pair)
    other = _settled(objective, lower, climb, plain)
    if height(other.best.z) > height(best.best.z):
        return other
    objective.has_artefacts, objective.band_by_pair = allowed, bands
    return best
