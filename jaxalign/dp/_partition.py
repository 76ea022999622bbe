"""The total weight of all paths, and its one derivative rule, which stands above all the engines."""

import functools
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxalign.dp import _tasks
from jaxalign.dp._emissions import Scores, float_arrays
from jaxalign.dp._lattice import Lattice, differentiated
from jaxalign.dp.dense._chops import ChopLattice
from jaxalign.dp.dense._dense import DenseLattice, recursions
from jaxalign.dp.logs import _log_sums
from jaxalign.dp.logs._log_weights import has_scores, in_logs, lengths_of
from jaxalign.dp.scan import _scan_sums

Scalar = Float[Array, ""]
L = TypeVar("L", Lattice, ChopLattice)
Partials = tuple[Scalar, list[Array]]


@jax.custom_jvp
def _log_total(lattice: Lattice) -> Scalar:
    return _tasks.total(lattice)


@functools.partial(_log_total.defjvp, symbolic_zeros=True)
def _log_total_jvp(primals: tuple[Lattice], tangents: tuple[Lattice]) -> tuple[Scalar, Scalar]:
    """Linear in the tangents, so it serves forward and reverse mode alike. It counts only what is differentiated."""
    (lattice,), (tangent,) = primals, tangents
    wanted = tuple(
        state
        for state, emission in enumerate(tangent.emissions)
        if not all(isinstance(array, SymbolicZero) for array in float_arrays(emission))
    )
    value, partials = _partials(wanted, lattice)
    changes = differentiated(wanted, tangent)
    terms = [(slope * change).sum() for slope, change in zip(partials, changes) if not isinstance(change, SymbolicZero)]
    return value, functools.reduce(jnp.add, terms) if terms else jnp.zeros_like(value)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _partials(wanted: tuple[int, ...], lattice: Lattice) -> Partials:
    return _tasks.partials(lattice, options=(wanted,))


@_partials.defjvp
def _partials_jvp(
    wanted: tuple[int, ...], primals: tuple[Lattice], tangents: tuple[Lattice]
) -> tuple[Partials, Partials]:
    """Second and higher derivatives are JAX's own, of the scan."""
    by_scan = functools.partial(_scan_sums.partials, wanted, log=_scan_sums.smooth_log)
    return _partials(wanted, *primals), jax.jvp(by_scan, primals, tangents)[1]


@jax.jit
def log_partition(lattice: Lattice | DenseLattice) -> Scalar:
    """The log of the summed weight of all paths: the Forward algorithm, in memory linear in the lengths.

    Differentiable in every weight, in any mix of forward and reverse mode. An invalid weight gives NaN, and so does a
    symbol that is not in its table.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.

    Returns:
        A scalar.
    """
    if isinstance(lattice, DenseLattice):
        return recursions(lattice).log_partition(lattice)
    if has_scores(lattice):
        graph, weights = in_logs(lattice)
        return _log_sums.log_total(graph, lengths_of(lattice), weights)
    return _log_total(lattice)


@jax.jit
def expected_counts(lattice: L) -> L:
    """The lattice with each weight replaced by the number of times that a posterior path is expected to use it.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.

    Returns:
        A lattice of the same structure.
    """
    weights, rest = eqx.partition(lattice, eqx.is_inexact_array)
    partials = jax.grad(lambda weights: log_partition(eqx.combine(weights, rest)))(weights)

    def counted(weight: Array | Scores, partial: Array | Scores) -> Array | Scores:
        """The derivative by a logarithm is the count itself."""
        return partial if isinstance(weight, Scores) else jnp.multiply(weight, partial)  # type: ignore[arg-type]

    return eqx.combine(jax.tree.map(counted, weights, partials, is_leaf=lambda node: isinstance(node, Scores)), rest)
