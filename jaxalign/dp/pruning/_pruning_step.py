"""One step of Felsenstein's pruning: partial likelihoods are carried up a branch, multiplied and rescaled.

All of this takes JAX's arrays or NumPy's, and returns the same kind. So a merge on the host compiles nothing.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

Partials = Float[Any, "*nodes sites processes states"]
Root = Float[Any, "processes states"]  # the joint probability of each process and each state
Matrices = Float[Any, "processes states states"]  # of one branch, from row to column

_LARGEST_LOG = 80.0  # of a factor that float32 can hold
_LOWEST_LOG = -1e30  # finite, so that two of them can be subtracted


def numpy_for(array: object) -> ModuleType:
    return jnp if isinstance(array, jax.Array) else np


def _without_derivative(array: Float[Any, "..."]) -> Float[Any, "..."]:
    return jax.lax.stop_gradient(array) if isinstance(array, jax.Array) else array


def carried_up(matrices: Matrices, partials: Partials) -> Partials:
    """From the foot of a branch to its top."""
    with jax.default_matmul_precision("highest"):
        return (partials.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1)


def site_totals(root: Root, partials: Partials) -> Float[Any, "sites 1 1"]:
    """The likelihood of each site, if these were the partials at the root."""
    return (partials * root[None]).sum((1, 2), keepdims=True)


def as_odds(root: Root, partials: Partials) -> Partials:
    """Rescaled so that each site's total is 1. An aligner can then give a gap the weight 1."""
    totals = site_totals(root, partials)
    return partials / numpy_for(totals).maximum(totals, np.finfo(totals.dtype).tiny)


class Scaled(NamedTuple):
    """For each site, `mantissas` times exp(`logs`). Unlike a logarithm, a mantissa of 0 keeps its derivative."""

    mantissas: Partials
    logs: Float[Any, "*nodes sites"]

    def log_largest(self) -> Float[Any, " sites"]:
        xp, largest = numpy_for(self.mantissas), self.mantissas.max((1, 2))
        return xp.where(largest == 0, -np.inf, self.logs + xp.log(xp.where(largest == 0, 1, largest)))

    def relative_to(self, logs: Float[Any, " sites"]) -> Partials:
        xp = numpy_for(logs)
        return self.mantissas * xp.exp(xp.minimum(self.logs - logs, _LARGEST_LOG))[:, None, None]

    def zero_unless(self, is_kept: Bool[Any, "*nodes sites"]) -> "Scaled":
        xp = numpy_for(is_kept)
        return Scaled(xp.where(is_kept[..., None, None], self.mantissas, 0), xp.where(is_kept, self.logs, _LOWEST_LOG))

    def plus(self, other: "Scaled") -> "Scaled":
        xp = numpy_for(self.mantissas)
        logs = xp.maximum(self.log_largest(), other.log_largest())
        logs = _without_derivative(xp.where(logs == -np.inf, xp.maximum(self.logs, other.logs), logs))
        return Scaled(self.relative_to(logs) + other.relative_to(logs), logs)

    def times(self, other: "Scaled") -> "Scaled":
        xp, mantissas = numpy_for(self.mantissas), self.mantissas * other.mantissas
        largest = _without_derivative(mantissas).max((1, 2))
        largest = xp.where(largest > 0, largest, 1)
        return Scaled(mantissas / largest[:, None, None], self.logs + other.logs + xp.log(largest))
