"""What a search maximises. It need not know whether that is of pairs or of a tree."""

import abc
from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._messages import progress
from jaxalign.estimation._space import M, Point, Space


class Evaluation(NamedTuple):
    z: Point
    value: float  # with the log prior
    terms: Float[np.ndarray, " terms"]  # the log-likelihood of each independent part of the data, such as a pair
    gradient: Point
    # The curvature that there would be if the alignments were known. It makes the coordinates' scales alike.
    information: Point

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


Evaluate = Callable[[Point], Evaluation]


class Objective(abc.ABC, Generic[M]):
    """A log-likelihood as a function of the coordinates of a `Space`.

    If the space has several times, each belongs to one of the terms, in order.
    """

    def __init__(self, space: Space[M], num_terms: int) -> None:
        self.space = space
        self.num_terms = num_terms
        self.evaluations = 0

    @abc.abstractmethod
    def __call__(self, z: Point) -> Evaluation: ...

    def _count(self) -> None:
        self.evaluations += 1
        progress(f"fitting, pass {self.evaluations}")

    def _with_prior(
        self, z: Point, terms: Float[np.ndarray, " terms"], gradient: Point, information: Point
    ) -> Evaluation:
        log_prior, pull, stiffness = self.space.log_prior(z)
        return Evaluation(z, terms.sum() + log_prior, terms, gradient + pull, information + stiffness)
