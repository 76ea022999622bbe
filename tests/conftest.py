import gc

import jax
import pytest

from jaxalign._runtime import _native

gc.set_threshold(100_000)  # tracing makes many objects
jax.config.update("jax_enable_x64", True)
# Compiling is most of the cost.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


def pytest_addoption(parser):
    parser.addoption("--replay", action="append", metavar="COMMAND", help="see tests/dp/test_engines.py")


def pytest_configure(config):
    # Most of the tests' time goes to compiling, and the workers share much of it.
    jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("compiled")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The scan compiles anew for each of the contract's models, so a quick run gives it two of them."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        is_quick = parameters.get("case") in (None, ("cumulative", "native"), ("tkf92", "native"))
        if parameters.get("engine") == "scan" and not is_quick:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    return request.param


@pytest.fixture(scope="module", params=["native", "scan"])
def engine(request):
    """Runs a module's tests on each engine in turn."""
    if request.param == "native":
        assert _native.instruction_sets(), _native.why_no_kernel()
        yield
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXALIGN_ENGINE", "scan")
        jax.clear_caches()
        yield
    jax.clear_caches()
