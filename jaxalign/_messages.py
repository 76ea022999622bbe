"""Notes, warnings and progress go to the logger "jaxalign". The command line shows them."""

import logging

log = logging.getLogger("jaxalign")


def progress(task: str, done: float = 0, total: float | None = None) -> None:
    log.debug(task, extra={"progress": (done, total)})
