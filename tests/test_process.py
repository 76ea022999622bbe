"""What only a real process shows: its engine, Ctrl-C and a lack of memory."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from jaxalign._runtime import _native

GAD = Path(__file__).parents[1] / "examples/gad.fasta"
COMMAND_LINE = "from jaxalign.cli import main; main()"
WITHOUT_KERNEL = "from jaxalign._runtime import _native; _native.library_path = lambda name: None\n"
CAPPED = """
import ctypes, mmap, os, resource, signal, sys, threading, time
from jaxalign import cli
resource.setrlimit(resource.RLIMIT_DATA, (2**28, 2**28))
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.stack_size(2**29)
cli._app = lambda *_, **__: {}
cli.main()
"""
LONG_PAIR = """
import jax, numpy as np, jaxalign as ja
x = ja.encode(np.random.default_rng(0).choice(np.frombuffer(b"ACGT", np.uint8), {length}).tobytes().decode(), ja.DNA)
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


@pytest.mark.parametrize("delay", [0.02, 1])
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


INTERRUPTED = """
import os, signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)
short = ja.encode("ACGT", ja.DNA)
quick = lambda: float(ja.log_likelihood(ja.Model(ja.RS07(0.05, 0.7), ja.JC69()), short, short, 0.5))
expected = quick()
f = jax.jit(f).lower(0.5).compile()
press = lambda after: threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
"""


def interrupted(length, code, before=""):
    process = start(before + LONG_PAIR.format(length=length) + INTERRUPTED + code)
    try:
        return process.communicate(timeout=120)
    finally:
        process.kill()


@pytest.mark.parametrize(
    "call",
    [
        "float(f(0.5))",
        pytest.param("on_host(None, 0.5)", marks=pytest.mark.slow),
        pytest.param("parallel_map(lambda t: on_host(None, t), [0.5, 0.6, 0.7])", marks=pytest.mark.slow),
    ],
)
def test_calls_after_ctrl_c_are_unharmed_even_at_exit(call):
    """Uninterrupted, the first call would take far longer than this test waits."""
    code = f"""
from jaxalign._runtime._parallel import parallel_map
from jaxalign._runtime._program import Program
whole = lambda t: ja.log_likelihood(ja.Model(ja.RS07(0.05, 0.7), ja.JC69()), x, x, t)
on_host = Program(lambda _, t: jax.lax.cond(t > 0, whole, lambda t: 0 * t, t))
if {"on_host" in call}:
    on_host(None, 0.0)  # which only compiles it
at_exit.append(lambda: print(quick() == expected))
press(1)
try:
    {call}
except KeyboardInterrupt:
    print(quick() == expected)
    raise
"""
    first = "import atexit, jax; at_exit = []; atexit.register(lambda: at_exit[0]())"
    out, err = interrupted(2_000_000, code, before=first)
    assert out.split() == ["True", "True"] and err.endswith("KeyboardInterrupt\n") and "Error" not in err, err


@pytest.mark.slow
def test_ctrl_c_does_not_fail_another_thread():
    code = """
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(1) as pool:
    job = pool.submit(lambda: float(f(0.5)))
    press(0.1)
    try:
        while True:
            time.sleep(0.01)
    except KeyboardInterrupt:
        print(job.result() == float(f(0.5)))
"""
    assert interrupted(80_000, code) == ("True\n", "")


@pytest.mark.slow
def test_ctrl_c_is_a_keyboard_interrupt_after_a_further_operation():
    code = """
float(-jax.numpy.float32(1))
try:
    value = f(0.5)
    press(0.1)
    float(-value)
    time.sleep(5)
except KeyboardInterrupt as error:
    print(error.__context__)
"""
    assert interrupted(80_000, code) == ("None\n", "")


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


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize(
    "failure",
    [
        "os.abort()",
        "ctypes.string_at(0)",
        "sys.exit(1)",
        "os._exit(127)",
        "threading.Thread().start()",
        "[mmap.mmap(-1, 220 << 20, mmap.MAP_PRIVATE), signal.pause()]",
    ],
)
def test_a_crash_or_a_standstill_under_a_cap_on_memory_is_explained(failure):
    process = start(CAPPED.format(failure))
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 2 and "out of memory" in said and said.count("\n") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15), (signal.SIGKILL, -9)])
@pytest.mark.parametrize("to_the_job", [False, True])
def test_a_capped_run_ends_on_a_signal_as_any_other(number, status, to_the_job):
    process = start(CAPPED.format("[print(os.getpid(), flush=True), [time.sleep(0.1) for _ in range(900)]]"))
    job = int(process.stdout.readline())
    os.kill(job if to_the_job else process.pid, number)
    assert process.communicate(timeout=60) == ("", "") and process.returncode == status


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("cap", ["-v 400000", "-d 100000"])
def test_a_cap_too_small_to_start_under_is_refused(cap):
    command = ["sh", "-c", f'ulimit {cap}; "$0" -m jaxalign align "$1"', sys.executable, GAD]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "to start; raise the cap" in done.stderr and done.stderr.count("\n") == 1


def test_a_process_of_a_cluster_ends_on_sigterm(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    os.mkfifo(pipe := tmp_path / "pipe")  # which opens once the command is under way
    flags = "--out-dir", tmp_path / "out", "--coordinator", address, "--processes", 1, "--process-id", 0
    process = start(COMMAND_LINE, "align", pipe, *flags, JAX_COORDINATOR_BIND_ADDRESS=address, JAXALIGN_CACHE=tmp_path)
    with pipe.open("w"):
        process.terminate()
        process.communicate(timeout=60)
    assert process.returncode == -signal.SIGTERM


@pytest.mark.parametrize("redirection", [">&-", ">/dev/full", ">&- 2>&- <&-", ">/dev/full 2>/dev/full"])
@pytest.mark.skipif(sys.platform != "linux", reason="needs a full device")
def test_closed_and_full_streams_give_an_error_and_no_traceback(redirection):
    command = ["sh", "-c", f'"$0" -m jaxalign --help {redirection}', sys.executable]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and done.stderr.count("\n") == ("2>" not in redirection)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the threads' names in /proc")
def test_threads_limits_the_workers_and_the_pool_of_xla():
    code = """
import pathlib, threading, time
from jaxalign import cli
cli._run(["compare", "--threads", "1", "absent", "absent"])
import jax
from jaxalign._runtime._parallel import parallel_map
jax.devices()
names = [path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/comm")]
workers = set(parallel_map(lambda _: time.sleep(0.01) or threading.get_ident(), range(4)))
print(len(workers), sum("XLAEigen" in name for name in names))
"""
    assert finish(start(code))[0].split() == ["1", "1"]
