import gc

import jax
import pytest
from engines import on_the_scan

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
    if jax.__version_info__ < (0, 11):
        use_xlas_older_emitters()


def use_xlas_older_emitters():
    """They compile faster, as does a module in one piece. XLA reads its flags once, so the processes that tests start
    keep a user's settings.
    """
    with pytest.MonkeyPatch.context() as patch:
        flags = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
        patch.setenv("XLA_FLAGS", f"{flags} --xla_cpu_multi_thread_eigen=false", prepend=" ")
        jax.jit(lambda x: x + 1)(0)


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    return request.param


@pytest.fixture(scope="module", params=["native", "scan"])
def engine(request):
    """Runs a module's tests on each engine in turn."""
    if request.param == "native":
        assert _native.instruction_sets(), _native.why_no_kernel()
        yield "native"
    else:
        with on_the_scan():
            yield "scan"
