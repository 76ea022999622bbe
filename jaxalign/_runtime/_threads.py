"""How many threads compute at once. This needs no JAX, since a limit must be set before JAX and NumPy start."""

import os

_limit: int | None = None

_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_XLA_VARIABLE = "PJRT_NPROC"


def cores() -> int:
    """The number of cores that this process may keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, _limit or allowed)


def is_limited() -> bool:
    return _limit is not None


def limit_threads(count: int) -> None:
    """Jobs are shared among `count` workers, so the libraries beneath each worker get no threads to add to them.

    The kernel borrows XLA's threads. The process is not pinned to cores, since several runs might pick the same ones.
    """
    global _limit
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
    if count < cores():
        _limit = count
        os.environ[_XLA_VARIABLE] = "1"
