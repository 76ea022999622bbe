"""Arithmetic on logarithms of weights."""

from collections.abc import Callable
from typing import Literal

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Semiring = Literal["log", "max"]


def is_weight(value: Array) -> Array:
    """False for a number that is negative, infinite or NaN."""
    return (value >= 0) & (value < jnp.inf)


def safe_log(weight: Array) -> Array:
    """A logarithm whose derivative at zero is zero, not NaN."""
    return jnp.where(weight == 0, -jnp.inf, jnp.log(jnp.where(weight == 0, 1, weight)))


def log_sum(terms: Array, axis: int) -> Array:
    """`logsumexp`, with a finite derivative when every term is minus infinity."""
    top = lax.stop_gradient(terms.max(axis, keepdims=True))
    top = jnp.where(jnp.isfinite(top), top, 0)
    return safe_log(jnp.exp(terms - top).sum(axis)) + top.squeeze(axis)


def checked(semiring: Semiring) -> Semiring:
    if semiring not in ("log", "max"):
        raise ValueError(f"semiring must be 'log' or 'max', not {semiring!r}")
    return semiring


def addition(semiring: Semiring) -> Callable[[Array, int], Array]:
    return log_sum if checked(semiring) == "log" else jnp.max
