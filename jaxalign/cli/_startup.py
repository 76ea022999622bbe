"""The JAX settings of the command line. The library itself changes none."""

import contextlib
import os
import re
from collections.abc import Iterator

import jax

from jaxalign._runtime import _cache, _threads
from jaxalign._runtime._devices import from_all_hosts, gathered
from jaxalign._runtime._errors import InputError
from jaxalign.cli._commands import Cluster


def start() -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)  # which makes lowering faster
    if _threads.is_limited():
        # Otherwise a worker goes on computing while XLA does.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    _cache.turn_on()


def join(options: Cluster) -> bool:
    """Join a cluster, if any flag asks for one. What the flags leave out, JAX takes from the scheduler."""
    coordinator, processes, process_id = options.coordinator, options.processes, options.process_id
    if not (options.distributed or coordinator or processes or process_id is not None):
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
