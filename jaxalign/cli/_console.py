"""Notes, warnings, errors and progress, which all go to stderr."""

import contextlib
import dataclasses
import logging
import re
import threading
from collections.abc import Iterator
from typing import Any

from jaxalign._runtime import _streams
from jaxalign._runtime._messages import log
from jaxalign.cli._options import COMMANDS

OUT_OF_MEMORY = "out of memory; use shorter or fewer sequences"

arguments: list[str] = []  # of the command that is being run, for its report

_thread = threading.local()

_ARGUMENTS = {field.name for command in COMMANDS for field in dataclasses.fields(command)}
_RENAMED = {"`values`": "--set", "`band=True`": "--band on", "`coding=False`": "--no-coding"}


def with_flags(message: str) -> str:
    """The library's `max_cells` is our --max-cells, and its `search='abc'` our --search abc."""

    def worded(found: re.Match[str]) -> str:
        name, value = found[1], found[2]
        if name not in _ARGUMENTS or found[0] in _RENAMED:
            return _RENAMED.get(found[0], found[0])
        return f"--{name.replace('_', '-')}" + ("" if value in (None, "True") else f" {value}")

    return re.sub(r"`(\w+)(?:='?([\w-]+)'?)?`", worded, message)


class _Console(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None
        self.notes: set[str] = set()  # those shown so far, each of which is shown only once

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "progress"):
            with _streams.ignoring_broken_stderr():
                self._show_progress(record.getMessage(), *record.progress)
            return
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        message = "".join(c if c.isprintable() else repr(c)[1:-1] for c in with_flags(record.getMessage()))
        if record.levelno == logging.WARNING:
            getattr(_thread, "warnings", []).append(message)
        subject = getattr(_thread, "subject", "")
        prefix += "" if message.startswith(subject) else f"{subject}: "
        line = f"jaxalign: {prefix}{message}\n"
        if line not in self.notes:
            _streams.write_standard_error(line)
        if record.levelno == logging.INFO:
            self.notes.add(line)

    def _show_progress(self, task: str, done: float, total: float | None) -> None:
        if not _streams.stderr_is_a_terminal():
            return
        if self._bar is None:
            from rich import console, progress

            columns = (progress.TextColumn("{task.description}", markup=False), progress.BarColumn())
            self._bar = progress.Progress(
                *columns,
                progress.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task("", total=None)
            self._bar.start()
        self._bar.tasks[0].total = total
        self._bar.update(self._bar.task_ids[0], description=task, completed=done)

    def flush(self) -> None:
        """Clear the progress bar."""
        if self._bar is not None:
            with _streams.ignoring_broken_stderr():
                self._bar.stop()
            self._bar = None


_console = _Console()


@contextlib.contextmanager
def shown() -> Iterator[None]:
    level = log.level
    _console.notes.clear()
    log.addHandler(_console)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        _console.flush()
        log.removeHandler(_console)
        log.setLevel(level)


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Have this thread's messages name the file that it works on."""
    _thread.subject = subject
    try:
        yield
    finally:
        _thread.subject = ""


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """This thread's warnings, as they are shown."""
    _thread.warnings = []
    try:
        yield _thread.warnings
    finally:
        del _thread.warnings


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """For a look at files that are not the user's input, or a trial of work that will be done again."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def be_quiet(quiet: bool) -> None:
    if quiet:
        log.setLevel(logging.WARNING)


def error(message: str) -> None:
    log.error("%s", message)


def clear_progress() -> None:
    _console.flush()
