"""The weight that a state gives to each cell, as users state it."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Table(eqx.Module):
    """Weights looked up by symbol: a column that holds x[i] and y[j] weighs `weights[x[i], y[j]]`.

    Args:
        weights: (x's symbols, y's symbols).
        x: (n,), integers.
        y: (m,), integers.
    """

    weights: Float[Array, "x_symbols y_symbols"] = eqx.field(converter=jnp.asarray)
    x: Int[Array, " n"] = eqx.field(converter=jnp.asarray)
    y: Int[Array, " m"] = eqx.field(converter=jnp.asarray)


class Vectors(eqx.Module):
    """Weights from a vector for each position: a column that holds positions i and j weighs `x[i] @ y[j]`.

    For a gap state, the sequence with the gap has one more vector than it has positions: vector k stands for the
    link after its first k residues.

    Args:
        x: (n, rank).
        y: (m, rank).
    """

    x: Float[Array, "n rank"] = eqx.field(converter=jnp.asarray)
    y: Float[Array, "m rank"] = eqx.field(converter=jnp.asarray)


Emission = Table | Vectors | None


def by_row(positions: Array, size: int) -> Array:
    """Index by matrix row, 0 to `size`: row i ends with residue i - 1, or stands for link i."""
    return jnp.pad(positions, [(size + 1 - len(positions), 0)] + [(0, 0)] * (positions.ndim - 1))


def weigh_cells(
    emission: Table | Vectors, shape: tuple[int, int], i: Int[Array, "*cells"], j: Int[Array, "*cells"]
) -> Float[Array, "*cells"]:
    """The weight of a column that ends in cell (i, j)."""
    x, y = by_row(emission.x, shape[0])[i], by_row(emission.y, shape[1])[j]
    return emission.weights[x, y] if isinstance(emission, Table) else (x * y).sum(-1)


def all_weights(emission: Table | Vectors) -> Float[Array, "n m"]:
    if isinstance(emission, Table):
        return emission.weights[:, emission.y][emission.x]
    return jnp.matmul(emission.x, emission.y.T, precision="highest")


def float_arrays(emission: Emission) -> list[Array]:
    if emission is None:
        return []
    return [emission.weights] if isinstance(emission, Table) else [emission.x, emission.y]


def add_partials(
    sums: list[Array],
    emission: Emission,
    shape: tuple[int, int],
    i: Int[Array, "*cells"],
    j: Int[Array, "*cells"],
    by_cell: Float[Array, "*cells"],
) -> list[Array]:
    """From the derivatives by the weights of some cells, add those by the emission's `float_arrays` to `sums`."""
    if emission is None:
        return sums
    x, y = by_row(emission.x, shape[0])[i], by_row(emission.y, shape[1])[j]
    if isinstance(emission, Table):
        # Summed apart first: in float32, a long run of small additions would be lost.
        return [sums[0] + jnp.zeros_like(sums[0]).at[x, y].add(by_cell)]

    def added(array: Array, rows: Array, size: int, others: Array) -> Array:
        positions = rows - (size + 1 - len(array))
        return array.at[positions].add(by_cell[..., None] * others, mode="drop", wrap_negative_indices=False)

    return [added(sums[0], i, shape[0], y), added(sums[1], j, shape[1], x)]


def has_valid_symbols(table: Table, shape: tuple[int, int], lengths: tuple[Array, Array]) -> Bool[Array, ""]:
    def holds(symbols: Array, axis: int) -> Array:
        is_padding = jnp.arange(len(symbols), dtype=jnp.int32) >= lengths[axis] + len(symbols) - shape[axis]
        return (is_padding | ((symbols >= 0) & (symbols < table.weights.shape[axis]))).all()

    return holds(table.x, 0) & holds(table.y, 1)
