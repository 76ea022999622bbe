"""The weight that a state gives to each cell, as users state it."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


class Table(eqx.Module):
    """Weights looked up by symbol: a column that holds x[i] and y[j] weighs `weights[x[i], y[j]]`."""

    weights: Float[Array, "x_symbols y_symbols"] = eqx.field(converter=jnp.asarray)
    x: Int[Array, " n"] = eqx.field(converter=jnp.asarray)
    y: Int[Array, " m"] = eqx.field(converter=jnp.asarray)


class Vectors(eqx.Module):
    """Weights from a vector for each position: a column that holds positions i and j weighs `x[i] @ y[j]`.

    For a gap state, the sequence with the gap has one more vector than it has positions: vector k stands for the
    link after its first k residues.
    """

    x: Float[Array, "n rank"] = eqx.field(converter=jnp.asarray)
    y: Float[Array, "m rank"] = eqx.field(converter=jnp.asarray)


Emission = Table | Vectors | None


def by_row(positions: Array, size: int) -> Array:
    """Index by matrix row, 0 to `size`: row i ends with residue i - 1, or stands for link i."""
    return jnp.pad(positions, [(size + 1 - len(positions), 0)] + [(0, 0)] * (positions.ndim - 1))


def weigh_cells(
    emission: Table | Vectors, shape: tuple[int, int], i: Int[Array, " cells"], j: Int[Array, " cells"]
) -> Float[Array, " cells"]:
    """The weight of a column that ends in cell (i, j)."""
    x, y = by_row(emission.x, shape[0])[i], by_row(emission.y, shape[1])[j]
    return emission.weights[x, y] if isinstance(emission, Table) else (x * y).sum(-1)
