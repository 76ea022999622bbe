"""Where compiled code runs: which kind of device, how many of them, and on how many hosts."""

import os
from typing import Any

import jax
import numpy as np

from jaxalign._errors import ClusterError


def as_accelerator() -> bool:
    """Whether to build programs for a GPU or TPU. The variable asks for those on a CPU, to test or to export them."""
    return jax.default_backend() != "cpu" or bool(os.environ.get("JAXALIGN_AS_ACCELERATOR"))


def in_a_hurry() -> bool:
    """Whether the job is so small that programs should be quick to compile, not to run."""
    return bool(jax.config.read("jax_disable_most_optimizations"))


def without_hints() -> bool:
    """Whether to leave out the hints to XLA's CPU compiler."""
    return bool(os.environ.get("JAXALIGN_NO_HINTS")) or as_accelerator()


def local_mesh() -> jax.sharding.Mesh:
    return jax.sharding.Mesh(np.array(jax.local_devices()), ("rows",))


def rows_per_call(rows: int, on_a_cpu: int) -> int:
    """For a job of this many rows: a power of two for each device of this host."""
    devices = jax.local_device_count()
    if rows == 1:
        return 1
    each = min(256, 1 << (-(-rows // devices) - 1).bit_length()) if as_accelerator() else on_a_cpu
    return devices * each


def from_all_hosts(array: Any) -> np.ndarray:
    """Each process's array, along a new first axis. All must call this, in the same order."""
    from jax.experimental import multihost_utils

    try:
        with jax.enable_x64(True):
            return np.asarray(multihost_utils.process_allgather(np.asarray(array)))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        cause = str(error).partition("\n")[0][:120]
        raise ClusterError(f"lost contact with another process of the cluster ({cause})") from None


def own_share(items: Any) -> Any:
    return items[jax.process_index() :: jax.process_count()]
