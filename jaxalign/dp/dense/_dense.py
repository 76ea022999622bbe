"""The recursions of the lattices that hold a dense matrix of odds and have no states."""

import abc
from typing import Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxalign.dp._band import Grid
from jaxalign.dp._engine import Task
from jaxalign.dp._lattice import Move, Path
from jaxalign.dp._posteriors import Posteriors, as_cells
from jaxalign.dp._semirings import Semiring
from jaxalign.dp._with_states import Scalar
from jaxalign.dp.dense import _chop_paths, _chops
from jaxalign.dp.dense._chops import Cells, ChopLattice

L = TypeVar("L")


class Dense(abc.ABC, Generic[L]):
    """A method that has no docstring gives what the function of its name in `_verbs.py` does."""

    def __init__(self, lattice: L) -> None:
        self.lattice = lattice
        self._lengths = lattice.lengths  # type: ignore[attr-defined]

    @abc.abstractmethod
    def log_partition(self) -> Scalar: ...

    @abc.abstractmethod
    def log_weight(self, moves: Int[ArrayLike, " columns"]) -> Scalar: ...

    @abc.abstractmethod
    def total_and_matches(self) -> tuple[Scalar, Cells]:
        """The log partition, and the posterior of each match."""

    @abc.abstractmethod
    def traced(self, keys: PRNGKeyArray | None) -> tuple[Int[Array, "*count n+m"], Scalar]:
        """The best moves, or a draw for each key, and the total of their semiring. Neither has a derivative."""

    def table(self, semiring: Semiring, *, reverse: bool) -> Float[Array, "n+1 m+1 1"]:
        raise TypeError("this lattice has no table of two dimensions")

    def match_posteriors(self) -> Cells:
        return self.total_and_matches()[1]

    def best_path(self) -> tuple[Path, Scalar]:
        moves, best = self.traced(None)
        own = self.log_weight(moves)
        return Path(moves, moves), best + jnp.where(jnp.isfinite(best), own - lax.stop_gradient(own), 0)

    def sample_paths(self, key: PRNGKeyArray, count: int) -> Path:
        moves, _ = self.traced(jax.random.split(key, count))
        return Path(moves, moves)

    def posteriors(self) -> Posteriors:
        """They are those of a lattice with one state for each move."""
        log_total, matched = self.total_and_matches()

        def by_state(in_matches: Array, length: Array, gap: Move) -> Array:
            in_gap = jnp.where(jnp.arange(len(in_matches), dtype=jnp.int32) < length, 1 - in_matches, 0)
            return jnp.stack([in_matches, *(in_gap if move == gap else 0 * in_gap for move in tuple(Move)[1:])], 1)

        x_states = by_state(matched.sum(1), self._lengths[0], Move.DELETE)
        y_states = by_state(matched.sum(0), self._lengths[1], Move.INSERT)
        grid = Grid(self._lengths, None, (len(x_states), len(y_states)))
        return Posteriors(log_total, x_states, y_states, as_cells(matched), grid, tuple(Move))


chop_total = Task(
    "chop_total", _chops.log_partition, lambda chops: jax.ShapeDtypeStruct((), chops.odds.dtype), jax.tree.leaves
)


@jax.custom_jvp
def _chop_total(lattice: ChopLattice) -> Array:
    return chop_total(lattice)


@_chop_total.defjvp
def _chop_total_jvp(primals: tuple[ChopLattice], tangents: tuple[ChopLattice]) -> tuple[Array, Array]:
    """The kernel gives only the value of a lattice of chops. Its derivatives are JAX's own, of the scan."""
    weights, rest = eqx.partition(primals[0], eqx.is_inexact_array)
    value, slopes = jax.value_and_grad(lambda weights: _chops.log_partition(eqx.combine(weights, rest)))(weights)
    terms = jax.tree.map(
        lambda slope, change: (slope * change).sum(), slopes, eqx.filter(tangents[0], eqx.is_inexact_array)
    )
    return value, jax.tree.reduce(jnp.add, terms)


class OfChops(Dense[ChopLattice]):
    def log_partition(self) -> Scalar:
        return _chop_total(self.lattice)

    def log_weight(self, moves: Int[ArrayLike, " columns"]) -> Scalar:
        return _chop_paths.log_weight(self.lattice, moves)

    def total_and_matches(self) -> tuple[Scalar, Cells]:
        return _chops.match_posteriors(self.lattice)

    def traced(self, keys: PRNGKeyArray | None) -> tuple[Int[Array, "*count n+m"], Scalar]:
        return _chop_paths.traced(lax.stop_gradient(self.lattice), keys)

    def table(self, semiring: Semiring, *, reverse: bool) -> Float[Array, "n+1 m+1 1"]:
        matches = (_chops.backward if reverse else _chops.forward)(self.lattice, semiring)
        return jnp.pad(matches, (1, 0), constant_values=-jnp.inf)[:, :, None] * _chops.nan_if_invalid(self.lattice)
