"""NVIDIA's run-time compiler, which JAX's build for CUDA brings along. It needs no toolkit and no device."""

import ctypes
import functools
import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple


class Compiled(NamedTuple):
    cubin: bytes  # machine code and not PTX, which a driver that is older than the compiler would refuse
    log: str


def _loaded(name: str) -> ctypes.CDLL:
    packages = importlib.util.find_spec("nvidia")
    folders = (packages and packages.submodule_search_locations) or ()
    paths = sorted(path for folder in folders for path in Path(folder).glob(f"*/lib/{name}.so.*"))
    if not paths:
        raise OSError('NVRTC is missing; install jaxalign with its extra for CUDA, as pip install ".[cuda]"')
    return ctypes.CDLL(str(max(paths, key=lambda path: int(path.name.split(".")[2]))))


@functools.cache
def _library() -> ctypes.CDLL:
    """Raises `OSError` if it is not installed."""
    _loaded("libnvrtc-builtins")  # Release 13.0 does not find these by itself.
    return _loaded("libnvrtc")


def version() -> str:
    major, minor = ctypes.c_int(), ctypes.c_int()
    _library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return f"{major.value}.{minor.value}"


def _c_strings(texts: Sequence[str]) -> ctypes.Array[ctypes.c_char_p]:
    return (ctypes.c_char_p * len(texts))(*(text.encode() for text in texts))


def _output(program: ctypes.c_void_p, kind: str) -> bytes:
    size = ctypes.c_size_t()
    getattr(_library(), f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
    output = ctypes.create_string_buffer(size.value)
    getattr(_library(), f"nvrtcGet{kind}")(program, output)
    return output.raw


def compiled(source: str, headers: Mapping[str, str], options: Sequence[str]) -> Compiled:
    """`headers` are the texts of all the files that it includes, by name. Raises `RuntimeError` if it fails."""
    nvrtc, program = _library(), ctypes.c_void_p()
    texts, names = _c_strings(list(headers.values())), _c_strings(list(headers))
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", len(headers), texts, names)
    try:
        has_failed = nvrtc.nvrtcCompileProgram(program, len(options), _c_strings(options))
        log = _output(program, "ProgramLog").decode(errors="replace").rstrip("\0")
        if has_failed:
            raise RuntimeError(f"NVRTC {version()} failed: {log}")
        return Compiled(_output(program, "CUBIN"), log)
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
