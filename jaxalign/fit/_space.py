"""The free coordinates of a fit, and the parameters that they stand for."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Generic, TypeVar

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Inexact, PyTree

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.models._domains import RANGES, VECTORS, Domain, Prior, from_coordinates, on_free_scale, to_coordinates
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import is_float, named_constants, named_parameters, with_parameters
from jaxalign.models._precision import precision_of

M = TypeVar("M")
Point = Float[np.ndarray, " coordinates"]

TIME_LIMITS = (1e-8, 50.0)
_COMPLEX_STEP = 1e-30


class WeakPrior(Prior):
    """One that the user did not give, so that there is nothing to warn of if it plays no part."""


def weak_priors_of(model: AnyModel) -> dict[str, Prior]:
    return {name: WeakPrior(*prior) for name, prior in model._weak_priors().items()}


def check_names(model: PyTree, names: Iterable[str]) -> None:
    known = [*named_parameters(model), "t"]
    if unknown := [name for name in names if name not in (*known, *named_constants(model))]:
        raise InputError(f"the model has no parameter {unknown[0]!r}; it has {', '.join(known)}")


def default_ties(model: PyTree) -> dict[str, str]:
    """Deletions follow insertions, unless the rates are of different kinds, as under PIP."""
    names = [name for name, parameter in named_parameters(model).items() if parameter.domain != "intensity"]
    return {name: twin for name in names if (twin := re.sub(r"\bdel_", "ins_", name)) != name and twin in names}


def _resolve_ties(names: Collection[str], fixed: Collection[str], tied: Mapping[str, str]) -> dict[str, str]:
    """For each parameter that follows another, the one that it follows. A fixed one leads, and follows none."""
    groups = {name: [name] for name in names}
    for follower, leader in tied.items():
        if groups[follower] is not groups[leader]:
            merged = groups[leader] + groups[follower]
            groups.update(dict.fromkeys(merged, merged))
    leaders = {name: next((n for n in group if n in fixed), group[0]) for name, group in groups.items()}
    return {name: leader for name, leader in leaders.items() if name != leader and name not in fixed}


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
        self._parameters = named_parameters(model)
        self.dtype = precision_of(model, times)
        self._check([*fixed, *priors], tied or {})
        self.follows = _resolve_ties(self._parameters, fixed, default_ties(model) if tied is None else tied)
        self.fixed = [n for n in [*self._parameters, "t"] if self.follows.get(n, n) in fixed]
        self._domains: dict[str, Domain] = {
            n: p.domain for n, p in self._parameters.items() if n not in [*fixed, *self.follows]
        }
        # One of two ordered rates is replaced by their ratio, a probability.
        free = [name for name in ordered or () if name in self._domains]
        self._ratio = free[0] if free and not {*(ordered or ())} & {*self.follows, *self.follows.values()} else None
        self._ordered = ordered or ("", "")
        if self._ratio:
            self._domains[self._ratio] = "probability"
        if "t" not in fixed:
            self._domains["t"] = "rate"

        starts = self._coordinates({name: p.value for name, p in self._parameters.items()} | {"t": times})
        stops = np.cumsum([0, *map(len, starts.values())])
        self.slices = {name: slice(a, b) for name, a, b in zip(starts, stops, stops[1:])}
        self.size = int(stops[-1])
        self.shared = self.size - len(starts.get("t", ()))
        self.lower, self.upper, self._centres, self._precisions = np.zeros((4, self.size))
        for name, domain in self._domains.items():
            limits = TIME_LIMITS if name == "t" else RANGES[domain].limits
            self.lower[self.slices[name]], self.upper[self.slices[name]] = on_free_scale(domain, limits)
        self.priors: dict[str, Prior] = {}  # those that act
        for name, prior in priors.items():
            self._add_prior(name, prior)
        # At a bound the slope in these coordinates vanishes, and a search that started there would stay.
        margin = np.where(np.isfinite(self.lower), 0.25 * (self.upper - self.lower), 0)
        self.start = self._joined(starts)
        stuck = ~((self.lower < self.start) & (self.start < self.upper))
        self.start[stuck] = np.clip(self.start, self.lower + 1.5 * margin, self.upper - margin)[stuck]

    def _check(self, names: list[str], tied: Mapping[str, str]) -> None:
        check_names(self.given, [*names, *tied, *tied.values()])
        for pair in tied.items():
            kinds = {(p.domain, np.shape(p.value)) for p in map(self._parameters.get, pair) if p}
            if "t" in pair or len(kinds) != 1:
                raise InputError(f"{pair[0]} and {pair[1]} are not of one kind, so they cannot be tied")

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

    def _coordinates(self, given: Mapping[str, ArrayLike]) -> dict[str, Point]:
        values = {name: np.ravel(np.asarray(value, float)) for name, value in given.items()}
        if self._ratio:
            low, high = (values[name] for name in self._ordered)
            values[self._ratio] = np.where(low < high, low / np.where(low < high, high, 1), 0.99)
        return {name: to_coordinates(domain, values[name]) for name, domain in self._domains.items()}

    def _joined(self, coordinates: Mapping[str, Point]) -> Point:
        return np.concatenate([np.zeros(0), *coordinates.values()])

    def point(self, changes: Mapping[str, float]) -> Point:
        """The start, with those of `changes` that are free."""
        values = self.values(self.start)
        values |= {name: np.full_like(values[name], value) for name, value in changes.items() if name in self.slices}
        return self.clip(self._joined(self._coordinates(values)))

    @property
    def probabilities(self) -> Bool[np.ndarray, " coordinates"]:
        """Which coordinates are those of probabilities, such as that of a gap's extension."""
        marks = np.zeros(self.size, bool)
        for name, where in self.slices.items():
            marks[where] = self._domains[name] == "probability" and name != self._ratio
        return marks

    def clip(self, z: Point) -> Point:
        return np.clip(z, self.lower, self.upper)

    def _entries(self, z: Inexact[np.ndarray, "*batch shared"]) -> dict[str, Inexact[np.ndarray, "*batch entries"]]:
        entries = {
            name: from_coordinates(np, self._domains[name], z[..., self.slices[name]])
            if name in self._domains
            else np.broadcast_to(np.ravel(np.asarray(p.value, float)), (*z.shape[:-1], np.size(p.value)))
            for name, p in self._parameters.items()
        }
        if self._ratio:
            low, high = (entries[name] for name in self._ordered)
            entries[self._ratio] = low * high if self._ratio == self._ordered[0] else low / high
        return {name: entries[self.follows.get(name, name)] for name in entries}

    def shaped(self, entries: Float[np.ndarray, " entries"]) -> dict[str, np.ndarray]:
        """One number for each entry of the model's leaves, by name and in the leaves' shapes."""
        parts = np.split(entries, np.cumsum([np.size(p.value) for p in self._parameters.values()], dtype=int))
        return {name: part.reshape(np.shape(p.value)) for (name, p), part in zip(self._parameters.items(), parts)}

    def values(self, z: Point) -> dict[str, np.ndarray]:
        return self.shaped(self._joined(self._entries(z))) | {"t": self.times(z)}

    def model(self, z: Point) -> M:
        return with_parameters(self.given, {name: v.astype(self.dtype) for name, v in self.values(z).items()})

    def models(self, points: Float[np.ndarray, "points size"]) -> tuple[M, Float[np.ndarray, " points"]]:
        """A batch of models, and the one time of each."""
        values = {
            name: entries.reshape(len(points), *np.shape(self._parameters[name].value)).astype(self.dtype)
            for name, entries in self._entries(points).items()
        }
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
        entries = self._entries(z[None, : self.shared] + 1j * _COMPLEX_STEP * np.eye(self.shared))
        return np.concatenate([np.zeros((self.shared, 0)), *entries.values()], 1).imag.T / _COMPLEX_STEP

    def log_prior(self, z: Point) -> tuple[float, Point, Point]:
        """Up to a constant, with its gradient and its curvature."""
        slope = self._precisions * (self._centres - z)
        if not self._ratio:
            return float(slope @ (z - self._centres)) / 2, slope, self._precisions
        # The prior of the rate that a ratio stands for is on its own logarithm, which depends on both coordinates.
        is_ratio = np.arange(self.size) == self.slices[self._ratio].start
        logs = np.log(self._entries(z[None] + 1j * _COMPLEX_STEP * np.eye(self.shared, self.size))[self._ratio][:, 0])
        by_coordinate = np.pad(logs.imag / _COMPLEX_STEP, (0, self.size - self.shared))
        offsets = self._centres - np.where(is_ratio, logs[0].real, z)
        slope = self._precisions * offsets
        return (
            float(-slope @ offsets) / 2,
            np.where(is_ratio, 0, slope) + slope[is_ratio] * by_coordinate,
            np.where(is_ratio, 0, self._precisions) + self._precisions[is_ratio] * by_coordinate**2,
        )
