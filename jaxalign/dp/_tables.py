"""The whole Forward and Backward tables."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxalign.dp import _chops, _reference
from jaxalign.dp._chops import ChopLattice
from jaxalign.dp._lattice import Lattice
from jaxalign.dp._reference import Cells, Semiring


def _one_state(matches: Float[Array, "n m"]) -> Cells:
    return jnp.pad(matches, (1, 0), constant_values=-jnp.inf)[:, :, None]


@jax.jit(static_argnames="semiring")
def forward(lattice: Lattice | ChopLattice, *, semiring: Semiring = "log") -> Cells:
    """Entry (i, j, s) is the log weight of the paths that align x[:i] with y[:j] and whose last state is s.

    The weights are summed, or with `semiring="max"` the best is taken. The origin holds minus infinity: no column
    ends there. A `ChopLattice` has one state, the match.
    """
    if isinstance(lattice, ChopLattice):
        return _one_state(_chops.forward(lattice, _reference.checked(semiring)))
    return _reference.forward(lattice, semiring=semiring)


@jax.jit(static_argnames="semiring")
def backward(lattice: Lattice | ChopLattice, *, semiring: Semiring = "log") -> Cells:
    """Entry (i, j, s) is the log weight of the ways to finish a path that has reached cell (i, j) in state s."""
    if isinstance(lattice, ChopLattice):
        return _one_state(_chops.backward(lattice, _reference.checked(semiring)))
    return _reference.backward(lattice, semiring=semiring)
