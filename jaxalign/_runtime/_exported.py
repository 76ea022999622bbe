"""Traced programs as bytes, for the cache.

JAX's own cache saves only the compiling, which is half of the wait: a program must still be traced and lowered to find
its entry. `jax.export` saves that other half. It is given a flat list of results, and one line of JSON before the
program holds their structure, so that no class has to be registered with JAX.
"""

import json
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jaxtyping import PyTree

from jaxalign._runtime import _native

_thread = threading.local()


def is_for_the_cache() -> bool:
    """Whether this thread is exporting a program that only jaxalign will run, and that may so call the kernel."""
    return getattr(_thread, "is_for_the_cache", False)


def _described(tree: PyTree) -> PyTree:
    """Results are arrays or None, in lists, tuples and the package's own named tuples."""
    kind = type(tree)
    if kind in (list, tuple) or (isinstance(tree, tuple) and kind.__module__.startswith("jaxalign.")):
        return [kind.__module__, kind.__name__, list(map(_described, tree))]
    if tree is None or kind is int:
        return tree
    raise TypeError(f"a {kind.__name__} cannot be stored")


def _rebuilt(description: PyTree, leaves: Iterator[jax.Array]) -> PyTree:
    if not isinstance(description, list):
        return None if description is None else next(leaves)
    module, name, children = description
    parts = [_rebuilt(child, leaves) for child in children]
    if module.startswith("jaxalign."):
        return getattr(sys.modules[module], name)._make(parts)
    return parts if name == "list" else tuple(parts)


def serialized(f: Callable[..., PyTree], arrays: Sequence[np.ndarray]) -> bytes:
    """For a CPU. Raises if `f` cannot be stored, as when it calls back to Python or runs on several devices."""
    descriptions = []

    def flat(*arrays: jax.Array) -> list[jax.Array]:
        results = f(*arrays)
        descriptions.append(_described(jax.tree.map(lambda _: 0, results)))
        return jax.tree.leaves(results)

    # JAX refuses a custom call that might change. The cache's entries are used only with the kernel that made them.
    kernels = map(_native.target_name, _native.instruction_sets())
    allowed = [jax.export.DisabledSafetyCheck.custom_call(name) for name in kernels]
    _thread.is_for_the_cache = True
    try:
        exported = jax.export.export(jax.jit(flat), platforms=["cpu"], disabled_checks=allowed)(*arrays)
    finally:
        _thread.is_for_the_cache = False
    if exported.nr_devices > 1:
        raise ValueError("a program for several devices cannot be stored")
    return json.dumps(descriptions[0]).encode() + b"\n" + exported.serialize()


def loaded(stored: bytes) -> Callable[..., PyTree]:
    """A function to give to `jax.jit`."""
    header, _, code = stored.partition(b"\n")
    description = json.loads(header)
    exported = jax.export.deserialize(bytearray(code))
    return lambda *arrays: _rebuilt(description, iter(exported.call(*arrays)))
