"""The weight that a state gives to each cell, as users state it."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxalign.dp._semirings import is_weight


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


def _as_scores(array: ArrayLike) -> Array:
    array = jnp.asarray(array)
    if array.ndim != 2:
        raise ValueError(f"scores need two axes, not the shape {array.shape}; for a batch, use jax.vmap")
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


class Scores(eqx.Module):
    """The logarithms of weights, as a dense matrix: a column that holds x[i] and y[j] weighs `exp(log_weights[i, j])`.

    They may have any size and sign, and minus infinity forbids a cell. For a gap state, the sequence with the gap has
    one more row or column than it has positions, as for `Vectors`. An axis of size 1 is broadcast.

    Args:
        log_weights: (n, m).
    """

    log_weights: Float[Array, "#n #m"] = eqx.field(converter=_as_scores)


Emission = Table | Vectors | Scores | None


def sizes_of(emission: Table | Vectors | Scores) -> tuple[int, ...]:
    return emission.log_weights.shape if isinstance(emission, Scores) else (len(emission.x), len(emission.y))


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
    if isinstance(emission, Scores):
        return [emission.log_weights]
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
    if not isinstance(emission, Table | Vectors):
        return sums
    x, y = by_row(emission.x, shape[0])[i], by_row(emission.y, shape[1])[j]
    if isinstance(emission, Table):
        # Summed apart first: in float32, a long run of small additions would be lost.
        return [sums[0] + jnp.zeros_like(sums[0]).at[x, y].add(by_cell)]

    def added(array: Array, rows: Array, size: int, others: Array) -> Array:
        positions = rows - (size + 1 - len(array))
        return array.at[positions].add(by_cell[..., None] * others, mode="drop", wrap_negative_indices=False)

    return [added(sums[0], i, shape[0], y), added(sums[1], j, shape[1], x)]


def _is_real(positions: Array, size: int, length: Array) -> Bool[Array, " positions"]:
    """False in the padding. There is one more real position if they stand for links."""
    return jnp.arange(len(positions), dtype=jnp.int32) < length + len(positions) - size


def has_valid_symbols(table: Table, shape: tuple[int, int], lengths: tuple[Array, Array]) -> Bool[Array, ""]:
    def holds(symbols: Array, axis: int) -> Array:
        is_known = (symbols >= 0) & (symbols < table.weights.shape[axis])
        return (is_known | ~_is_real(symbols, shape[axis], lengths[axis])).all()

    return holds(table.x, 0) & holds(table.y, 1)


def used_entries(
    table: Table, x_is_real: Bool[Array, " n"], y_is_real: Bool[Array, " m"]
) -> Bool[Array, "x_symbols y_symbols"]:
    rows = jnp.zeros(table.weights.shape[0], bool).at[table.x].max(x_is_real)
    columns = jnp.zeros(table.weights.shape[1], bool).at[table.y].max(y_is_real)
    return rows[:, None] & columns[None]


def has_valid_entries(
    emission: Table | Vectors, shape: tuple[int, int], lengths: tuple[Array, Array]
) -> Bool[Array, ""]:
    """What can be told without visiting each cell: that the pair's part of a table is valid, or its vectors finite."""
    x_is_real, y_is_real = map(_is_real, (emission.x, emission.y), shape, lengths)
    if isinstance(emission, Vectors):
        x_is_finite, y_is_finite = jnp.isfinite(emission.x).all(1), jnp.isfinite(emission.y).all(1)
        return (x_is_finite | ~x_is_real).all() & (y_is_finite | ~y_is_real).all()
    return (is_weight(emission.weights) | ~used_entries(emission, x_is_real, y_is_real)).all()
