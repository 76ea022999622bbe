"""Running code on the scan, where the kernel would otherwise do the work."""

import contextlib

import jax
import pytest

from jaxalign._runtime import _native

# Options of `jax.jit` for a scan that takes longer to run than to compile. The tests otherwise optimise nothing.
OPTIMISED = {"xla_backend_optimization_level": 1}


@contextlib.contextmanager
def on_the_engine(name):
    """JAX's caches are cleared on the way in and out, because what it has compiled keeps its engine."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXALIGN_ENGINE", name)
        assert _native.engine("cpu") == name
        jax.clear_caches()
        try:
            yield
        finally:
            jax.clear_caches()


def on_the_scan():
    return on_the_engine(_native.SCAN)
