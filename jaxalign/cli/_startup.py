"""The JAX settings of the command line. The library itself changes none."""

import contextlib
import math
import os
import re
from collections.abc import Iterator

import jax

from jaxalign._runtime import _cache, _native, _threads
from jaxalign._runtime._devices import from_all_hosts, gathered
from jaxalign._runtime._errors import InputError
from jaxalign.cli._options import Align, Cluster, Common, Distances, Fit, Train

# Starting a GPU takes seconds. These sizes of input are about 1e10 cells, which a CPU also computes in seconds.
_BYTES_FOR_A_GPU = 500_000
_BYTES_FOR_A_GPU_IN_ALL_PAIRS = 30_000


def _size(file: str) -> float:
    """That of a pipe is not known, and may be any."""
    return os.path.getsize(file) if file != "-" and os.path.isfile(file) else math.inf


def _may_use_a_gpu(options: Common) -> bool:
    """All the processes of a cluster must agree, and their files may differ."""
    is_any_size = _native.insists_on_cuda() or (isinstance(options, Cluster) and _is_asked_for(options))
    match options:
        case Train() | Align(language_model=str()):
            return True
        case Align():
            return is_any_size or max(map(_size, options.files)) >= _BYTES_FOR_A_GPU
        case Fit(aligned=False, tree=None, trees=None):
            return is_any_size or sum(map(_size, options.files)) >= _BYTES_FOR_A_GPU
        case Distances():
            return is_any_size or _size(options.file) >= _BYTES_FOR_A_GPU_IN_ALL_PAIRS
    return False


def choose_platforms(options: Common) -> None:
    """Before JAX starts any. Every command needs the CPU, and takes of a GPU's memory only what it uses."""
    allowed = jax.config.jax_platforms  # type: ignore[attr-defined]
    if not _may_use_a_gpu(options):
        jax.config.update("jax_platforms", "cpu")
        os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")  # which would start the driver
    elif allowed and "cpu" not in allowed.split(","):
        jax.config.update("jax_platforms", f"{allowed},cpu")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def start() -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)  # which makes lowering faster
    if _threads.is_limited():
        # Otherwise a worker goes on computing while XLA does.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    _cache.turn_on()


def _is_asked_for(cluster: Cluster) -> bool:
    return bool(cluster.distributed or cluster.coordinator or cluster.processes or cluster.process_id is not None)


def join(options: Cluster) -> bool:
    """Join a cluster, if any flag asks for one. What the flags leave out, JAX takes from the scheduler."""
    coordinator, processes, process_id = options.coordinator, options.processes, options.process_id
    if not _is_asked_for(options):
        return False
    if coordinator and not re.fullmatch(r".+:\d{1,5}", coordinator):
        raise InputError(f"--coordinator takes HOST:PORT, not {coordinator!r}")
    # Without this, JAX aborts the survivors of a failure before they can say why.
    jax.config.update("jax_enable_recoverability", True)
    # That service would catch SIGTERM, with which `kill` and schedulers end a run.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        with _stdout_to_stderr():
            jax.distributed.initialize(coordinator, processes, process_id)
            from_all_hosts(0)
            if jax.default_backend() == "cpu":
                _dismiss_coordinator()
    except (ValueError, TypeError) as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"cannot join a cluster ({cause}); give --coordinator, --processes and --process-id") from None
    return True


def _dismiss_coordinator() -> None:
    """The processes are connected to each other by now, and JAX would abort any that outlived the coordinator."""
    if not is_first():
        jax.distributed.shutdown()
    from_all_hosts(0)  # the coordinator must be the last to go
    if is_first():
        jax.distributed.shutdown()


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """The collectives greet on stdout, which is for results."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def failing_together() -> Iterator[None]:
    """An `InputError` of any process is raised in them all, so that none waits for another that has left."""
    try:
        yield
    except InputError as error:
        gathered(str(error))
        raise
    for process, message in enumerate(gathered(None)):
        if message:
            raise InputError(f"in process {process}: {message}")


def is_first() -> bool:
    """The process that writes what the whole cluster has computed."""
    return jax.process_index() == 0


def leave() -> None:
    """Wait for the others, so that a process ends well only if they all have."""
    if jax.process_count() > 1:
        from_all_hosts(0)
