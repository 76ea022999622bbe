"""The free coordinates of a fit, and the parameters that they stand for."""

from collections.abc import Collection, Mapping
from typing import Generic, TypeVar

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Inexact

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.models._coordinates import Coordinates, check_names, default_ties, values_of
from jaxalign.models._domains import VECTORS, Domain, Prior, on_free_scale
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import always_held, is_float, with_parameters
from jaxalign.models._precision import precision_of

M = TypeVar("M")
Point = Float[np.ndarray, " coordinates"]

TIME_LIMITS = (1e-8, 50.0)
_COMPLEX_STEP = 1e-30


class WeakPrior(Prior):
    """One that the user did not give, so that there is nothing to warn of if it plays no part."""


def weak_priors_of(model: AnyModel) -> dict[str, Prior]:
    return {name: WeakPrior(*prior) for name, prior in model._weak_priors().items()}


class Space(Generic[M]):
    """Coordinates without constraints but for a box: first the model's, then the logarithms of the free times.

    Args:
        times: the starting value of one time that all pairs share, or of one for each.
        ordered: two rates, of which the first must stay below the second.
    """

    def __init__(
        self,
        model: M,
        times: Float[np.ndarray, " times"],
        fixed: Collection[str],
        tied: Mapping[str, str] | None,
        priors: Mapping[str, Prior],
        ordered: tuple[str, str] | None = None,
    ) -> None:
        self.given = model
        self._times = times
        self._given = {name: np.asarray(value, float) for name, value in values_of(model).items()}
        self.dtype = precision_of(model, times)
        check_names(model, priors)
        fixed = [*fixed, *always_held(model)]
        self._coordinates = Coordinates.of(model, fixed, default_ties(model) if tied is None else tied, ordered)
        self._ratio, self.follows = self._coordinates.ratio, dict(self._coordinates.ties)
        self.fixed = [name for name in [*self._given, "t"] if self.follows.get(name, name) in fixed]
        self.shared = self._coordinates.size
        self.size = self.shared + len(times) * ("t" not in fixed)
        self._domains: dict[str, Domain] = {block.name: block.domain for block in self._coordinates.blocks}
        self.slices = {name: slice(where.start, where.stop) for name, *_, where in self._coordinates.blocks}
        if "t" not in fixed:
            self._domains["t"], self.slices["t"] = "rate", slice(self.shared, self.size)
        limits_of_times = np.log(TIME_LIMITS)[:, None].repeat(self.size - self.shared, 1)
        self.lower, self.upper = np.concatenate([self._coordinates.limits, limits_of_times], 1)
        self._centres, self._precisions = np.zeros((2, self.size))
        self.priors: dict[str, Prior] = {}  # those that act
        for name, prior in priors.items():
            self._add_prior(name, prior)
        # At a bound the slope in these coordinates vanishes, and a search that started there would stay.
        margin = np.where(np.isfinite(self.lower), 0.25 * (self.upper - self.lower), 0)
        self.start = self._point_of(self._given | {"t": times})
        stuck = ~((self.lower < self.start) & (self.start < self.upper))
        self.start[stuck] = np.clip(self.start, self.lower + 1.5 * margin, self.upper - margin)[stuck]

    def _add_prior(self, name: str, prior: Prior) -> None:
        leader = self.follows.get(name, name)
        is_given = not isinstance(prior, WeakPrior)
        if leader not in self._domains:
            if is_given:
                log.warning("%s is fixed, so its prior plays no part", name)
            return
        domain = "rate" if leader == self._ratio else self._domains[leader]
        centre = on_free_scale(domain, prior.median)
        if domain in VECTORS or not np.isfinite(centre) or not prior.width > 0:
            raise InputError(f"a prior on {name} needs a scalar parameter, a median in its range and a width")
        for other in self.priors:
            if is_given and self.follows.get(other, other) == leader and self.priors[other] != prior:
                log.warning("%s and %s are tied, so only the prior on %s is used", other, name, name)
        self.priors = {n: p for n, p in self.priors.items() if self.follows.get(n, n) != leader or p == prior}
        self.priors[name] = Prior(*prior)
        self._centres[self.slices[leader]] = centre
        self._precisions[self.slices[leader]] = prior.width**-2

    def _point_of(self, values: Mapping[str, np.ndarray]) -> Point:
        times = on_free_scale("rate", values["t"])[: self.size - self.shared]
        return np.concatenate([self._coordinates.vector(values), times])

    def point(self, changes: Mapping[str, float]) -> Point:
        """The start, with those of `changes` that are free."""
        values = self.values(self.start)
        values |= {name: np.full_like(values[name], value) for name, value in changes.items() if name in self.slices}
        return self.clip(self._point_of(values))

    @property
    def probabilities(self) -> Bool[np.ndarray, " coordinates"]:
        """Which coordinates are those of probabilities, such as that of a gap's extension."""
        marks = np.zeros(self.size, bool)
        for name, where in self.slices.items():
            marks[where] = self._domains[name] == "probability" and name != self._ratio
        return marks

    def clip(self, z: Point) -> Point:
        return np.clip(z, self.lower, self.upper)

    def _values(self, z: Inexact[np.ndarray, "*batch coordinates"]) -> dict[str, np.ndarray]:
        return self._coordinates.values(np, z, self._given)

    def shaped(self, entries: Float[np.ndarray, " entries"]) -> dict[str, np.ndarray]:
        """One number for each entry of the model's leaves, by name and in the leaves' shapes."""
        parts = np.split(entries, np.cumsum([value.size for value in self._given.values()], dtype=int))
        return {name: part.reshape(value.shape) for (name, value), part in zip(self._given.items(), parts)}

    def values(self, z: Point) -> dict[str, np.ndarray]:
        return {name: np.array(value) for name, value in self._values(z).items()} | {"t": self.times(z)}

    def model(self, z: Point) -> M:
        return with_parameters(self.given, {name: v.astype(self.dtype) for name, v in self.values(z).items()})

    def models(self, points: Float[np.ndarray, "points size"]) -> tuple[M, Float[np.ndarray, " points"]]:
        """A batch of models, and the one time of each."""
        values = {name: value.astype(self.dtype) for name, value in self._values(points).items()}
        models = jax.tree.map(
            lambda leaf: leaf if is_float(leaf) else np.broadcast_to(leaf, (len(points), *np.shape(leaf))),
            with_parameters(self.given, values),
        )
        times = np.concatenate(list(map(self.times, points))).astype(self.dtype)
        return models, times

    def axis(self, name: str, values: ArrayLike) -> Point:
        """The coordinates of some values of a free scalar, in order."""
        if self._ratio:
            raise InputError("a grid needs tied rates, or `conditional=True`")
        coordinates = on_free_scale(self._domains[name], values)
        if not coordinates.size or np.isnan(coordinates).any():
            raise InputError(f"the grid needs values of {name}, all within its range")
        return np.unique(coordinates.clip(self.lower[self.slices[name]], self.upper[self.slices[name]]))

    def times(self, z: Point) -> Float[np.ndarray, " times"]:
        return np.exp(z[self.shared :]) if "t" in self.slices else self._times.astype(float)

    def jacobian(self, z: Point) -> Float[np.ndarray, "entries shared"]:
        """Of the entries of the model's leaves, by a complex step, which is exact to rounding."""
        values = self._values(z[None, : self.shared] + 1j * _COMPLEX_STEP * np.eye(self.shared))
        entries = (values[name].reshape(self.shared, value.size) for name, value in self._given.items())
        return np.concatenate([np.zeros((self.shared, 0)), *entries], 1).imag.T / _COMPLEX_STEP

    def log_prior(self, z: Point) -> tuple[float, Point, Point]:
        """Up to a constant, with its gradient and its curvature."""
        slope = self._precisions * (self._centres - z)
        if not self._ratio:
            return float(slope @ (z - self._centres)) / 2, slope, self._precisions
        # The prior of the rate that a ratio stands for is on its own logarithm, which depends on both coordinates.
        is_ratio = np.arange(self.size) == self.slices[self._ratio].start
        logs = np.log(self._values(z[None] + 1j * _COMPLEX_STEP * np.eye(self.shared, self.size))[self._ratio])
        by_coordinate = np.pad(logs.imag / _COMPLEX_STEP, (0, self.size - self.shared))
        offsets = self._centres - np.where(is_ratio, logs[0].real, z)
        slope = self._precisions * offsets
        return (
            float(-slope @ offsets) / 2,
            np.where(is_ratio, 0, slope) + slope[is_ratio] * by_coordinate,
            np.where(is_ratio, 0, self._precisions) + self._precisions[is_ratio] * by_coordinate**2,
        )
