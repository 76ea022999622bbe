"""Threads on the host. Compiled code releases the interpreter's lock, so they can fill the cores."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxalign._runtime import _interrupts
from jaxalign._runtime._messages import become_worker, is_worker
from jaxalign._runtime._threads import cores

S = TypeVar("S")
T = TypeVar("T")


def _for_a_worker(f: Callable[[S], T]) -> Callable[[S], T]:
    """With the settings of the present thread."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def call(item: S) -> T:
        become_worker()
        with jax.enable_x64(x64), jax.default_device(device):
            return f(item)

    return call


@contextlib.contextmanager
def _pool_of(threads: int) -> Iterator[ThreadPoolExecutor]:
    """After Ctrl-C this is left at once, and the threads end at their next compiled call."""
    workers: list[threading.Thread] = []
    pool = ThreadPoolExecutor(threads, initializer=lambda: workers.append(threading.current_thread()))
    try:
        yield pool
    except KeyboardInterrupt:
        _interrupts.abandon(workers)
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def parallel_map(f: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`map`, with a thread for each core. Nested, it is plain `map`."""
    items = list(items)
    if len(items) < 2 or is_worker():
        return list(map(f, items))
    with _pool_of(min(cores(), len(items))) as pool:
        return list(pool.map(_for_a_worker(f), items))


def map_behind(f: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`map`, in order and on another thread, while this one makes the next item. Nested, it is plain `map`."""
    if cores() == 1 or is_worker():
        return list(map(f, items))
    with _pool_of(1) as pool:
        calls: list[Future[T]] = []
        for item in items:
            if calls:
                calls[-1].result()  # so that the items do not pile up
            calls.append(pool.submit(_for_a_worker(f), item))
        return [call.result() for call in calls]


def outside_any_trace(task: Callable[[], T]) -> T:
    """Run a task on the host with JAX's default settings, even while a function is being traced.

    Traces and local settings belong to a thread, so a new thread has none.
    """

    def call() -> T:
        with jax.enable_x64(False):
            return task()

    with _pool_of(1) as pool:
        return pool.submit(call).result()


def once(f: Callable[[S], T]) -> Callable[[S], T]:
    """`functools.cache`, but threads that ask at the same time wait for one of them."""
    lock = threading.Lock()
    cached = functools.cache(f)

    def call(argument: S) -> T:
        with lock:
            return cached(argument)

    return call
