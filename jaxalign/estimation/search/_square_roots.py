"""L-BFGS over the square roots of a tree's lengths.

In those the information is about the same at every length, and a length of 0 is one step away. In logarithms a search
takes several times as many steps.
"""

import copy

import numpy as np

from jaxalign.estimation._objective import Evaluation, Objective
from jaxalign.estimation._space import Point
from jaxalign.estimation.search._ascent import Outcome, Stopping, lbfgs

# A search that overshot to 0 would find no slope there.
_SHORTEST = 1e-6


def climb(objective: Objective, here: Evaluation, stopping: Stopping) -> Outcome:
    """The other coordinates stay as they are."""
    space = objective.space
    is_length = np.zeros(space.size, bool)
    is_length[space.slices.get("branches", slice(0))] = True

    def to_roots(z: Point) -> Point:
        return np.where(is_length, np.exp(z / 2), z)

    def converted(found: Evaluation, point: Point, factor: Point) -> Evaluation:
        factor = np.where(is_length, factor, 1)
        return found._replace(z=point, gradient=found.gradient * factor, information=found.information * factor**2)

    def in_roots(found: Evaluation) -> Evaluation:
        return converted(found, to_roots(found.z), 2 * np.exp(-found.z / 2))

    def to_logs(point: Point) -> Point:
        return np.where(is_length, 2 * np.log(np.where(is_length, point, 1)), point)

    box = copy.copy(space)
    box.lower = np.where(is_length, np.sqrt(_SHORTEST), space.lower)
    box.upper = to_roots(space.upper)
    best = lbfgs(lambda point: in_roots(objective(to_logs(point))), box, in_roots(here), stopping).best
    return lbfgs(objective, space, converted(best, to_logs(best.z), best.z / 2), stopping)
