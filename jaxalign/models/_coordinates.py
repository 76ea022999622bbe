"""A model's free parameters as real numbers without constraints. Fits, chains and `unconstrain` all use this map."""

import dataclasses
import math
import re
from collections.abc import Collection, Iterable, Mapping
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import ArrayLike, Float, PyTree

from jaxalign._runtime._errors import InputError
from jaxalign.models._domains import RANGES, Domain, Values, from_coordinates, on_free_scale, to_coordinates
from jaxalign.models._parameters import always_held, groups_of, named_constants, named_parameters

_LEAST_REST = 1e-6  # the probability of taking none of some alternatives
_RATIO_IF_OUT_OF_ORDER = 0.99


def check_names(model: PyTree, names: Iterable[str]) -> None:
    known = [*named_parameters(model), "t"]
    if unknown := [name for name in names if name not in (*known, *named_constants(model))]:
        raise InputError(f"the model has no parameter {unknown[0]!r}; it has {', '.join(known)}")


def default_ties(model: PyTree) -> dict[str, str]:
    """Deletions follow insertions, unless the rates are of different kinds, as under PIP."""
    names = [name for name, parameter in named_parameters(model).items() if parameter.domain != "intensity"]
    return {name: twin for name in names if (twin := re.sub(r"\bdel_", "ins_", name)) != name and twin in names}


def values_of(model: PyTree) -> dict[str, ArrayLike]:
    return {name: parameter.value for name, parameter in named_parameters(model).items()}


def _leaders(model: PyTree, fixed: Collection[str], tied: Mapping[str, str]) -> dict[str, str]:
    """For each parameter that follows another, the one that it follows. A fixed one leads, and follows none."""
    parameters = named_parameters(model)
    groups = {name: [name] for name in parameters}
    for follower, leader in tied.items():
        both = [parameters[name] for name in (follower, leader) if name in parameters]
        if len(both) < 2 or len({(parameter.domain, np.shape(parameter.value)) for parameter in both}) > 1:
            raise InputError(f"{follower} and {leader} are not of one kind, so they cannot be tied")
        if groups[follower] is not groups[leader]:
            merged = groups[leader] + groups[follower]
            groups.update(dict.fromkeys(merged, merged))
    leaders = {name: next((n for n in group if n in fixed), group[0]) for name, group in groups.items()}
    return {name: leader for name, leader in leaders.items() if name != leader and name not in fixed}


class Block(NamedTuple):
    """The coordinates of one free parameter."""

    name: str
    domain: Domain
    shape: tuple[int, ...]
    where: range  # in the vector of them all

    def part_of(self, vector: Values) -> Values:
        """Leading axes of the vector are a batch."""
        return vector[..., self.where.start : self.where.stop].reshape((*vector.shape[:-1], *self.shape))

    @property
    def limits(self) -> Float[np.ndarray, "2"]:
        return on_free_scale(self.domain, RANGES[self.domain].limits)


@dataclasses.dataclass(frozen=True)
class Coordinates:
    """Each is a logarithm or a logit. This holds no values, so it can be static in a compiled function.

    Attributes:
        blocks: one for each parameter that is neither fixed nor tied to another.
        ties: each parameter that follows another, with that one.
        ordered: two rates, of which the first stays below the second.
        ratio: the one of those whose block is the logit of their ratio, if either is free.
        alternatives: sets of probabilities that sum to at most 1. The block of each is its log odds against the rest.
    """

    blocks: tuple[Block, ...]
    ties: tuple[tuple[str, str], ...]
    ordered: tuple[str, ...]
    ratio: str | None
    alternatives: tuple[tuple[str, ...], ...]

    @classmethod
    def of(
        cls, model: PyTree, fixed: Collection[str], tied: Mapping[str, str], ordered: tuple[str, str] | None = None
    ) -> Self:
        check_names(model, [*fixed, *tied, *tied.values()])
        fixed = [*fixed, *always_held(model)]
        parameters, leaders = named_parameters(model), _leaders(model, fixed, tied)
        free = [name for name in parameters if name not in fixed and name not in leaders]
        in_ties = {*leaders, *leaders.values()}
        rates = ordered if ordered and in_ties.isdisjoint(ordered) else ()
        ratio = next((name for name in rates if name in free), None)
        blocks, start = [], 0
        for name in free:
            domain = "probability" if name == ratio else parameters[name].domain
            shape = to_coordinates(domain, np.full(np.shape(parameters[name].value), 0.5)).shape
            blocks.append(Block(name, domain, shape, range(start, start + math.prod(shape))))
            start += math.prod(shape)
        alternatives = (tuple(names) for names in groups_of(parameters) if in_ties.isdisjoint(names))
        return cls(tuple(blocks), tuple(leaders.items()), rates, ratio, tuple(alternatives))

    @property
    def size(self) -> int:
        return sum(len(block.where) for block in self.blocks)

    @property
    def limits(self) -> Float[np.ndarray, "2 size"]:
        """Those within which a fit stays."""
        sizes = np.array([len(block.where) for block in self.blocks], int)
        return np.repeat(np.reshape([block.limits for block in self.blocks], (-1, 2)), sizes, 0).T

    def vector(self, given: Mapping[str, ArrayLike], xp: ModuleType = np) -> Float[np.ndarray, " size"]:
        """The coordinates of all the parameters' values, in NumPy or JAX. A value of 0 gives minus infinity."""
        values = {name: xp.asarray(value, float) for name, value in given.items()}
        if self.ratio:
            low, high = (values[name] for name in self.ordered)
            values[self.ratio] = xp.where(low < high, low / xp.where(low < high, high, 1), _RATIO_IF_OUT_OF_ORDER)
        for names in self.alternatives:
            rest = xp.maximum(1 - sum(values[name] for name in names), _LEAST_REST)
            values |= {name: values[name] / (values[name] + rest) for name in names}
        parts = (to_coordinates(block.domain, values[block.name], xp).ravel() for block in self.blocks)
        return xp.concatenate([xp.zeros(0), *parts])

    def values(self, xp: ModuleType, vector: Values, given: Mapping[str, ArrayLike]) -> dict[str, Values]:
        """The inverse, in NumPy or JAX. `given` has the fixed values. Leading axes of `vector` are a batch."""
        batch: tuple[int, ...] = vector.shape[:-1]
        parts = {block.name: block.part_of(vector) for block in self.blocks}
        values = {name: xp.broadcast_to(value, batch + np.shape(value)) for name, value in given.items()}
        values |= {name: from_coordinates(xp, domain, parts[name]) for name, domain, *_ in self.blocks}
        if self.ratio:
            low, high = (values[name] for name in self.ordered)
            values[self.ratio] = low * high if self.ratio == self.ordered[0] else low / high
        for names in self.alternatives:
            odds = {name: xp.exp(parts[name]) for name in names if name in parts}
            room = 1 - sum(values[name] for name in names if name not in odds)
            values |= {name: room * odds[name] / (1 + sum(odds.values())) for name in odds}
        return values | {follower: values[leader] for follower, leader in self.ties}
