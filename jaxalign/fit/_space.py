"""The free coordinates of a fit, and the parameters that they stand for."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Inexact

from jaxalign._errors import InputError
from jaxalign.models._parameters import named_parameters, precision_of, with_parameters

M = TypeVar("M")
Point = Float[np.ndarray, " coordinates"]

LIMITS = {
    "t": (1e-8, 50.0),
    "rate": (1e-8, 1e3),
    "positive": (1e-3, 1e3),
    "intensity": (1e-8, 1e8),
    "probability": (1e-6, 1 - 1e-4),
    "frequencies": (1e-6, 1e6),  # of the ratio to the last entry
    "ratios": (1e-6, 1e6),
    "real": (-math.inf, math.inf),
}
_VECTORS = ("frequencies", "ratios")


class Prior(NamedTuple):
    """A normal prior on the logarithm of a parameter, or on the logit of a probability.

    Attributes:
        median: on the parameter's own scale.
        width: the standard deviation, on the log or logit scale.
    """

    median: float
    width: float


def _unconstrain(domain: str, value: Any) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.asarray(value, float)
        return value if domain == "real" else np.log(value / (1 - value) if domain == "probability" else value)


def _constrain(domain: str, z: Inexact[np.ndarray, "*batch size"]) -> Inexact[np.ndarray, "*batch entries"]:
    if domain in _VECTORS:
        ratios = np.concatenate([np.exp(z), np.ones_like(z[..., :1])], -1)
        return ratios / ratios.sum(-1, keepdims=True) if domain == "frequencies" else ratios
    return z if domain == "real" else 1 / (1 + np.exp(-z)) if domain == "probability" else np.exp(z)


def default_ties(model: Any) -> dict[str, str]:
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
        self._model, self._times, self._parameters = model, times, named_parameters(model)
        self.dtype = precision_of(model, times)
        self._check([*fixed, *priors], tied or {})
        self.follows = _resolve_ties(self._parameters, fixed, default_ties(model) if tied is None else tied)
        self.fixed = [n for n in [*self._parameters, "t"] if self.follows.get(n, n) in fixed]
        self._domains = {n: str(p.domain) for n, p in self._parameters.items() if n not in [*fixed, *self.follows]}
        # One of two ordered rates is replaced by their ratio, a probability.
        free = [name for name in ordered or () if name in self._domains]
        self._ratio = free[0] if free and not {*(ordered or ())} & {*self.follows, *self.follows.values()} else None
        self._ordered = ordered or ("", "")
        if self._ratio:
            self._domains[self._ratio] = "probability"
        if "t" not in fixed:
            self._domains["t"] = "t"

        starts = self._coordinates({name: p.value for name, p in self._parameters.items()} | {"t": times})
        stops = np.cumsum([0, *map(len, starts.values())])
        self.slices = {name: slice(a, b) for name, a, b in zip(starts, stops, stops[1:])}
        self.size, self.shared = int(stops[-1]), int(stops[-1]) - len(starts.get("t", ()))
        self.lower, self.upper, self._centres, self._precisions = np.zeros((4, self.size))
        for name, domain in self._domains.items():
            self.lower[self.slices[name]], self.upper[self.slices[name]] = _unconstrain(domain, LIMITS[domain])
        for name, prior in priors.items():
            self._add_prior(self.follows.get(name, name), prior)
        # At a bound the slope in these coordinates vanishes, and a search that started there would stay.
        margin = np.where(np.isfinite(self.lower), 0.25 * (self.upper - self.lower), 0)
        self.start = self._joined(starts)
        stuck = ~((self.lower < self.start) & (self.start < self.upper))
        self.start[stuck] = np.clip(self.start, self.lower + 1.5 * margin, self.upper - margin)[stuck]

    def _check(self, names: list[str], tied: Mapping[str, str]) -> None:
        known = [*self._parameters, "t"]
        for name in [*names, *tied, *tied.values()]:
            if name not in known:
                raise InputError(f"the model has no parameter {name!r}; it has {', '.join(known)}")
        for pair in tied.items():
            kinds = {(p.domain, np.shape(p.value)) for p in map(self._parameters.get, pair) if p}
            if "t" in pair or len(kinds) != 1:
                raise InputError(f"{pair[0]} and {pair[1]} are not of one kind, so they cannot be tied")

    def _add_prior(self, name: str, prior: Prior) -> None:
        if name in self._domains and name != self._ratio:
            centre = _unconstrain(self._domains[name], prior.median)
            if self._domains[name] in _VECTORS or not np.isfinite(centre) or not prior.width > 0:
                raise InputError(f"a prior on {name} needs a scalar parameter, a median in its range and a width")
            self._centres[self.slices[name]], self._precisions[self.slices[name]] = centre, prior.width**-2

    def _coordinates(self, values: Mapping[str, Any]) -> dict[str, Point]:
        values = {name: np.ravel(np.asarray(value, float)) for name, value in values.items()}
        if self._ratio:
            low, high = (values[name] for name in self._ordered)
            values[self._ratio] = np.where(low < high, low / np.where(low < high, high, 1), 0.99)
        relative = {n: values[n][:-1] / values[n][-1] if d in _VECTORS else values[n] for n, d in self._domains.items()}
        return {name: _unconstrain(domain, relative[name]) for name, domain in self._domains.items()}

    def _joined(self, coordinates: Mapping[str, Point]) -> Point:
        return np.concatenate([np.zeros(0), *coordinates.values()])

    def point(self, changes: Mapping[str, float]) -> Point:
        """The start, with those of `changes` that are free."""
        values = self.values(self.start)
        values |= {name: np.full_like(values[name], value) for name, value in changes.items() if name in self.slices}
        return self.clip(self._joined(self._coordinates(values)))

    def clip(self, z: Point) -> Point:
        return np.clip(z, self.lower, self.upper)

    def _entries(self, z: Inexact[np.ndarray, "*batch shared"]) -> dict[str, Inexact[np.ndarray, "*batch entries"]]:
        entries = {
            name: _constrain(self._domains[name], z[..., self.slices[name]])
            if name in self._domains
            else np.broadcast_to(np.ravel(np.asarray(value, float)), (*z.shape[:-1], np.size(value)))
            for name, (_, value) in self._parameters.items()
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
        return with_parameters(self._model, {name: v.astype(self.dtype) for name, v in self.values(z).items()})

    def models(self, points: Float[np.ndarray, "points size"]) -> tuple[M, Float[np.ndarray, " points"]]:
        """A batch of models, and the one time of each."""
        entries = zip(self._entries(points).values(), self._parameters.values())
        leaves = [a.reshape(len(points), *np.shape(p.value)).astype(self.dtype) for a, p in entries]
        times = np.concatenate(list(map(self.times, points))).astype(self.dtype)
        return jax.tree.unflatten(jax.tree.structure(self._model), leaves), times

    def axis(self, name: str, values: Any) -> Point:
        """The coordinates of some values of a free scalar, in order."""
        if self._ratio:
            raise InputError("a grid needs tied rates, or conditional=True")
        coordinates = _unconstrain(self._domains[name], values)
        if not coordinates.size or np.isnan(coordinates).any():
            raise InputError(f"the grid needs values of {name}, all within its range")
        return np.unique(coordinates.clip(self.lower[self.slices[name]], self.upper[self.slices[name]]))

    def times(self, z: Point) -> Float[np.ndarray, " times"]:
        return np.exp(z[self.shared :]) if "t" in self.slices else self._times.astype(float)

    def jacobian(self, z: Point) -> Float[np.ndarray, "entries shared"]:
        """Of the entries of the model's leaves, by a complex step, which is exact to rounding."""
        step = 1e-30
        entries = self._entries(z[None, : self.shared] + 1j * step * np.eye(self.shared))
        return np.concatenate([np.zeros((self.shared, 0)), *entries.values()], 1).imag.T / step

    def log_prior(self, z: Point) -> tuple[float, Point, Point]:
        """Up to a constant, with its gradient and its curvature."""
        slope = self._precisions * (self._centres - z)
        return float(slope @ (z - self._centres)) / 2, slope, self._precisions
