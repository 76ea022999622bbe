"""The large entries of a product of sparse matrices, without ever holding its many small ones."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._program import Program
from jaxalign.data._sequences import bucket
from jaxalign.dp._engine import Task

if TYPE_CHECKING:
    from scipy import sparse

_FEWEST_ROWS = 2**13


class Compressed(NamedTuple):
    """A square matrix in compressed rows. Within a row the columns rise."""

    starts: Int[Array, " rows+1"]
    columns: Int[Array, " size"]
    values: Float[Array, " size"]


Found = tuple[Int[Array, ""], Int[Array, " rows"], Int[Array, " size"], Float[Array, " size"]]


def _scan(a: Compressed, b: Compressed, first_columns: Int[Array, " rows"], least: Float[Array, " rows"]) -> Found:
    rows, size = len(least), len(a.columns)
    all_columns = jnp.arange(rows, dtype=jnp.int32)

    def add_row_of_b(entry: Array, sums: Array) -> Array:
        def add(other: Array, sums: Array) -> Array:
            return sums.at[b.columns[other]].add(a.values[entry] * b.values[other])

        return lax.fori_loop(b.starts[a.columns[entry]], b.starts[a.columns[entry] + 1], add, sums)

    def with_next_row(found: Found) -> Found:
        row, counts, columns, values = found
        sums = lax.fori_loop(a.starts[row], a.starts[row + 1], add_row_of_b, jnp.zeros(rows, least.dtype))
        is_kept = (sums > least[row]) & (sums > 0) & (all_columns >= first_columns[row])
        places = jnp.where(is_kept, counts.sum(dtype=jnp.int32) + is_kept.cumsum(dtype=jnp.int32) - 1, size)
        columns, values = columns.at[places].set(all_columns, mode="drop"), values.at[places].set(sums, mode="drop")
        return row + 1, counts.at[row].set(is_kept.sum(dtype=jnp.int32)), columns, values

    def goes_on(found: Found) -> Array:
        return (a.starts[found[0]] < a.starts[rows]) & (found[1].sum() + rows <= size)

    nothing = jnp.int32(0), jnp.zeros(rows, jnp.int32), jnp.zeros(size, jnp.int32), jnp.zeros(size, least.dtype)
    return lax.while_loop(goes_on, with_next_row, nothing)


# Of each row of a @ b, the positive entries that are above its `least` and not before its first column. It stops when
# the rest of `a` is empty, or a whole row might not fit. It gives the number of rows that are done, the number of
# entries in each, and their columns and values.
large_entries = Task(
    "large_entries",
    _scan,
    results=lambda a, b, first_columns, least: (
        jax.ShapeDtypeStruct((), np.int32),
        *(jax.ShapeDtypeStruct(like.shape, like.dtype) for like in (first_columns, a.columns, a.values)),
    ),
    operands=lambda a, b, first_columns, least: [first_columns, least, *a, *b],
)


@Program
def _found(_: None, a: Compressed, b: Compressed, first_columns: Array, least: Array) -> Found:
    return large_entries(a, b, first_columns, least)


def _padded(array: np.ndarray, size: int, dtype: type, fill: int = 0) -> np.ndarray:
    padded: np.ndarray = np.full(size, fill, dtype) if fill else np.zeros(size, dtype)
    padded[: len(array)] = array
    return padded


def _compressed(matrix: "sparse.csr_array", rows: int, size: int) -> Compressed:
    matrix.sort_indices()
    starts = _padded(matrix.indptr, rows + 1, np.int32, matrix.nnz)
    return Compressed(starts, _padded(matrix.indices, size, np.int32), _padded(matrix.data, size, np.float32))  # type: ignore[arg-type]


def large_products(
    a: "sparse.csr_array",
    b: "sparse.csr_array",
    first_columns: Int[np.ndarray, " rows"],
    least: Float[np.ndarray, " rows"],
) -> "sparse.csr_array":
    """What `large_entries` finds, for all of `a`. On the host."""
    from scipy import sparse

    rows = bucket(max(*a.shape, *b.shape, _FEWEST_ROWS))
    size = bucket(max(a.nnz, b.nnz, 8 * rows))
    limits = _padded(first_columns, rows, np.int32), _padded(least, rows, np.float32)
    left, right = _compressed(a, rows, size), _compressed(b, rows, size)
    starts, columns, values = np.zeros(a.shape[0] + 1, np.int32), [], []
    while True:
        done, counts, own_columns, own_values = _found(None, left, right, *limits)
        starts[1:] += counts[: a.shape[0]].cumsum(dtype=np.int32)
        columns.append(own_columns[: counts.sum()])
        values.append(own_values[: counts.sum()])
        if left.starts[done] == a.nnz:
            return sparse.csr_array((np.concatenate(values), np.concatenate(columns), starts), (a.shape[0], b.shape[1]))
        left = left._replace(starts=np.maximum(left.starts, left.starts[done]))  # type: ignore[arg-type]
