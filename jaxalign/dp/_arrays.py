"""Slices at traced positions that are known to be in bounds, over pytrees."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Shaped

from jaxalign.dp._band import Index
from jaxalign.dp._xla import computed_once

T = TypeVar("T")


def take(tree: T, k: Index) -> T:
    return jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, k, 0, False, allow_negative_indices=False), tree)


def put(tree: T, k: Index, values: T) -> T:
    return jax.tree.map(
        lambda a, v: lax.dynamic_update_index_in_dim(a, v, k, 0, allow_negative_indices=False), tree, values
    )


def repeat(tree: T, times: int) -> T:
    return jax.tree.map(lambda a: jnp.broadcast_to(a, (times, *a.shape)), tree)


def window(array: Shaped[Array, "*rest length"], start: Index, size: int) -> Shaped[Array, "*rest size"]:
    return lax.dynamic_slice_in_dim(array, start, size, array.ndim - 1, allow_negative_indices=False)


@computed_once
def _added(array: Array, start: Index, values: Array) -> Array:
    return window(array, start, values.shape[-1]) + values


def add_to_window(
    array: Shaped[Array, "*rest length"], start: Index, values: Shaped[Array, "*rest size"]
) -> Shaped[Array, "*rest length"]:
    """In place: were the read fused with the write, XLA would copy the whole array."""
    updated = _added(array, start, values)
    return lax.dynamic_update_slice_in_dim(array, updated, start, array.ndim - 1, allow_negative_indices=False)
