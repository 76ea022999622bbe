"""Where each command's work goes, with a pretended GPU.

JAX is made to say that it has one. Work that is left there runs on the emulated kernel, and the rest on the CPU's.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from emulation import BUILT, Emulation, has_a_gpu

import jaxalign as ja
from jaxalign import cli
from jaxalign._runtime import _devices, _native
from jaxalign._runtime._program import Program
from jaxalign._runtime.gpu import _cuda
from jaxalign.cli import _options, _startup
from jaxalign.dp import _engine
from jaxalign.pairwise import _pairs, _placement

pytestmark = pytest.mark.skipif(has_a_gpu(), reason="there is a real one")

MODEL = ja.Model(ja.RS07(0.05, 0.6), ja.JC69())
NAMED = "--model rs07 --substitution jc69"


@pytest.fixture
def gpu(monkeypatch, tmp_path):
    """Gives the names of the programs' functions that ran on it. Any other recursion there fails the test."""
    ran, real_engine, real_run, by_cuda = set(), _native.engine, Program._run, _engine._by_cuda

    def default_backend():
        return "cpu" if jax.config.jax_platforms == "cpu" else "gpu"

    def run(program, options, arrays):
        if _devices.platform() == "gpu":
            ran.add(options.f.__name__)
        return real_run(program, options, arrays)

    def only_large_batches(platform, *leaves, call, batch_rank):
        assert call.task.on_gpu and np.prod(_engine._batch_shape(leaves, batch_rank)) >= 8, call
        return by_cuda(platform, *leaves, call=call, batch_rank=batch_rank)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ | {"JAXALIGN_CACHE": str(BUILT)})
    monkeypatch.setattr(jax, "default_backend", default_backend)
    monkeypatch.setattr(_native, "engine", lambda _: real_engine(_devices.platform()))
    monkeypatch.setattr(_native, "emulation", Emulation())
    monkeypatch.setattr(_cuda, "_for_the_gpus", Emulation)
    monkeypatch.setattr(Program, "_run", run)
    monkeypatch.setattr(_engine, "_by_cuda", only_large_batches)
    monkeypatch.setattr(_startup, "start", lambda: None)
    before = jax.config.jax_platforms
    jax.config.update("jax_platforms", None)
    jax.clear_caches()
    yield ran
    jax.config.update("jax_platforms", before)
    jax.clear_caches()


@pytest.fixture
def twenty_pairs_are_many(monkeypatch):
    """The emulation is too slow for the real thresholds."""
    monkeypatch.setattr(_placement, "_FEWEST_PAIRS", 20)
    monkeypatch.setattr(_placement, "_FEWEST_CELLS", 0)
    monkeypatch.setattr(_pairs, "_FEWEST_ROWS_ON_A_GPU", 8)
    monkeypatch.setattr(_startup, "_BYTES_FOR_A_GPU", 500)
    monkeypatch.setattr(_startup, "_BYTES_FOR_A_GPU_IN_ALL_PAIRS", 500)


def family(count, length=60):
    rng = np.random.default_rng(0)
    root = rng.choice(list("ACGT"), length)
    rows = (np.where(rng.random(length) < 0.12, rng.choice(list("ACGT"), length), root) for _ in range(count))
    return ["".join(np.delete(row, range(at := rng.integers(length - 3), at + rng.integers(3)))) for row in rows]


def output_of(command, count, capfd):
    Path("in.fasta").write_text("".join(f">s{k}\n{row}\n" for k, row in enumerate(family(count))))
    assert cli._run([*command.split(), "in.fasta", "-q"]) == 0, capfd.readouterr().err
    return capfd.readouterr().out


@pytest.mark.usefixtures("twenty_pairs_are_many")
@pytest.mark.parametrize(
    ("command", "count", "function", "numbers"),
    [
        (
            f"fit --paired {NAMED}",
            48,
            "_with_slopes",
            lambda out: [own["value"] for own in json.loads(out)["estimates"].values()],
        ),
        (f"distances {NAMED}", 10, "_with_slopes", lambda out: [float(own) for own in out.split() if "s" not in own]),
        ("align", 12, "_likely", lambda out: list(out.encode())),
    ],
    ids=["fit", "distances", "align"],
)
def test_many_pairs_go_to_the_gpu_and_give_the_cpus_result(gpu, capfd, command, count, function, numbers):
    found = output_of(command, count, capfd)
    assert function in gpu and gpu <= {"_with_slopes", "_value", "log_probability", "_likely"}
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    gpu.clear()
    jax.config.update("jax_platforms", "cpu")
    np.testing.assert_allclose(numbers(found), numbers(output_of(command, count, capfd)), rtol=1e-4)
    assert not gpu


