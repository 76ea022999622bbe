"""The lattices that hold a dense matrix of odds and have no states, each with its recursions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxalign.dp import _tasks
from jaxalign.dp.dense import _chop_paths, _chops, _counted

DenseLattice = _chops.ChopLattice | _counted.CountedLattice


class Recursions(NamedTuple):
    log_partition: Callable[..., Any]
    match_posteriors: Callable[..., Any]
    traced: Callable[..., Any]
    log_weight: Callable[..., Any]


@jax.custom_jvp
def _chop_total(lattice: _chops.ChopLattice) -> Array:
    return _tasks.chop_total(lattice)


@_chop_total.defjvp
def _chop_total_jvp(primals: tuple[_chops.ChopLattice], tangents: tuple[_chops.ChopLattice]) -> tuple[Array, Array]:
    """The kernel gives only the value of a lattice of chops. Its derivatives are JAX's own, of the scan."""
    weights, rest = eqx.partition(primals[0], eqx.is_inexact_array)
    value, slopes = jax.value_and_grad(lambda weights: _chops.log_partition(eqx.combine(weights, rest)))(weights)
    terms = jax.tree.map(
        lambda slope, change: (slope * change).sum(), slopes, eqx.filter(tangents[0], eqx.is_inexact_array)
    )
    return value, jax.tree.reduce(jnp.add, terms)


def recursions(lattice: DenseLattice) -> Recursions:
    if isinstance(lattice, _chops.ChopLattice):
        return Recursions(_chop_total, _chops.match_posteriors, _chop_paths.traced, _chop_paths.log_weight)
    return Recursions(_counted.log_partition, _counted.match_posteriors, _counted.traced, _counted.log_weight)
