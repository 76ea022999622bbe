"""How the simulator's loops are compiled for a CPU. No result depends on any of it.

The hints are attributes that XLA does not document. A wrong one can abort the process, so they are given only to the
releases of JAX on which they have been tested, and only after a small loop has come out right with them.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import PyTree

from jaxalign._runtime._devices import on_the_host, platform
from jaxalign._runtime._parallel import outside_any_trace
from jaxalign.dp._band import Index

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_FIRST_UNTESTED_JAX = (0, 13)
_NOT_INLINED = {"inlineable": "false"}
_ONE_KERNEL = _NOT_INLINED | {"xla_cpu_small_call": "true"}


def is_for_a_cpu() -> bool:
    """The variable asks for an accelerator's programs on a CPU, to test or to export them."""
    return platform() == "cpu" and not os.environ.get("JAXALIGN_AS_ACCELERATOR")


def take(tree: T, k: Index) -> T:
    """At a position that is known to be in bounds, as for `put`."""
    return jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, k, 0, False, allow_negative_indices=False), tree)


def put(tree: T, k: Index, values: T) -> T:
    return jax.tree.map(
        lambda a, v: lax.dynamic_update_index_in_dim(a, v, k, 0, allow_negative_indices=False), tree, values
    )


def _with_hints(results: T, hints: dict[str, str]) -> T:
    from jax.experimental.xla_metadata import set_xla_metadata

    return set_xla_metadata(results, **hints)


@functools.cache
def _hints_work() -> bool:
    @jax.jit
    def doubled_until_100(value: jax.Array) -> jax.Array:
        return lax.while_loop(lambda value: value < 100, lambda value: 2 * value, value)

    def trial() -> bool:
        hinted = jax.jit(lambda value: _with_hints(doubled_until_100(value), _ONE_KERNEL))
        with on_the_host():
            return int(hinted(np.int32(3))) == 192

    try:
        return jax.__version_info__ < _FIRST_UNTESTED_JAX and outside_any_trace(trial)
    except Exception:
        return False


def _hinted(f: F, hints: dict[str, str]) -> F:
    """Put the hints on the call of `f`: on the CPU only, and on nothing inside `f`."""
    plain = jax.jit(f)

    @functools.wraps(f)
    def call(*args: PyTree) -> PyTree:
        if os.environ.get("JAXALIGN_NO_HINTS") or not is_for_a_cpu() or not _hints_work():
            return plain(*args)
        return lax.platform_dependent(*args, cpu=lambda *a: _with_hints(plain(*a), hints), default=plain)

    return cast(F, call)


def computed_once(f: F) -> F:
    """Keep the result of `f` in memory. XLA would otherwise fuse a copy of `f` into each of its consumers."""
    return _hinted(f, _NOT_INLINED)


def as_one_kernel(loop: F, *, small: bool) -> F:
    """Compile a whole loop as one machine function, so that its steps cost no dispatch.

    XLA fails to compile such a function if an operation in it is large enough to split across threads. The caller
    says by `small` that none is, and allocates its large buffers outside.
    """
    if not small:
        return loop

    def kernel(*args: PyTree) -> PyTree:
        # JAX 0.10 aborts on a kernel that has an unused argument, so an extra result touches them all, and a
        # barrier keeps constants from being folded in.
        touched = [a[(0,) * a.ndim].astype(jnp.float32) for a in jax.tree.leaves(args) if a.size]
        return loop(*args), sum(touched)

    call = _hinted(kernel, _ONE_KERNEL)
    return cast(F, lambda *args: lax.optimization_barrier(call(*lax.optimization_barrier(args)))[0])


def one_at_a_time(f: F) -> F:
    """On the CPU, make `vmap` of `f` a loop: each element stays in cache."""
    call = custom_vmap(f)

    @call.def_vmap
    def rule(size: int, batched: list[Any], *args: PyTree) -> tuple[PyTree, PyTree]:
        if is_for_a_cpu():
            out = _in_a_loop(call, size, tuple(batched), args)
        else:
            out = jax.vmap(f, jax.tree.map(lambda b: 0 if b else None, tuple(batched)), axis_size=size)(*args)
        return out, jax.tree.map(lambda _: True, out)

    return cast(F, call)


def _in_a_loop(f: Callable[..., Any], size: int, batched: PyTree, args: PyTree) -> PyTree:
    return lax.map(lambda k: f(*jax.tree.map(lambda a, b: a[k] if b else a, args, batched)), jnp.arange(size))
