"""Where compiled code runs: which kind of device, how many of them, and on how many hosts."""

import json
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxalign._runtime import _native
from jaxalign._runtime._errors import ClusterError

Items = TypeVar("Items", bound=list[Any] | np.ndarray)


def runs_the_scan() -> bool:
    """Whether the recursions run as `lax.scan`, which unlike the kernel spends time on padding."""
    return _native.engine(jax.default_backend()) == _native.SCAN


def expect_cells(cells: float) -> None:
    """Before a job on the host: says why, if it will be slow for want of the kernel."""
    if jax.default_backend() == "cpu":
        _native.explain_if_slow(cells)


def local_mesh() -> jax.sharding.Mesh:
    return jax.sharding.Mesh(np.array(jax.local_devices()), ("rows",))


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
