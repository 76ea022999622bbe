"""Calling compiled code from the host, with NumPy arrays in and out.

The cache and XLA's options only save time. Whatever goes wrong with either, a plain `jax.jit` gives the answer.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxalign._runtime import _cache, _devices, _exported, _interrupts, _memory, _native

# Each array that goes to a device costs tens of microseconds, so those of up to this size go together.
_SMALL = 4096
# Our matrices are small. Tuning a product for each takes seconds, and XLA finds no tiles at all for some in float64.
OPTIONS_FOR_A_GPU = {"xla_gpu_enable_triton_gemm": False}
# Each thread would otherwise have a batch in the memory of the GPU.
_ONE_AT_A_TIME = threading.Lock()


def _compiler_options() -> dict[str, Any]:
    """The kernel does the heavy work, and what XLA compiles around it should above all compile quickly."""
    if _devices.platform() != "cpu":
        return OPTIONS_FOR_A_GPU
    options = {"xla_backend_optimization_level": 1, "xla_cpu_prefer_vector_width": 512}
    if jax.__version_info__ < (0, 11):  # which still has the older emitters: small programs compile three times as fast
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def _bundles(leaves: list[np.ndarray]) -> list[list[int]]:
    """The places of the leaves that go together: the small ones of each type, and each large one by itself."""
    bundles: dict[Hashable, list[int]] = {}
    for place, leaf in enumerate(leaves):
        bundles.setdefault(leaf.dtype if leaf.size <= _SMALL else place, []).append(place)
    return list(bundles.values())


def _joined(leaves: list[np.ndarray], bundle: list[int]) -> np.ndarray:
    return leaves[bundle[0]] if len(bundle) == 1 else np.concatenate([leaves[place] for place in bundle], axis=None)


@contextlib.contextmanager
def _attempt() -> Iterator[None]:
    """After an error, go on to the next way. A lack of memory is final: XLA may hang if it is asked again."""
    try:
        yield
    except Exception as error:
        if _memory.is_lack_of_memory(error):
            raise


def _compiled(f: Callable[..., PyTree], arrays: list[np.ndarray]) -> Callable[..., PyTree]:
    lowered = jax.jit(f).lower(*arrays)
    with _attempt():  # XLA's options come and go between its releases
        return lowered.compile(_compiler_options())
    return lowered.compile()


def _through_the_cache(f: Callable[..., PyTree], arrays: list[np.ndarray], key: str) -> Callable[..., PyTree]:
    """The first run compiles what it has stored, and not `f`, so that later runs find that in JAX's cache."""

    def from_bytes(stored: bytes) -> Callable[..., PyTree]:
        loaded = _exported.loaded(stored)
        loaded.__name__ = f.__name__
        return _compiled(loaded, arrays)

    if stored := _cache.read(key):
        with _attempt():
            return from_bytes(stored)
    with _attempt():
        stored = _exported.serialized(f, arrays)
        run = from_bytes(stored)
        _cache.write(key, stored)
        return run
    return _compiled(f, arrays)


def _surroundings() -> tuple[object, ...]:
    """What can change a traced program, apart from the code and the arguments."""
    settings = [item for item in os.environ.items() if item[0].startswith(("JAX_", "JAXALIGN_", "EQX_"))]
    harmless = "JAXALIGN_CACHE", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK"
    return len(_devices.local_devices("cpu")), sorted(s for s in settings if s[0] not in harmless)


class _Prepared:
    """A function of a list of arrays, compiled for their shapes and types. With a `key` it is kept on disk."""

    def __init__(self, f: Callable[[list[jax.Array]], PyTree], name: str, leaves: list[np.ndarray], key: str) -> None:
        self._bundles = bundles = _bundles(leaves)
        shapes = [leaf.shape for leaf in leaves]

        def program(*joined: jax.Array) -> PyTree:
            parts: dict[int, jax.Array] = {}
            for bundle, array in zip(bundles, joined):
                stops = np.cumsum([np.prod(shapes[place], dtype=int) for place in bundle])
                parts.update(zip(bundle, [array] if len(bundle) == 1 else jax.numpy.split(array, stops[:-1])))
            return f([parts[place].reshape(shape) for place, shape in enumerate(shapes)])

        program.__name__ = name
        arrays = [_joined(leaves, bundle) for bundle in bundles]
        self._plain = jax.jit(program)
        self._run = _through_the_cache(program, arrays, key) if key else _compiled(program, arrays)

    def __call__(self, leaves: list[np.ndarray]) -> PyTree:
        arrays = [_joined(leaves, bundle) for bundle in self._bundles]
        try:
            return jax.tree.map(np.asarray, self._run(*arrays))
        except Exception as error:
            failure = error  # looked at below, so that Ctrl-C is raised with no error behind it
        if _memory.is_lack_of_memory(failure):
            raise failure
        _interrupts.stop_if_abandoned()
        results = jax.tree.map(np.asarray, self._plain(*arrays))
        self._run = self._plain
        return results


class Program:
    """`f(options, *arrays)`, compiled once for each signature however many threads ask.

    A call runs on the CPU, whatever else JAX has. The options are static. With the cache on they also name the program
    on disk, so their `repr` must say all.
    """

    def __init__(self, f: Callable[..., PyTree]) -> None:
        self._f = f
        self._compiled: dict[Hashable, _Prepared] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, options: Hashable, *arrays: PyTree) -> PyTree:
        with _devices.on_the_host():
            return self._run(options, arrays)

    def on_the_gpu(self, options: Hashable, *arrays: PyTree) -> PyTree:
        with _ONE_AT_A_TIME:
            return self._run(options, arrays)

    def _run(self, options: Hashable, arrays: tuple[PyTree, ...]) -> PyTree:
        _interrupts.stop_if_abandoned()
        leaves, structure = jax.tree.flatten(arrays)
        leaves = list(map(np.asarray, leaves))
        types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        platform = _devices.platform()
        signature = (options, structure, types, jax.enable_x64.value, platform, _native.engine(platform))
        # A mesh that the caller has set is for the caller's own arrays, and `disable_jit` for the caller's own code.
        no_mesh = contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None)
        with no_mesh, jax.disable_jit(False):
            if signature not in self._compiled:
                with self._locks.setdefault(signature, threading.Lock()):
                    if signature not in self._compiled:
                        self._compiled[signature] = self._prepare(signature, options, structure, leaves)
            return self._compiled[signature](leaves)

    def _prepare(
        self, signature: Hashable, options: Hashable, structure: jax.tree_util.PyTreeDef, leaves: list[np.ndarray]
    ) -> _Prepared:
        def of_leaves(leaves: list[jax.Array]) -> PyTree:
            return self._f(options, *jax.tree.unflatten(structure, leaves))

        # A program for a GPU is traced in every run, since that is when its kernel is loaded and checked.
        is_kept = _cache.is_on() and _devices.platform() == "cpu"
        key = repr((self._f.__module__, self._f.__name__, signature, _surroundings())) if is_kept else ""
        return _Prepared(of_leaves, self._f.__name__, leaves, key)
