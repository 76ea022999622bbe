"""Loads the C++ kernel, and decides which engine runs. This needs no JAX, so that `jaxalign --version` is quick."""

import ctypes
import functools
import importlib.util
import os
from pathlib import Path

from jaxalign._runtime import _interrupts
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log

SCAN = "scan"
CUDA = "cuda"
_INSTRUCTION_SETS = ("avx512", "avx2", "baseline")  # the best first
_SLOW_CELLS = 2e6  # beyond which the scan takes seconds on a CPU

# A `_cuda.Toolchain` that runs the GPU's kernel on the CPU. Only the tests have one.
emulation: object = None


def target_name(instruction_set: str) -> str:
    """The kernel's name among XLA's custom calls."""
    return f"jaxalign_{instruction_set}"


def library_path(instruction_set: str) -> Path | None:
    found = importlib.util.find_spec(f"jaxalign._native_{instruction_set}")
    return Path(found.origin) if found and found.origin else None


@functools.cache
def library(instruction_set: str) -> ctypes.CDLL:
    """Raises `OSError` if it was not built, or cannot be loaded."""
    path = library_path(instruction_set)
    if path is None:
        raise OSError("the C++ kernel was not built; install a C++17 compiler, and then jaxalign again")
    loaded = ctypes.CDLL(str(path))
    _interrupts.watch(loaded)
    loaded.jaxalign_supports.restype = ctypes.c_bool
    return loaded


@functools.cache
def instruction_sets() -> tuple[str, ...]:
    """Those that were built and that this processor has, the best first."""
    try:
        supports = library("baseline").jaxalign_supports
    except OSError:
        return ()
    return tuple(name for name in _INSTRUCTION_SETS if library_path(name) and supports(name.encode()))


@functools.cache
def launcher() -> ctypes.CDLL:
    """That of the GPU's kernel. Raises `OSError` if it was not built."""
    path = library_path(CUDA)
    if path is None:
        raise OSError("the GPU kernel's launcher was not built; install a C++17 compiler, and then jaxalign again")
    return ctypes.CDLL(str(path))


def _asked_for() -> str | None:
    return SCAN if os.environ.get("JAXALIGN_AS_ACCELERATOR") else os.environ.get("JAXALIGN_ENGINE")


def insists_on_cuda() -> bool:
    """Whether it is an error if the GPU's kernel cannot be used."""
    return _asked_for() == CUDA


def engine(platform: str) -> str:
    """What computes the recursions on one of JAX's platforms: `SCAN`, `CUDA`, or the kernel for an instruction set."""
    asked, on_a_cpu = _asked_for(), (*instruction_sets(), SCAN)
    if asked and asked not in (*on_a_cpu, CUDA):
        raise InputError(f"JAXALIGN_ENGINE is {asked!r}, but here it can only be {', '.join(on_a_cpu)} or {CUDA}")
    if platform != "cpu":
        return CUDA if platform == "gpu" and asked != SCAN else SCAN
    return asked if asked and (asked != CUDA or emulation) else on_a_cpu[0]


def why_no_kernel() -> str | None:
    try:
        library("baseline")
    except OSError as error:
        return str(error)
    return None


def explain_if_slow(cells: float) -> None:
    """For a job of this many cells on a CPU."""
    if cells > _SLOW_CELLS:
        _explain_once()


@functools.cache
def _explain_once() -> None:
    if reason := why_no_kernel():
        log.warning("this is many times slower than it could be, since %s", reason)


def describe_engine() -> str:
    """For a CPU."""
    name = engine("cpu")
    if name != SCAN:
        return f"native, {name}"
    return f"scan, since {why_no_kernel() or 'the environment asks for it'}"
