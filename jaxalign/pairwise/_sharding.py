"""Batches that the caller has sharded: each device computes its own pairs."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def _mesh_and_axes(leaf: Any) -> tuple[Any, Any] | None:
    """Under `jit` only explicit shardings can be seen; with automatic ones all the mesh's axes are taken."""
    traced = isinstance(leaf, jax.core.Tracer)
    sharding = jax.typeof(leaf).sharding if traced else getattr(leaf, "sharding", None)
    if not isinstance(sharding, jax.sharding.NamedSharding) or sharding.mesh.manual_axes:
        return None
    axes = sharding.spec[0] if len(sharding.spec) else None
    if axes is None and traced and sharding.mesh.are_all_axes_auto:
        axes = sharding.mesh.axis_names
    return (sharding.mesh, axes) if axes else None


def is_sharded(*sequences: Any) -> bool:
    return any(s.batch_shape and _mesh_and_axes(s.lengths) for s in sequences)


def on_shards(f: Callable[..., Any], model: Any, x: Any, y: Any, t: Any, *rows: Any) -> Any:
    """`f(model, x, y, t, *rows)`, under `shard_map` if x or y is sharded along the first axis of the batch."""
    found = next(filter(None, (s.batch_shape and _mesh_and_axes(s.lengths) for s in (x, y))), None)
    shapes = [x.batch_shape, y.batch_shape, np.shape(t), *(jax.tree.leaves(row)[0].shape[:-1] for row in rows)]
    shape = np.broadcast_shapes(*shapes)
    if not found or shape[0] % math.prod(found[0].shape[axis] for axis in np.atleast_1d(found[1])):
        return f(model, x, y, t, *rows)
    mesh, split = found[0], jax.P(found[1])
    specs = (jax.P(), *(split if len(own) == len(shape) and own[0] == shape[0] else jax.P() for own in shapes))
    arguments = (model, x, y, t, *rows)
    if mesh.are_all_axes_explicit:
        arguments = tuple(jax.reshard(a, jax.NamedSharding(mesh, spec)) for a, spec in zip(arguments, specs))
    return _mapped(f, mesh, specs, split)(*arguments)


@functools.lru_cache(64)
def _mapped(f: Callable[..., Any], mesh: Any, specs: tuple[Any, ...], split: Any) -> Callable[..., Any]:
    return jax.jit(jax.shard_map(f, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False))
