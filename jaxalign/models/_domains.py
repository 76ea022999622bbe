"""The values that a parameter may take, and the map from real numbers onto them."""

import math
from types import ModuleType
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete

Values = TypeVar("Values", np.ndarray, Array)
Domain = Literal["rate", "probability", "positive", "intensity", "frequencies", "ratios", "real"]

SUM_TOLERANCE = 1e-3
_ERRORS_IN_95_PERCENT = 1.96


class Range(NamedTuple):
    """Valid values lie strictly between `low` and `high`, or are 0 if `has_zero`. A fit stays within `limits`."""

    rule: str
    low: float
    high: float
    has_zero: bool
    limits: tuple[float, float]  # for a vector, of the ratio of each entry to the last
    typical: float


RANGES: dict[Domain, Range] = {
    "rate": Range("finite and not negative", 0, math.inf, True, (1e-8, 1e3), 0.05),
    "probability": Range("at least 0 and below 1", 0, 1, True, (1e-6, 1 - 1e-4), 0.7),
    "positive": Range("finite and positive", 0, math.inf, False, (1e-3, 1e3), 1.0),
    "intensity": Range("finite and positive", 0, math.inf, False, (1e-8, 1e8), 1.0),
    "frequencies": Range("positive and sum to 1", 0, math.inf, False, (1e-6, 1e6), 1.0),
    "ratios": Range("finite and positive", 0, math.inf, False, (1e-6, 1e6), 1.0),
    "real": Range("finite", -math.inf, math.inf, True, (-math.inf, math.inf), 0.0),
}
VECTORS = ("frequencies", "ratios")


class Prior(NamedTuple):
    """A normal prior on the logarithm of a parameter, or on the logit of a probability.

    Attributes:
        median: on the parameter's own scale.
        width: the standard deviation, on the log or logit scale.
    """

    median: float
    width: float


def check_value(name: str, domain: Domain, value: ArrayLike) -> None:
    """A traced value cannot be checked."""
    if not is_concrete(value):
        return
    allowed = RANGES[domain]
    values = np.asarray(value, float)
    is_valid = (((allowed.low < values) & (values < allowed.high)) | ((values == 0) & allowed.has_zero)).all()
    if not is_valid or (domain == "frequencies" and not (abs(values.sum(-1) - 1) < SUM_TOLERANCE).all()):
        raise InputError(
            f"{name} must be {allowed.rule}, not {np.array2string(values, threshold=8, max_line_width=999)}"
        )


def check_scalar(name: str, value: ArrayLike) -> None:
    if np.ndim(value):
        raise InputError(
            f"{name} must be one number, not an array of shape {np.shape(value)}; use jax.vmap for several"
        )


def on_free_scale(
    domain: Domain, value: ArrayLike | tuple[float, float], xp: ModuleType = np
) -> Float[np.ndarray, "*shape"]:
    """The logarithm, or for a probability the logit."""
    values = xp.asarray(value, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return values if domain == "real" else xp.log(values / (1 - values) if domain == "probability" else values)


def to_coordinates(domain: Domain, value: ArrayLike, xp: ModuleType = np) -> Float[np.ndarray, "*shape"]:
    """A vector loses its last entry, to which the others are relative."""
    values = xp.asarray(value, float)
    return on_free_scale(domain, values[..., :-1] / values[..., -1:] if domain in VECTORS else values, xp)


def from_coordinates(xp: ModuleType, domain: Domain, z: Values) -> Values:
    """The inverse of `to_coordinates`, in NumPy or in JAX."""
    if domain in VECTORS:
        ratios = xp.concatenate([xp.exp(z), xp.ones_like(z[..., :1])], -1)
        return ratios / ratios.sum(-1, keepdims=True) if domain == "frequencies" else ratios
    if domain == "probability":
        return 1 / (1 + xp.exp(-z))
    return z if domain == "real" else xp.exp(z)


def interval_around(domain: Domain, value: ArrayLike, error: ArrayLike) -> Float[np.ndarray, "*shape 2"]:
    """The 95% interval of an estimate with this standard error, which is symmetric in its logarithm or logit."""
    values, reach = np.asarray(value, float)[..., None], np.asarray(error, float)[..., None] * _ERRORS_IN_95_PERCENT
    own: Domain = "probability" if domain == "frequencies" else "positive" if domain == "ratios" else domain
    slope = values * (1 - values) if own == "probability" else 1 if own == "real" else values
    with np.errstate(all="ignore"):
        return from_coordinates(np, own, on_free_scale(own, values) + np.array([-1, 1]) * reach / slope)