@pytest.mark.usefixtures("twenty_pairs_are_many")
def test_in_the_library_only_large_batches_go_to_the_gpu(gpu):
    rows = family(48)
    x, y = ja.encode(rows[::2], ja.DNA), ja.encode(rows[1::2], ja.DNA)
    ja.align(MODEL, x, y, 0.3)
    ja.align(MODEL, x[0], y[0], 0.3, band=True)
    ja.fit.maximize(MODEL, x[:5], y[:5], 0.3)
    ja.phylo.sample_trees(jax.random.key(0), MODEL, rows[:4], max_sweeps=8)
    list(ja.stream_log_likelihood(ja.Model(ja.PIP(6.0, 0.1), ja.JC69()), zip(rows[::2], rows[1::2]), 0.3))
    with jax.default_device("cpu"):
        expected = list(ja.stream_log_likelihood(MODEL, zip(rows[::2], rows[1::2]), 0.3))
    assert not gpu
    np.testing.assert_allclose(list(ja.stream_log_likelihood(MODEL, zip(rows[::2], rows[1::2]), 0.3)), expected, 1e-10)
    assert gpu == {"log_probability"}


def test_the_real_thresholds_and_sizes(gpu):
    def pairs(count, length):
        return [ja.Sequences(np.zeros((count, length), np.int32), np.full(count, length), ja.DNA)] * 2

    assert _placement._repay_a_gpu(*pairs(2000, 300))
    assert not _placement._repay_a_gpu(*pairs(2000, 30)) and not _placement._repay_a_gpu(*pairs(100, 2000))
    for length, rows in ((300, 4096), (2000, 1024), (3000, 1)):
        batches = _pairs.Pairs(MODEL._layout(), *pairs(5000, length)).batches(np.arange(200), on_the_gpu=True)
        assert {(batch.size, batch.is_for_the_gpu) for batch in batches} == {(rows, rows > 1)}
    pip = ja.Model(ja.PIP(50.0, 0.1), ja.JC69())
    assert {batch.size for batch in _pairs.Pairs(pip._layout(), *pairs(128, 500)).batches()} == {1}


@pytest.mark.parametrize(
    ("command", "starts_it"),
    [
        ("align small", False),
        ("align small small small", False),
        ("align large", True),
        ("align -", True),
        ("align small --language-model esm2-35m", True),
        ("train small -o head.npz", True),
        ("fit small", False),
        ("fit large --paired", True),
        ("fit large --aligned", False),
        ("fit large --tree tree.nwk", False),
        ("distances small", False),
        ("distances large", True),
        ("tree large", False),
        ("ancestors large", False),
        ("sample large --out-dir draws", False),
        ("simulate", False),
        ("sparta large --tree tree.nwk", False),
        ("adequacy large", False),
        ("compare large large", False),
    ],
)
def test_a_command_that_needs_no_gpu_does_not_start_it(gpu, command, starts_it):
    Path("small").write_bytes(bytes(10_000))
    Path("large").write_bytes(bytes(1_000_000))
    options = cli._app(command.split(), standalone_mode=False)
    assert isinstance(options, _options.Common)
    jax.config.update("jax_platforms", "cuda")
    _startup.choose_platforms(options)
    assert jax.config.jax_platforms == ("cuda,cpu" if starts_it else "cpu")


def test_insisting_on_a_gpu_where_there_is_none(monkeypatch):
    monkeypatch.setenv("JAXALIGN_ENGINE", _native.CUDA)
    with pytest.raises(ja.InputError, match="found no GPU"):
        list(ja.stream_log_likelihood(MODEL, [("ACGT", "ACT")], 0.3))


DRIVER = """
#include <cstring>
extern "C" int cuInit(unsigned) { return 0; }
extern "C" int cuDeviceGetCount(int* count) { *count = 2; return 0; }
extern "C" int cuDeviceGet(int* device, int number) { *device = number; return 0; }
extern "C" int cuDeviceGetName(char* name, int, int) { std::strcpy(name, "Tesla T4"); return 0; }
"""


@pytest.mark.skipif(sys.platform != "linux", reason="CUDA is for Linux")
def test_the_version_says_what_was_found(tmp_path):
    def last_line():
        settings = os.environ | {"LD_LIBRARY_PATH": str(tmp_path), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-m", "jaxalign", "--version"]
        return subprocess.run(command, env=settings, capture_output=True, text=True, check=True).stdout.splitlines()[-1]

    assert last_line() == "GPU: none found"
    subprocess.run(
        ["c++", "-shared", "-fPIC", "-xc++", "-", "-o", tmp_path / "libcuda.so.1"], input=DRIVER.encode(), check=True
    )
    assert last_line().startswith("GPU: 2 x Tesla T4 (not used, since JAX's build for CUDA is missing")
    (tmp_path / "jax_cuda13_plugin").mkdir()
    assert last_line().startswith("GPU: 2 x Tesla T4 (engine: cuda, with NVRTC 13.")
