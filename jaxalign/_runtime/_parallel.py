"""Threads on the host. Compiled code releases the interpreter's lock, so they can fill the cores."""

import functools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxalign._runtime import _interrupts
from jaxalign._runtime._messages import become_worker, is_worker
from jaxalign._runtime._threads import cores

S = TypeVar("S")
T = TypeVar("T")


def parallel_map(f: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`map`, with a thread for each core. Nested, it is plain `map`."""
    items = list(items)
    x64, device = jax.enable_x64.value, jax.default_device.value
    if len(items) < 2 or is_worker():
        return list(map(f, items))

    def call(item: S) -> T:
        become_worker()
        with jax.enable_x64(x64), jax.default_device(device):
            return f(item)

    return _on_threads(call, items)


def _on_threads(f: Callable[[S], T], items: list[S]) -> list[T]:
    """After Ctrl-C this returns at once, and the threads end at their next compiled call."""
    workers: list[threading.Thread] = []
    pool = ThreadPoolExecutor(min(cores(), len(items)), initializer=lambda: workers.append(threading.current_thread()))
    try:
        return list(pool.map(f, items))
    except KeyboardInterrupt:
        _interrupts.abandon(workers)
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def outside_any_trace(task: Callable[[], T]) -> T:
    """Run a task on the host with JAX's default settings, even while a function is being traced.

    Traces and local settings belong to a thread, so a new thread has none.
    """

    def call(_: None) -> T:
        with jax.enable_x64(False):
            return task()

    return _on_threads(call, [None])[0]


def once(f: Callable[[S], T]) -> Callable[[S], T]:
    """`functools.cache`, but threads that ask at the same time wait for one of them."""
    lock = threading.Lock()
    cached = functools.cache(f)

    def call(argument: S) -> T:
        with lock:
            return cached(argument)

    return call
