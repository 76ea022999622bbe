"""Calling compiled code from the host, with NumPy arrays in and out."""

import contextlib
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxalign._runtime import _cache, _executables, _native

# Each array that goes to a device costs tens of microseconds, so those of up to this size go together.
_SMALL = 4096


def _compiler_options() -> dict[str, Any]:
    """On a CPU the kernel does the heavy work, and what XLA compiles around it should above all compile quickly."""
    if jax.default_backend() != "cpu":
        return {}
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


class Program:
    """`f(options, *arrays)`, compiled once for each signature however many threads ask.

    The options are static. With the cache on they also name the program on disk, so their `repr` must say all.
    """

    def __init__(self, f: Callable[..., PyTree]) -> None:
        self._f = f
        self._compiled: dict[Hashable, Callable[[list[np.ndarray]], PyTree]] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, options: Hashable, *arrays: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten(arrays)
        leaves = list(map(np.asarray, leaves))
        types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        signature = (options, structure, types, jax.enable_x64.value, _native.engine(jax.default_backend()))
        # A mesh that the caller has set is for the caller's own arrays.
        with contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else jax.set_mesh(None):
            if signature not in self._compiled:
                with self._locks.setdefault(signature, threading.Lock()):
                    if signature not in self._compiled:
                        self._compiled[signature] = self._prepare(signature, options, structure, leaves)
            return self._compiled[signature](leaves)

    def _prepare(
        self, signature: Hashable, options: Hashable, structure: jax.tree_util.PyTreeDef, leaves: list[np.ndarray]
    ) -> Callable[[list[np.ndarray]], PyTree]:
        bundles = _bundles(leaves)
        shapes = [leaf.shape for leaf in leaves]

        def program(*joined: jax.Array) -> PyTree:
            parts: dict[int, jax.Array] = {}
            for bundle, array in zip(bundles, joined):
                stops = np.cumsum([np.prod(shapes[place], dtype=int) for place in bundle])
                parts.update(zip(bundle, [array] if len(bundle) == 1 else jax.numpy.split(array, stops[:-1])))
            arrays = [parts[place].reshape(shape) for place, shape in enumerate(shapes)]
            return self._f(options, *jax.tree.unflatten(structure, arrays))

        program.__name__ = self._f.__name__
        key = repr((self._f.__module__, self._f.__name__, signature, _executables.machine())) if _cache.is_on() else ""
        run = _executables.loaded(_cache.read(key))
        if run is None:
            lowered = jax.jit(program, keep_unused=True).lower(*(_joined(leaves, bundle) for bundle in bundles))
            run = lowered.compile(_compiler_options())
            if _cache.is_on() and (stored := _executables.serialized(run)):
                _cache.write(key, stored)
        return lambda leaves: jax.tree.map(np.asarray, run(*(_joined(leaves, bundle) for bundle in bundles)))
