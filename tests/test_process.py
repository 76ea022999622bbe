"""What only a real process shows: its cache, its engine, Ctrl-C and a lack of memory."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from jaxalign._runtime import _cache, _native

GAD = Path(__file__).parents[1] / "examples/gad.fasta"
FIT = ("fit", GAD, "--model", "rs07", "-q")
COMMAND_LINE = "from jaxalign.cli import main; main()"
WITHOUT_KERNEL = "from jaxalign import _native; _native.library_path = lambda name: None\n"
LONG_PAIR = """
import jax, numpy as np, jaxalign as ja
x = ja.encode("".join(np.random.default_rng(0).choice(list("ACGT"), {length})), ja.DNA)
f = lambda t: ja.log_likelihood(ja.Model(ja.RS07(0.05, 0.7), ja.JC69()), x, x, t)
"""


def start(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    settings = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(command, env=settings, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def finish(process):
    out, err = process.communicate(timeout=200)
    assert process.returncode == 0, err
    return out, err


@pytest.mark.slow
def test_the_cache_survives_two_processes_truncation_and_having_nowhere_to_write(tmp_path):
    def fit(cache, before=""):
        return start(before + COMMAND_LINE, *FIT, JAXALIGN_CACHE=cache)

    results = [finish(process) for process in [fit(tmp_path), fit(tmp_path)]]
    entries = [path for path in tmp_path.rglob("*") if path.is_file()]
    for path in entries:
        os.truncate(path, 100)
    results += [finish(process) for process in [fit(tmp_path), fit(GAD / "not a folder")]]
    assert entries and all(path.stat().st_size > 100 for path in entries)

    # Permissions mean nothing to root, so this run also cannot compile: all that it needs must be read.
    for folder in (tmp_path / "compiled", tmp_path):
        folder.chmod(0o500)
    results.append(finish(fit(tmp_path, "import jax; jax.stages.Lowered.compile = None\n")))
    assert len(set(results)) == 1 and results[0][1] == "" and json.loads(results[0][0])["converged"]


@pytest.mark.parametrize("change", ["kernel", "dependency"])
def test_entries_of_other_code_are_not_used(change, tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "_folder", tmp_path)
    monkeypatch.setattr(_cache, "_code_digest", _cache._code_digest.__wrapped__)
    _cache.write("key", b"entry")
    assert _cache.read("key") == b"entry"
    if change == "kernel":
        monkeypatch.setattr(_native, "library_path", lambda name: GAD)
    else:
        monkeypatch.setattr(_cache, "_version", lambda name: "0")
    assert _cache.read("key") is None


def test_the_version_names_the_engine():
    assert f"engine: native, {_native.instruction_sets()[0]}" in finish(start(COMMAND_LINE, "--version"))[0]
    assert "scan, since the C++ kernel was not built" in finish(start(WITHOUT_KERNEL + COMMAND_LINE, "--version"))[0]
    assert "engine: scan" in finish(start(COMMAND_LINE, "--version", JAXALIGN_AS_ACCELERATOR=1))[0]
    assert "can only be" in start(COMMAND_LINE, "--version", JAXALIGN_ENGINE="sse9").communicate()[1]


@pytest.mark.slow
def test_without_the_kernel_a_slow_run_says_why_once():
    code = LONG_PAIR.format(length=1500) + "print(f(0.1), jax.jit(f)(0.1))"
    (slow, why), (fast, silence) = (finish(process) for process in [start(WITHOUT_KERNEL + code), start(code)])
    assert why.count("install a C++17 compiler") == 1 and not silence
    assert list(map(float, slow.split())) == pytest.approx(list(map(float, fast.split())), rel=1e-5)


@pytest.mark.parametrize("delay", [0.02, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_ctrl_c_stops_the_kernel(delay):
    """Uninterrupted, it would compute for hours, and the interpreter would wait for it on its way out."""
    code = "f = jax.jit(f).lower(0.5).compile(); result = f(0.5); print(flush=True); result.block_until_ready()"
    # A job in the background of a shell inherits that the signal is ignored.
    listening = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start(listening + LONG_PAIR.format(length=3_000_000) + code)
    try:
        process.stdout.readline()
        time.sleep(delay)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=30)[1]
    finally:
        process.kill()


def test_a_program_that_handles_ctrl_c_itself_gets_its_result():
    code = """
import os, signal, threading
signals = []
signal.signal(signal.SIGINT, lambda *_: signals.append(1))
expected = float(f(0.5))
threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
while not signals:
    assert float(f(0.5)) == expected
"""
    assert finish(start(LONG_PAIR.format(length=20_000) + code)) == ("", "")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.slow
def test_a_failed_allocation_is_a_python_error():
    code = """
import resource
slope = jax.jit(jax.grad(f)).lower(0.5).compile()
resource.setrlimit(resource.RLIMIT_DATA, (2**33, 2**33))
try:
    slope(0.5).block_until_ready()
except jax.errors.JaxRuntimeError as error:
    print(error)
"""
    assert "ran out of memory" in finish(start(LONG_PAIR.format(length=1_000_000) + code))[0]
