"""Helpers for `vmap` and `shard_map`."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

T = TypeVar("T")


def broadcast_map(f: Callable[..., T], arguments: Sequence[PyTree], shapes: Sequence[tuple[int, ...]]) -> T:
    """`f` of each element of a batch. Each argument's leaves begin with its entry of `shapes`, and those broadcast.

    Nothing is repeated along an axis that an argument lacks, so what depends on that argument alone is computed once.
    """
    shape = jnp.broadcast_shapes(*shapes)
    if not shape:
        return f(*arguments)
    axes: list[int | None] = []
    prepared = []
    for argument, own in zip(arguments, shapes):
        has_axis = len(own) == len(shape)
        is_mapped = has_axis and own[0] == shape[0]
        axes.append(0 if is_mapped else None)
        prepared.append(jax.tree.map(lambda a: a[0], argument) if has_axis and not is_mapped else argument)
    inner_shapes = [own[1:] if len(own) == len(shape) else own for own in shapes]
    return jax.vmap(lambda *inner: broadcast_map(f, inner, inner_shapes), axes)(*prepared)


def varying_like(tree: T, others: PyTree) -> T:
    """Inside `shard_map`, marks each leaf as differing over every axis of the mesh over which any of `others` does."""
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(others)))

    def marked(leaf: jax.Array) -> jax.Array:
        missing = axes - _varying_axes(leaf)
        return jax.lax.pcast(leaf, tuple(sorted(missing, key=str)), to="varying") if missing else leaf

    return jax.tree.map(marked, tree) if axes else tree


def _varying_axes(leaf: jax.Array) -> frozenset[str]:
    return jax.typeof(leaf).manual_axis_type.varying


def split_over(
    mesh: jax.sharding.Mesh | jax.sharding.AbstractMesh,
    axes: str | tuple[str, ...],
    f: Callable[..., T],
    arguments: Sequence[PyTree],
    are_split: Sequence[bool],
) -> T:
    """`f(*arguments)`, with each device computing its own part of the first axis of the results."""
    specs = tuple(jax.P(axes) if is_split else jax.P() for is_split in are_split)
    if mesh.are_all_axes_explicit:
        arguments = [jax.reshard(argument, jax.NamedSharding(mesh, spec)) for argument, spec in zip(arguments, specs)]
    return jax.shard_map(f, mesh=mesh, in_specs=specs, out_specs=jax.P(axes), check_vma=False)(*arguments)
