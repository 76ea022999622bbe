"""The lattices that hold a dense matrix of odds and have no states, each with its recursions."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxalign.dp import _chop_paths, _chops, _counted

DenseLattice = _chops.ChopLattice | _counted.CountedLattice


class Recursions(NamedTuple):
    log_partition: Callable[..., Any]
    match_posteriors: Callable[..., Any]
    traced: Callable[..., Any]
    log_weight: Callable[..., Any]


def recursions(lattice: DenseLattice) -> Recursions:
    if isinstance(lattice, _chops.ChopLattice):
        return Recursions(_chops.log_partition, _chops.match_posteriors, _chop_paths.traced, _chop_paths.log_weight)
    return Recursions(_counted.log_partition, _counted.match_posteriors, _counted.traced, _counted.log_weight)
