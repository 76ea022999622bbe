"""Where compiled code runs: which kind of device, how many of them, and on how many hosts.

Code that runs on the host sends its work to the CPU even if JAX has an accelerator, since most of that work is serial.
Only large batches go to a GPU, and `pairwise/_placement.py` says which.
"""

import contextlib
import json
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxalign._runtime import _native
from jaxalign._runtime._errors import ClusterError

Items = TypeVar("Items", bound=list[Any] | np.ndarray)


def platform() -> str:
    """To which JAX now sends new work, such as "cpu" or "gpu"."""
    chosen = jax.default_device.value
    return jax.default_backend() if chosen is None else str(getattr(chosen, "platform", chosen))


def host_platform() -> str:
    """The CPU, unless JAX_PLATFORMS leaves it out."""
    allowed = jax.config.jax_platforms  # type: ignore[attr-defined]
    return "cpu" if not allowed or "cpu" in allowed.split(",") else jax.default_backend()


def on_the_host() -> contextlib.AbstractContextManager[Any]:
    """Within this, new work goes to the host's platform."""
    return contextlib.nullcontext() if platform() == host_platform() else jax.default_device(host_platform())


def local_devices(of_platform: str) -> list[jax.Device]:
    return jax.local_devices(backend=None if of_platform == jax.default_backend() else of_platform)


def runs_the_scan() -> bool:
    """Whether the host's recursions run without the C++ kernel. The scan spends time on padding."""
    return host_platform() != "cpu" or _native.engine("cpu") == _native.SCAN


def expect_cells(cells: float) -> None:
    """Before a job on the host: says why, if it will be slow for want of the kernel."""
    if host_platform() == "cpu":
        _native.explain_if_slow(cells)


def local_mesh() -> jax.sharding.Mesh:
    """Of the devices to which new work now goes."""
    return jax.sharding.Mesh(np.array(local_devices(platform())), ("rows",))


def from_all_hosts(array: ArrayLike) -> np.ndarray:
    """Each process's array, along a new first axis. All must call this, in the same order."""
    from jax.experimental import multihost_utils

    try:
        with jax.enable_x64(True):
            return np.asarray(multihost_utils.process_allgather(np.asarray(array)))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        cause = str(error).partition("\n")[0][:120]
        raise ClusterError(f"lost contact with another process of the cluster ({cause})") from None


def gathered(value: object) -> list[Any]:
    """Each process's value, which must be fit for JSON. All must call this, in the same order."""
    if jax.process_count() == 1:
        return [value]
    data = json.dumps(value).encode()
    padded = data.ljust(from_all_hosts(len(data)).max())
    return [json.loads(row.tobytes()) for row in from_all_hosts(np.frombuffer(padded, np.uint8))]


def own_share(items: Items) -> Items:
    return cast(Items, items[jax.process_index() :: jax.process_count()])
