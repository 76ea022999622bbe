"""Calling compiled code from the host: compiled once, kept between runs, and spread over the cores."""

import functools
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from jaxalign import _cache
from jaxalign._devices import as_accelerator, in_a_hurry, local_mesh, without_hints
from jaxalign._messages import become_worker, is_worker

S = TypeVar("S")
T = TypeVar("T")


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(f: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`map`, with a thread for each core: compiled code releases the interpreter's lock. Nested, it is plain `map`."""
    items, x64 = list(items), jax.enable_x64.value
    if len(items) < 2 or is_worker():
        return list(map(f, items))

    def call(item: S) -> T:
        become_worker()
        with jax.enable_x64(x64):
            return f(item)

    pool = ThreadPoolExecutor(min(cores(), len(items)))
    try:
        return list(pool.map(call, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_background(task: Callable[[], Any]) -> None:
    """Start a task that only saves time later, if a core is free for it."""
    x64 = jax.enable_x64.value

    def call() -> None:
        with jax.enable_x64(x64):
            task()

    if cores() > 1 and not is_worker():
        threading.Thread(target=call).start()


def outside_any_trace(task: Callable[[], T]) -> T:
    """Run a task on the host with JAX's default settings, even while a function is being traced.

    Traces and local settings belong to a thread, so a new thread has none.
    """

    def call() -> T:
        with jax.enable_x64(False):
            return task()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


def once(f: Callable[[S], T]) -> Callable[[S], T]:
    """`functools.cache`, but threads that ask at the same time wait for one of them."""
    lock, cached = threading.Lock(), functools.cache(f)

    def call(argument: S) -> T:
        with lock:
            return cached(argument)

    return call


def each(f: Callable[..., T], *batches: Any) -> T:
    """`vmap`, but on the CPU a plain loop: the host's threads already fill the cores."""
    if as_accelerator():
        return jax.vmap(f)(*batches)
    if len(jax.tree.leaves(batches)[0]) == 1:
        return jax.tree.map(lambda a: a[None], f(*jax.tree.map(lambda a: a[0], batches)))
    return lax.map(lambda one: f(*one), batches)


def serializable(named_tuple: type[T]) -> type[T]:
    """Allow a `Kernel` to return this `NamedTuple`."""
    jax.export.register_namedtuple_serialization(named_tuple, serialized_name=f"jaxalign.{named_tuple.__name__}")
    return named_tuple


def _compiler_options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    # At level 1 the sweeps compile in two thirds of the time, and with wide vectors they run faster too.
    options = {"xla_backend_optimization_level": 0 if in_a_hurry() else 1, "xla_cpu_prefer_vector_width": 512}
    if jax.__version_info__ < (0, 11):  # which still has the older emitters: small programs compile three times as fast
        options["xla_cpu_use_fusion_emitters"] = False
    return options


class Kernel:
    """`f(options, *arrays)`, compiled once for each signature however many threads ask. It returns NumPy arrays.

    With the cache on, the traced program is kept on disk as well, since JAX's own cache saves only the compiling.
    If `shared` is given, the arrays after that many are batches, and are sharded over the devices of this host.
    """

    def __init__(self, f: Callable[..., Any], shared: int | None = None) -> None:
        self._f, self._shared, self.traced = f, shared, jax.jit(f, static_argnums=0)
        self._compiled: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def _compile(self, signature: tuple[Any, ...], leaves: list[Any]) -> Any:
        options, structure = signature[:2]

        def flat(*leaves: Any) -> Any:
            return self._f(options, *jax.tree.unflatten(structure, leaves))

        program: Any = flat
        devices = jax.local_device_count()
        if self._shared is not None and devices > 1 and not len(leaves[-1]) % devices:
            whole = len(jax.tree.leaves(jax.tree.unflatten(structure, leaves)[: self._shared]))
            specs = (jax.P(),) * whole + (jax.P("rows"),) * (len(leaves) - whole)
            program = jax.shard_map(flat, mesh=local_mesh(), in_specs=specs, out_specs=jax.P("rows"), check_vma=False)
            return jax.jit(program).lower(*leaves).compile(_compiler_options())
        if _cache.is_on():
            style = (jax.__version__, jax.default_backend(), without_hints(), in_a_hurry())
            key = repr((self._f.__module__, self._f.__name__, signature, style))
            stored = _cache.cached(key, lambda: bytes(jax.export.export(jax.jit(flat))(*leaves).serialize()))
            program = jax.export.deserialize(bytearray(stored)).call
        return jax.jit(program).lower(*leaves).compile(_compiler_options())

    def prepare(self, options: Any, *arrays: Any) -> Callable[[], Any]:
        """Compile for arrays like these, if that is still to do. Returns the call."""
        leaves, structure = jax.tree.flatten(jax.tree.map(np.asarray, arrays))
        signature = (options, structure, *((a.shape, a.dtype) for a in leaves), jax.enable_x64.value, as_accelerator())
        if signature not in self._compiled:
            with self._locks.setdefault(signature, threading.Lock()):
                if signature not in self._compiled:
                    self._compiled[signature] = self._compile(signature, leaves)
        return functools.partial(self._compiled[signature], *leaves)

    def __call__(self, options: Any, *arrays: Any) -> Any:
        return jax.tree.map(np.asarray, self.prepare(options, *arrays)())


def over_rows(shared: int) -> Callable[[Callable[..., Any]], Kernel]:
    """A `Kernel` for batches."""
    return functools.partial(Kernel, shared=shared)
