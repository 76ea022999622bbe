"""Notes, warnings and progress go to the logger "jaxalign". The command line shows them."""

import logging
import threading

log = logging.getLogger("jaxalign")


_thread = threading.local()


def become_worker() -> None:
    _thread.is_worker = True


def is_worker() -> bool:
    """Whether this thread is one of several that share a job."""
    return getattr(_thread, "is_worker", False)


def progress(task: str, done: float = 0, total: float | None = None) -> None:
    """A worker says nothing of its own part."""
    if not is_worker():
        tally(task, done, total)


def tally(task: str, done: float, total: float | None) -> None:
    """The progress of a whole job, from any thread."""
    log.debug(task, extra={"progress": (done, total)})
