"""Slices and loops over pytrees, at traced positions that are known to be in bounds."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Shaped

from jaxalign._devices import in_a_hurry
from jaxalign.dp._band import TILE, Index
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


def add_to_window(
    array: Shaped[Array, "*rest length"], start: Index, values: Callable[[], Shaped[Array, "*rest size"]]
) -> Shaped[Array, "*rest length"]:
    """In place: were the read fused with the write, XLA would copy the whole array."""

    @computed_once
    def added() -> Array:
        addend = values()
        return window(array, start, addend.shape[-1]) + addend

    return lax.dynamic_update_slice_in_dim(array, added(), start, array.ndim - 1, allow_negative_indices=False)


@computed_once
def _joined(first: Array, second: Array) -> Array:
    return jnp.concatenate([first.ravel(), second.ravel()])


def scan_steps(step: Callable[[T, Index, Any], tuple[T, Any]], carry: T, inputs: Any, *, reverse: bool = False) -> Any:
    """`lax.scan` over the steps of a tile, two at a time.

    LLVM copies a slice of one anti-diagonal number by number, but one of two by whole vectors. One at a time is half
    as much to compile.
    """
    if in_a_hurry():
        return lax.scan(
            lambda c, row: step(c, *row), carry, (jnp.arange(TILE, dtype=jnp.int32), inputs), reverse=reverse
        )
    shapes: list[Any] = []

    def half(flat: Array, like: Array, k: int) -> Array:
        return flat[k * len(flat) // 2 : (k + 1) * len(flat) // 2].reshape(like.shape[1:])

    def both(carry: T, row: tuple[Index, Any]) -> tuple[T, Any]:
        outputs = {}
        for k in (1, 0) if reverse else (0, 1):
            carry, outputs[k] = step(carry, row[0] + k, jax.tree.map(functools.partial(half, k=k), row[1], inputs))
        shapes[:] = [a.shape for a in jax.tree.leaves(outputs[0])]
        return carry, jax.tree.map(lambda a, b: _joined(a, b) if a.ndim else jnp.stack([a, b]), outputs[0], outputs[1])

    rows = (jnp.arange(0, TILE, 2, dtype=jnp.int32), jax.tree.map(lambda a: a.reshape(TILE // 2, -1), inputs))
    carry, outputs = lax.scan(both, carry, rows, reverse=reverse)
    leaves, structure = jax.tree.flatten(outputs)
    return carry, jax.tree.unflatten(structure, [a.reshape(TILE, *shape) for a, shape in zip(leaves, shapes)])
