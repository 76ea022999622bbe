import jax
import pytest
from emulation import on_the_gpus_kernel

from jaxalign._runtime._parallel import once
from jaxalign._runtime.gpu import _cuda
from jaxalign.dp.cuda import _trial


@pytest.fixture
def toolchain():
    with on_the_gpus_kernel():
        yield _trial.usable_toolchain(jax.default_backend())


@pytest.fixture
def untried(monkeypatch, tmp_path):
    """As in a new process on a new machine."""
    monkeypatch.setenv("JAXALIGN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(_trial, "_tried", once(_trial._toolchain_or_fault))
    _cuda.toolchain.cache_clear()
    jax.clear_caches()
    yield
    _cuda.toolchain.cache_clear()
    jax.clear_caches()
