"""Compiled programs as bytes, for the cache.

JAX's own cache saves only the compiling, which is half of the wait: a program must still be traced and lowered to find
its entry. Its other way of storing a program is a pickle. So the executable is stored as XLA gives it, after one line
of JSON for the structure of its results. jaxlib promises no stable interface to this. If that changes, nothing is kept.
"""

import functools
import json
import os
import platform
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np
from jaxtyping import PyTree

_CHANGED_INTERFACE = (AttributeError, TypeError, jax.errors.JaxRuntimeError)


@functools.cache
def machine() -> tuple[str, ...]:
    """What an executable is made for. Machines of several kinds may share a home folder."""
    try:
        with Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), platform.node())
    except OSError:
        features = platform.node()
    device = jax.local_devices()[0]
    devices = f"{jax.local_device_count()} of {device.device_kind}, from {device.id}"
    return features, devices, device.client.platform_version, os.environ.get("XLA_FLAGS", "")


def _described(tree: PyTree) -> PyTree:
    """Results are arrays or None, in lists, tuples and the package's own named tuples."""
    if isinstance(tree, list | tuple):
        return [type(tree).__module__, type(tree).__name__, list(map(_described, tree))]
    if tree is None or isinstance(tree, int):
        return tree
    raise TypeError(f"a {type(tree).__name__} cannot be stored")


def _rebuilt(description: PyTree, leaves: Iterator[jax.Array | int]) -> PyTree:
    if not isinstance(description, list):
        return None if description is None else next(leaves)
    module, name, children = description
    parts = [_rebuilt(child, leaves) for child in children]
    if module.startswith("jaxalign."):
        return getattr(sys.modules[module], name)._make(parts)
    return parts if name == "list" else tuple(parts)


def serialized(compiled: jax.stages.Compiled) -> bytes | None:
    """None for a program that runs on several devices."""
    try:
        executable = compiled.runtime_executable()
        if executable is None or len(executable.local_devices()) > 1:
            return None
        results = jax.tree.map(lambda _: 0, compiled.out_info)
        return json.dumps(_described(results)).encode() + b"\n" + executable.serialize()
    except _CHANGED_INTERFACE:
        return None


def loaded(stored: bytes | None) -> Callable[..., PyTree] | None:
    if stored is None:
        return None
    header, _, code = stored.partition(b"\n")
    description = json.loads(header)
    device = jax.local_devices()[0]
    try:
        execute = device.client.deserialize_executable(code, [device], None).execute_sharded
    except _CHANGED_INTERFACE:
        return None

    def run(*arrays: np.ndarray) -> PyTree:
        results = execute(jax.device_put(list(arrays), device)).disassemble_into_single_device_arrays()
        return _rebuilt(description, (shards[0] for shards in results))

    return run
