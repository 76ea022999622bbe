"""Whether the GPU's kernel can be used. At its first use on a kind of device, it must give the scan's numbers."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxalign._runtime import _cache, _devices, _native
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign._runtime._parallel import once, outside_any_trace
from jaxalign._runtime.gpu import _cuda
from jaxalign.dp._emissions import Table
from jaxalign.dp._lattice import Lattice, Move
from jaxalign.dp.cuda import _tasks
from jaxalign.dp.scan import _scan_sums

_WANTED = (0,)
_TOLERANCE = 1e-3


def _small_case() -> Lattice:
    """The last pair's gaps are so rare that it needs float64."""
    rng = np.random.default_rng(0)

    def pair(n: int, m: int, opening: float) -> Lattice:
        transitions = np.where(np.arange(3) == 0, 1, opening)[None] * rng.uniform(0.2, 1, (3, 3))
        arrays = rng.uniform(0.2, 3, (4, 4)), rng.integers(4, size=70), rng.integers(4, size=50)
        table = Table(*map(jnp.asarray, arrays))
        return Lattice(tuple(Move), transitions, (table, None, None), lengths=(n, m))

    return jax.tree.map(lambda *rows: np.stack(rows), pair(70, 50, 0.1), pair(33, 41, 0.5), pair(20, 21, 1e-15))


def _try(toolchain: _cuda.Toolchain, device: jax.Device) -> bytes:
    """Raises `RuntimeError` if the kernel is wrong."""
    with _devices.on_the_host():
        lattices = _small_case()
        expected = jax.jit(jax.vmap(functools.partial(_scan_sums.partials, _WANTED)))(lattices)
    compute = functools.partial(_tasks.partials.compute, toolchain, _tasks.partials.variant(_WANTED, lattices), _WANTED)
    is_done, found = jax.jit(compute)(jax.device_put(lattices, device))
    both = zip(jax.tree.leaves(found), jax.tree.leaves(expected))
    if not np.all(is_done) or not all(np.allclose(own, right, _TOLERANCE, _TOLERANCE) for own, right in both):
        raise RuntimeError("it differs from the scan on a small case")
    return b"right"


def _toolchain_or_fault(platform: str) -> _cuda.Toolchain | str:
    """The toolchain, or else why its kernel cannot be used."""
    try:
        toolchain = _cuda.toolchain(platform)
        if device := toolchain.device():
            key = repr(("trial", toolchain, device.device_kind, device.client.platform_version, _cuda.sources()))
            _cache.cached(key, lambda: outside_any_trace(lambda: _try(toolchain, device)), even_if_off=True)
    except (OSError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        if not _native.insists_on_cuda():
            log.warning("the GPU's kernel is not used, and the slower scan takes its place, since %s", cause)
        return cause
    return toolchain


_tried = once(_toolchain_or_fault)


def usable_toolchain(platform: str) -> _cuda.Toolchain | None:
    """None if the scan must run on this one of JAX's platforms. If that is for a fault, one warning has named it."""
    if _native.engine(platform) != _native.CUDA:
        return None
    found = _tried(platform)
    if isinstance(found, str) and _native.insists_on_cuda():
        raise InputError(f"JAXALIGN_ENGINE is 'cuda', but {found}")
    return None if isinstance(found, str) else found
