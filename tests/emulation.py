"""The GPU's kernel on the CPU: the same source, built by the C++ compiler, behind the real launcher."""

import contextlib
import dataclasses
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path
from typing import ClassVar

import jax
import pytest

from jaxalign._runtime import _native
from jaxalign._runtime.gpu import _cuda

NATIVE = Path(__file__).parents[1] / "native"
BUILT = Path(__file__).parents[1] / "build/emulated"
FLAGS = ["-std=c++17", "-O1", "-shared", "-fPIC", "-ffp-contract=off", "-fvisibility=hidden", "-fno-gnu-unique"]
WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Werror", "-Wno-unknown-pragmas", "-Wno-maybe-uninitialized"]


def built(name, variant="", flags=()):
    """A shared library from a file of native/tools. It is kept for as long as its sources stay the same."""
    source = NATIVE / "tools" / name
    texts = [path.read_text() for path in (source, *sorted(NATIVE.glob("cuda/*")))]
    library = BUILT / f"{hashlib.sha256(repr((texts, variant, flags, FLAGS)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        BUILT.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=BUILT) as folder:
            Path(folder, "variant.h").write_text(variant)
            command = [os.environ.get("CXX", "c++"), *FLAGS, *WARNINGS, *flags, "-I", NATIVE, "-I", folder, source]
            subprocess.run([*command, "-o", f"{folder}/library"], check=True)
            os.replace(f"{folder}/library", library)
    return str(library)


@dataclasses.dataclass(frozen=True)
class Emulation(_cuda.Toolchain):
    platform: ClassVar = "cpu"
    handler: ClassVar = "jaxalign_launch_on_a_cpu"

    @property
    def driver(self):
        return built("emulated_driver.cc")

    def image(self, variant):
        return built("emulated_kernel.cc", variant).encode()

    def device(self):
        return jax.devices("cpu")[0]


def has_a_gpu():
    return jax.default_backend() == "gpu"


@contextlib.contextmanager
def on_the_gpus_kernel():
    """On the device if there is one, and else emulated. Its kernels are kept among the emulated ones."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXALIGN_CACHE", str(BUILT))
        patch.setenv("JAXALIGN_ENGINE", _native.CUDA)
        if not has_a_gpu():
            patch.setattr(_native, "emulation", Emulation())
        yield
