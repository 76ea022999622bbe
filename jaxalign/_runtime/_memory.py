"""Running out of memory under a cap, as `ulimit` and some schedulers set one.

Python raises an error when an allocation fails, but XLA, LLVM and the C library abort, and OpenBLAS tries again for
ever. Nothing inside a process can catch all that, so a capped job runs in a child process, which its parent watches.
"""

import contextlib
import ctypes
import mmap
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from jaxalign._runtime._errors import InputError

_SIGNS = ("RESOURCE_EXHAUSTED", "Out of memory", "bad_alloc", "Cannot allocate memory")
# These have other causes too, so they count only under a cap.
_SIGNS_UNDER_A_CAP = ("can't start new thread", "failed to map segment", "Resource temporarily unavailable")

_MB = 2**20
_LEAST_ROOM = 36 * _MB  # OpenBLAS asks for a little over 32 MB at a time
_SECONDS_BETWEEN_LOOKS = 0.25
_LOOKS_WITHOUT_ROOM = 12  # in a row, after which a job is taken to be stuck
_M_ARENA_MAX = -8  # of malloc.h
_PR_SET_PDEATHSIG = 1  # of prctl.h


class _Cap(NamedTuple):
    flag: str  # of `ulimit`
    size: int  # in bytes
    least: int  # that loading JAX and starting its threads takes
    field: int  # of /proc/PID/statm, which counts the pages in use


def _caps() -> list[_Cap]:
    if sys.platform != "linux":
        return []
    import resource

    both = [
        _Cap("-v", resource.getrlimit(resource.RLIMIT_AS)[0], 500 * _MB, 0),
        _Cap("-d", resource.getrlimit(resource.RLIMIT_DATA)[0], 200 * _MB, 5),
    ]
    return [cap for cap in both if cap.size != resource.RLIM_INFINITY]


def cap() -> int | None:
    """In bytes."""
    return min((cap.size for cap in _caps()), default=None)


def check_cap() -> None:
    for flag, size, least, _ in _caps():
        if size < least:
            raise InputError(
                f"out of memory: the cap is {size // _MB:,} MB (ulimit {flag}), and it takes over {least // _MB} MB"
                " to start; raise the cap"
            )


def _has_no_room(process: int) -> bool:
    try:
        pages = Path(f"/proc/{process}/statm").read_bytes().split()
    except OSError:
        return False
    return any(cap.size - int(pages[cap.field]) * mmap.PAGESIZE < _LEAST_ROOM for cap in _caps())


def is_lack_of_memory(error: Exception) -> bool:
    """At the edge of a cap, libraries raise errors of all kinds."""
    signs = _SIGNS + (_SIGNS_UNDER_A_CAP if cap() else ())
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs) or _has_no_room(os.getpid())


def watched(job: Callable[[], int]) -> int | None:
    """The job's exit status, or None if it crashed or was stuck at the cap. Call this before any thread is started."""
    libc = ctypes.CDLL(None)
    for cap in _caps():
        # glibc reserves 64 MB of addresses for each thread's allocations, which would use up a small cap unfilled.
        if cap.flag == "-v" and hasattr(libc, "mallopt"):
            libc.mallopt(_M_ARENA_MAX, min(max(cap.size >> 30, 1), 1024))
    has_finished = mmap.mmap(-1, 1)  # shared with the child, since a library may exit with any status
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGCHLD, signal.SIGINT})
    child = os.fork()
    if not child:
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # so that whatever ends the parent ends the job
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        status = 1
        try:
            status = job()
            has_finished[0] = 1
        finally:  # Even the report of an error can run out of memory.
            os._exit(status)
    ending = _wait_for(child)
    if ending is not None and ending < 0 and -ending not in (signal.SIGABRT, signal.SIGBUS, signal.SIGSEGV):
        # It was ended from outside, and whoever started us should see that.
        with contextlib.suppress(OSError):
            signal.signal(-ending, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        signal.raise_signal(-ending)
    return ending if has_finished[0] else None


def _wait_for(child: int) -> int | None:
    """Its exit status, or minus the signal that ended it. None if it was stuck, and had to be ended."""
    looks = 0
    while looks < _LOOKS_WITHOUT_ROOM:
        received = signal.sigtimedwait({signal.SIGCHLD, signal.SIGINT}, _SECONDS_BETWEEN_LOOKS)
        # A terminal's Ctrl-C, whose code is positive, has reached the child too.
        if received and received.si_signo == signal.SIGINT and received.si_code <= 0:
            os.kill(child, signal.SIGINT)
        has_ended, status = os.waitpid(child, os.WNOHANG)
        if has_ended:
            return os.waitstatus_to_exitcode(status)
        looks = looks + 1 if _has_no_room(child) else 0
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    return None
