"""A batch of lattices as the kernel's arrays, and the call of the kernel.

Every array here has a first axis for the pairs. An operand that they share has a size of 1 there, and is not copied.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from jaxalign._runtime._mapping import varying_like
from jaxalign._runtime.gpu import _cuda
from jaxalign.dp._emissions import Table, Vectors, by_row
from jaxalign.dp._lattice import Lattice
from jaxalign.dp.cuda._variants import Variant

MOST_SCRATCH_BYTES = 2**31
_MOST_WARPS = 2**13  # About 3,000 fill an H100, and more than that lets it even out pairs of different lengths.

Size = tuple[int, DTypeLike]  # of one pair's row


class Results(NamedTuple):
    """The task says what the last four hold."""

    is_done: Bool[Array, " pairs"]
    log_total: Float[Array, " pairs"]
    of_pair: Array
    of_x: Array
    of_y: Array
    of_cells: Array


def _joined(arrays: Sequence[Array], dtype: DTypeLike) -> Array:
    """Along the last axis, and then with one row for each pair."""
    if not arrays:
        return jnp.zeros((1, 0), dtype)
    pairs = max(map(len, arrays))
    joined = jnp.concatenate([jnp.broadcast_to(own, (pairs, *own.shape[1:])) for own in arrays], -1)
    return joined.reshape(pairs, -1)


def _flat(array: Array) -> Array:
    return array.reshape(len(array), math.prod(array.shape[1:]))


def _operands(lattice: Lattice, threshold: Float[Array, " pairs"] | None) -> list[Array]:
    """In the order of native/cuda/arguments.h."""
    dtype = lattice.transitions.dtype
    tables = [emission for emission in lattice.emissions if isinstance(emission, Table)]
    vectors = [emission for emission in lattice.emissions if isinstance(emission, Vectors)]

    def by_rows(positions: Array, axis: int) -> Array:
        return jax.vmap(lambda own: by_row(own, lattice.shape[axis]))(positions)

    return [
        _joined(list(map(_flat, lattice.lengths)), np.int32),
        _joined(list(map(_flat, (lattice.transitions, lattice.start, lattice.end, lattice.empty))), dtype),
        _joined([_flat(table.weights) for table in tables], dtype),
        _joined([by_rows(table.x, 0)[..., None] for table in tables], np.int32),
        _joined([by_rows(table.y, 1)[..., None] for table in tables], np.int32),
        _joined([by_rows(own.x, 0) for own in vectors], dtype),
        _joined([by_rows(own.y, 1) for own in vectors], dtype),
        _joined([] if threshold is None else [_flat(threshold)], dtype),
    ]


def scratch_bytes(variant: Variant) -> int:
    """Of one warp, in either precision, and in whole words of 64 bits."""
    return 8 * (max(variant.scratch_bytes, variant.in_float64().scratch_bytes) // 8 + 1)


def swept(
    toolchain: _cuda.Toolchain,
    variant: Variant,
    lattice: Lattice,
    sizes: Sequence[Size] = (),
    threshold: Float[Array, " pairs"] | None = None,
) -> Results:
    """A pair that lacks range in float32 is done again in float64, by the same call. `sizes` are the results'."""
    operands, dtype = _operands(lattice, threshold), lattice.transitions.dtype
    pairs = max(map(len, operands))
    warps = min(pairs, _MOST_WARPS, MOST_SCRATCH_BYTES // scratch_bytes(variant))
    rows = [(1, np.int32), (1, dtype), *sizes, *[(0, dtype)] * (4 - len(sizes))]
    shapes = [jax.ShapeDtypeStruct((pairs, size), kind) for size, kind in rows]
    scratch = jax.ShapeDtypeStruct((warps, scratch_bytes(variant) // 4), np.int32)
    is_done, log_total, *others, _ = jax.ffi.ffi_call(_cuda.TARGET, [*shapes, scratch])(
        *varying_like(operands, lattice),
        rows=np.int64(variant.rows),
        columns=np.int64(variant.columns),
        driver=toolchain.driver,
        image=toolchain.image(variant.header),
        retry_image=toolchain.image(variant.in_float64().header) if variant.real == 4 else b"",
    )
    return Results(is_done[:, 0] > 0, log_total[:, 0], *others)
