"""What Ctrl-C does to work that is under way.

Python raises `KeyboardInterrupt` in the main thread, and JAX leaves running whatever that thread had begun. A long call
of the kernel would then hold up later calls, and the interpreter's exit. So the kernel asks here whether to stop. It
cannot tell whose call it is computing, and a stopped call is an error to whoever reads its result. The answer is
therefore yes only when nobody but the interrupted thread can be waiting. A call that is not stopped runs to its end.
"""

import atexit
import ctypes
import signal
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Iterable
from concurrent.futures import CancelledError
from types import FrameType

_SECONDS_TO_NOTICE = 0.5  # while it waits for a result, JAX looks for signals five times a second

_abandoned: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


def abandon(workers: Iterable[threading.Thread]) -> None:
    """For threads whose results nobody will read."""
    _abandoned.update(workers)


def stop_if_abandoned() -> None:
    if threading.current_thread() in _abandoned:
        raise CancelledError


def _place_of_main_thread() -> tuple[FrameType, int] | None:
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    return None if frame is None else (frame, frame.f_lasti)


def _is_being_handled() -> bool:
    """Whether the main thread is in an `except` or a `finally` for KeyboardInterrupt."""
    handled: object = sys._current_exceptions().get(threading.main_thread().ident or 0)
    return isinstance(handled[1] if isinstance(handled, tuple) else handled, KeyboardInterrupt)  # a tuple in 3.11


def _modules_in_use(thread: threading.Thread) -> set[str]:
    innermost = sys._current_frames().get(thread.ident or 0)
    frames = traceback.walk_stack(innermost) if innermost else ()
    return {frame.f_globals.get("__name__", "") for frame, _ in frames} - {__name__}


def _may_want_a_result(thread: threading.Thread) -> bool:
    """A notebook has several daemon threads of its own, which never enter JAX."""
    if thread is threading.main_thread() or thread in _abandoned:
        return False
    return not thread.daemon or any(name.partition(".")[0] in ("jax", "jaxalign") for name in _modules_in_use(thread))


@ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_bool)
def _wants_to_stop(is_repeated: bool) -> bool:
    """Asked by the kernel after each Ctrl-C, on a thread of its own."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return False
    before = _place_of_main_thread()
    time.sleep(_SECONDS_TO_NOTICE)
    # Some of JAX's waits are deaf to signals. In those, our error would be raised in place of KeyboardInterrupt.
    has_noticed = (
        _place_of_main_thread() != before or _is_being_handled() or any(worker.is_alive() for worker in _abandoned)
    )
    # A `Program` catches that error, and Python then raises KeyboardInterrupt.
    is_in_a_program = "jaxalign._runtime._program" in _modules_in_use(threading.main_thread())
    return (has_noticed or is_in_a_program or is_repeated) and not any(map(_may_want_a_result, threading.enumerate()))


def _leave(kernel: ctypes.CDLL) -> None:
    """On its way out, the interpreter can answer no question, and it waits for whatever JAX is still computing."""
    kernel.jaxalign_set_interrupt_policy(None)
    if getattr(sys, "last_type", None) is KeyboardInterrupt:
        kernel.jaxalign_abandon_all_calls()


def watch(kernel: ctypes.CDLL) -> None:
    kernel.jaxalign_set_interrupt_policy(_wants_to_stop)
    atexit.register(_leave, kernel)
