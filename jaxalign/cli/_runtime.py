"""The JAX settings of the command line. The library itself changes none."""

import os
import warnings

import jax

from jaxalign import _cache
from jaxalign.models._chops import LongIndel

# Below this many cells in all, compiling well would take longer than the whole job.
_SMALL_JOB = 60_000


def start() -> None:
    jax.config.update("jax_enable_x64", True)
    if (folder := _cache.turn_on()) and os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # A damaged or unwritable entry is only compiled again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def expect(cells: float, indel: object, search: str = "gradient") -> None:
    """Say how large the job is, before anything is compiled."""
    is_small = cells < _SMALL_JOB and search != "grid" and not isinstance(indel, LongIndel)
    jax.config.update("jax_disable_most_optimizations", is_small)
