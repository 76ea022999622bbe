"""The total weight of all paths, and its one derivative rule."""

import dataclasses
import functools
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxalign._devices import as_accelerator
from jaxalign.dp import _reference, _sweep
from jaxalign.dp._band import Tile
from jaxalign.dp._chops import ChopLattice
from jaxalign.dp._dense import DenseLattice, recursions
from jaxalign.dp._lanes import TileValues
from jaxalign.dp._lattice import Lattice
from jaxalign.dp._tile import Problem
from jaxalign.dp._xla import one_at_a_time

Scalar = Float[Array, ""]
L = TypeVar("L", Lattice, ChopLattice)
Wanted = tuple[int, ...]  # the states whose emissions are differentiated


class _Weights(NamedTuple):
    """The arrays of a problem that are differentiated, or their tangents, or the derivatives by them."""

    start: Float[Array, " states"]
    transitions: Float[Array, "states states"]
    end: Float[Array, " states"]
    emissions: dict[int, Any]

    @classmethod
    def of(cls, problem: Problem, wanted: Wanted) -> "_Weights":
        emissions = {s: jax.tree.map(_if_float, problem.emissions[s]) for s in wanted}
        return cls(problem.start, problem.transitions, problem.end, emissions)

    def into(self, problem: Problem) -> Problem:
        emissions = (
            eqx.combine(self.emissions[s], e) if s in self.emissions else e for s, e in enumerate(problem.emissions)
        )
        return dataclasses.replace(
            problem, start=self.start, transitions=self.transitions, end=self.end, emissions=tuple(emissions)
        )


def _if_float(array: Any) -> Any:
    return array if jnp.issubdtype(array.dtype, jnp.floating) else None


def _tangents(tangent: Problem, wanted: Wanted) -> _Weights:
    weights = _Weights.of(tangent, wanted)
    return jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype) if isinstance(a, SymbolicZero) else a, weights)


def _perturbed(tangent: Problem) -> Wanted:
    leaves = map(jax.tree.leaves, tangent.emissions)
    return tuple(s for s, arrays in enumerate(leaves) if not all(isinstance(a, SymbolicZero) for a in arrays))


def _dot(a: _Weights, b: _Weights) -> Scalar:
    return jax.tree.reduce(jnp.add, jax.tree.map(lambda u, v: (u * v).sum(), a, b))


def _value_and_partials(wanted: Wanted, problem: Problem) -> tuple[Scalar, _Weights]:
    def collect(problem: Any, totals: dict[int, Any], tile: Tile, cotangents: list[TileValues], _: Any) -> Any:
        return {s: problem.emissions[s].add_tile(total, tile, cotangents[s]) for s, total in totals.items()}

    swept = _sweep.forward(problem, jnp.add, checkpoint=True)
    emissions: Any = problem.emissions
    zeros = {s: emissions[s].empty_sums() for s in wanted}
    sums, by_start, by_transition = _sweep.backward(problem, swept, collect, zeros, differentiated=wanted)
    by_emission = {s: emissions[s].cotangent(sums[s]) for s in wanted}
    return swept.log_total, _Weights(by_start, by_transition, swept.last / swept.total, by_emission)


@jax.custom_jvp
def _log_total(problem: Problem) -> Scalar:
    return one_at_a_time(lambda p: _sweep.forward(p, jnp.add, checkpoint=False).log_total)(problem)


@functools.partial(_log_total.defjvp, symbolic_zeros=True)
def _log_total_jvp(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Scalar, Scalar]:
    """Linear in the tangents, so it serves forward and reverse mode alike. It counts only what is differentiated."""
    wanted = _perturbed(tangents[0])
    value, partials = _first_order(wanted, primals[0])
    return value, _dot(partials, _tangents(tangents[0], wanted))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _first_order(wanted: Wanted, problem: Problem) -> tuple[Scalar, _Weights]:
    return one_at_a_time(functools.partial(_value_and_partials, wanted))(problem)


@functools.partial(_first_order.defjvp, symbolic_zeros=True)
def _first_order_jvp(wanted: Wanted, primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Any, Any]:
    """The Hessian's product with the tangents, by forward mode through the sweeps.

    Loops of traced length cannot be transposed, but a Hessian is its own transpose. `custom_linear_solve` is JAX's
    way to say so, and lets reverse mode apply twice.
    """
    (problem,), both = primals, tuple(sorted({*wanted, *_perturbed(tangents[0])}))
    value, partials = _first_order(both, problem)
    tangent = _tangents(tangents[0], both)

    @one_at_a_time
    def curvature(problem: Problem, tangent: _Weights) -> _Weights:
        weights = _Weights.of(problem, both)
        return jax.jvp(lambda w: _value_and_partials(both, w.into(problem))[1], (weights,), (tangent,))[1]

    def inverse(vector: Array) -> Array:
        """Only a third derivative would evaluate this. It gets NaN rather than a wrong number."""
        return vector * jnp.sin(value * jnp.nan)

    # As one vector, since the transpose cannot handle some arrays that are known to be zero.
    vector, unravel = ravel_pytree(tangent)
    product = unravel(
        lax.custom_linear_solve(
            inverse, vector, lambda _, v: ravel_pytree(curvature(problem, unravel(v)))[0], symmetric=True
        )
    )

    def narrowed(weights: _Weights) -> _Weights:
        return weights._replace(emissions={s: weights.emissions[s] for s in wanted})

    return (value, narrowed(partials)), (_dot(partials, tangent), narrowed(product))


def or_empty(lattice: Lattice, log_weight: Scalar) -> Scalar:
    """`log_weight`, except for the cases that no sweep sees: two empty sequences, and invalid weights."""
    is_empty = sum(lattice.lengths) == 0
    value = jnp.where(is_empty, jnp.log(jnp.where(is_empty, lattice.empty, 1)), log_weight)
    valid = [(a >= 0).all() for a in (lattice.start, lattice.transitions, lattice.end)]
    valid += [] if lattice.band is None else [(lattice.band._lengths == jnp.stack(lattice.lengths)).all()]
    return value * jnp.where(jnp.stack(valid).all(), 1, jnp.nan)


@jax.jit
def log_partition(lattice: Lattice | DenseLattice) -> Scalar:
    """The log of the summed weight of all paths: the Forward algorithm, in memory linear in the lengths.

    Twice differentiable in every weight, in any mix of forward and reverse mode. Negative transitions give NaN.
    """
    if isinstance(lattice, DenseLattice):
        return recursions(lattice).log_partition(lattice)
    if as_accelerator() and lattice.band is None:
        return or_empty(lattice, _reference.log_total(lattice))
    return or_empty(lattice, _log_total(Problem.of(lattice)))


@jax.jit
def expected_counts(lattice: L) -> L:
    """The lattice with each weight replaced by the number of times that a posterior path is expected to use it."""
    weights, rest = eqx.partition(lattice, eqx.is_inexact_array)
    partials = jax.grad(lambda weights: log_partition(eqx.combine(weights, rest)))(weights)
    return eqx.combine(jax.tree.map(jnp.multiply, weights, partials), rest)
