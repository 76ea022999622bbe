"""What `jaxalign --version` says of GPUs. It asks NVIDIA's driver and not JAX, so it is quick and takes no memory."""

import collections
import ctypes
import importlib.util

from jaxalign._runtime import _native
from jaxalign._runtime.gpu import _nvrtc

DRIVER = "libcuda.so.1"
_LONGEST_NAME = 256


def _names() -> list[str]:
    try:
        driver = ctypes.CDLL(DRIVER)
    except OSError:
        return []
    count, device, name = ctypes.c_int(), ctypes.c_int(), ctypes.create_string_buffer(_LONGEST_NAME)
    if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)):
        return []
    names = []
    for number in range(count.value):
        driver.cuDeviceGet(ctypes.byref(device), number)
        driver.cuDeviceGetName(name, _LONGEST_NAME, device)
        names.append(name.value.decode(errors="replace"))
    return names


def _engine() -> str:
    if not any(importlib.util.find_spec(f"jax_cuda{release}_plugin") for release in (12, 13)):
        return 'not used, since JAX\'s build for CUDA is missing; pip install ".[cuda]" brings it'
    if _native.engine("gpu") != _native.CUDA:
        return "engine: scan, since the environment asks for it"
    try:
        _native.launcher()
        return f"engine: cuda, with NVRTC {_nvrtc.version()}"
    except OSError as error:
        return f"engine: scan, since {error}"


def description() -> str:
    counts = collections.Counter(_names())
    found = ", ".join(name if count == 1 else f"{count} x {name}" for name, count in counts.items())
    return f"{found} ({_engine()})" if found else "none found"
