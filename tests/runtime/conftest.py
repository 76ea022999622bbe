import warnings

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

from jaxalign._runtime import _cache

SETTINGS = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The folder that `_cache.turn_on` will use. The other tests' settings come back afterwards."""
    before = {name: jax.config.values[name] for name in SETTINGS}
    monkeypatch.setattr(_cache, "_folder", None)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
    monkeypatch.setenv("JAXALIGN_CACHE", str(tmp_path / "cache"))
    compilation_cache.reset_cache()
    yield tmp_path / "cache"
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()
