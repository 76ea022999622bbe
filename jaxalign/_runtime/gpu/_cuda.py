"""Compiling the GPU's kernel for a kind of device, and handing its launcher to XLA."""

import abc
import dataclasses
import functools
from pathlib import Path
from typing import ClassVar

import jax

from jaxalign._runtime import _cache, _native
from jaxalign._runtime.gpu import _gpus_found, _nvrtc

TARGET = _native.target_name(_native.CUDA)

_WITHOUT_A_DEVICE = "90"  # A program that is compiled ahead of time, on a machine without a GPU, is for an H100.
# Every function is for the device. Only the sums that the source asks for are fused, so all devices round alike.
_OPTIONS = (
    "--std=c++17",
    "--device-as-default-execution-space",
    "--fmad=false",
    "--ftz=false",
    "--ptxas-options=--verbose",
)


@functools.cache
def sources() -> dict[str, str]:
    """The kernel's files, by the names under which they are included. They are installed beside the launcher."""
    folder = Path(_native.launcher()._name).with_name("cuda")
    return {f"cuda/{path.name}": path.read_text("utf-8") for path in sorted(folder.iterdir())}


class Toolchain(abc.ABC):
    """What makes a kernel from the sources and runs it. Its `repr` names all that a kernel depends on."""

    platform: ClassVar[str]  # XLA's
    handler: ClassVar[str]  # of the launcher, for that platform

    @property
    @abc.abstractmethod
    def driver(self) -> str:
        """The name of its shared library."""

    @abc.abstractmethod
    def image(self, variant: str) -> bytes:
        """What the driver loads, from the text of variant.h."""

    @abc.abstractmethod
    def device(self) -> jax.Device | None:
        """On which a kernel can be tried."""


@dataclasses.dataclass(frozen=True)
class Nvrtc(Toolchain):
    architecture: str  # such as "90"
    version: str = dataclasses.field(default_factory=_nvrtc.version)
    platform: ClassVar = "CUDA"
    handler: ClassVar = "jaxalign_launch"

    @property
    def driver(self) -> str:
        return _gpus_found.DRIVER

    def compiled(self, variant: str) -> _nvrtc.Compiled:
        options = [*_OPTIONS, f"--gpu-architecture=sm_{self.architecture}"]
        return _nvrtc.compiled(sources()["cuda/kernel.cu"], sources() | {"variant.h": variant}, options)

    def image(self, variant: str) -> bytes:
        return _cubin(self, variant)

    def device(self) -> jax.Device | None:
        return next(iter(_gpus()), None)


@functools.cache
def _cubin(nvrtc: Nvrtc, variant: str) -> bytes:
    return _cache.cached(repr((nvrtc, sources(), variant)), lambda: nvrtc.compiled(variant).cubin, even_if_off=True)


def _gpus() -> list[jax.Device]:
    return jax.local_devices() if jax.default_backend() == "gpu" else []


def _for_the_gpus() -> Toolchain:
    """Raises `OSError` if there can be none."""
    capabilities = {str(getattr(device, "compute_capability", "none")) for device in _gpus()} or {_WITHOUT_A_DEVICE}
    if len(capabilities) > 1:
        raise OSError("the GPUs are of several kinds; choose those of one kind with CUDA_VISIBLE_DEVICES")
    return Nvrtc(capabilities.pop().replace(".", ""))


@functools.cache
def toolchain(platform: str) -> Toolchain:
    """For "gpu", or for "cpu" if a GPU is emulated there. XLA then knows the launcher."""
    found = _native.emulation if platform == "cpu" else _for_the_gpus()
    assert isinstance(found, Toolchain)
    handler = getattr(_native.launcher(), found.handler)
    jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(handler), platform=found.platform)
    return found
