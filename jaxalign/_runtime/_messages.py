"""Notes, warnings and progress go to the logger "jaxalign". The command line shows them.

A message or an error names an argument in backquotes, as `max_cells` or `search='abc'`. The command line words those
as its flags.
"""

import logging
import threading
from collections.abc import Sequence

log = logging.getLogger("jaxalign")


_thread = threading.local()
_SHOWN = 5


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


def warn_unused(arguments: Sequence[str], where: str) -> None:
    """For arguments that were given, but that have no effect."""
    if arguments:
        named = ", ".join(f"`{name}`" for name in arguments)
        log.warning("%s %s no part %s", named, "plays" if len(arguments) == 1 else "play", where)


def listed(names: Sequence[str]) -> str:
    """The first few, quoted."""
    return ", ".join(map(repr, names[:_SHOWN])) + (f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else "")
