import gc

import jax
import pytest

gc.set_threshold(100_000)  # tracing makes many objects
jax.config.update("jax_enable_x64", True)
# Compiling is most of the cost. tests/dp/test_sweep.py turns the optimiser back on.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


def pytest_configure(config):
    # Most of the tests' time goes to compiling, and the workers share much of it.
    jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("compiled")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    return request.param
