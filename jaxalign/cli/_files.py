"""The files of a command: what is checked before the work, inputs that fail, and the one way to write outputs."""

import functools
import os
import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from jaxalign import io
from jaxalign._runtime import _memory
from jaxalign._runtime._devices import gathered
from jaxalign._runtime._errors import InputError
from jaxalign.cli import _console
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._conversion import Records
from jaxalign.data._tree import Tree
from jaxalign.io._newick import for_other_programs
from jaxalign.io._outputs import Output, check_writable, write_together
from jaxalign.io._text import FilePath, label_of
from jaxalign.io.sequences._genomic import STRANDED_FORMATS
from jaxalign.io.stored._json import FORMAT, format_json
from jaxalign.models._description import Json

T = TypeVar("T")

_SECONDS_TO_FINISH = 10  # beyond which a thread is taken to be stuck on a pipe

_writing = threading.RLock()


def check_files(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """None stands for a flag that was not given."""
    check_writable(filter(None, outputs), filter(None, inputs))


def write_outputs(outputs: Iterable[Output], obsolete: Iterable[FilePath] = ()) -> None:
    """All of them or none. A command calls this once, or once for each input that has outputs of its own."""
    with _writing:
        write_together(map(_clear_of_progress, outputs), obsolete)


def _clear_of_progress(output: Output) -> Output:
    if output[0] == "-":
        _console.clear_progress()
    return output


def stop_writing() -> None:
    """Before the process ends: let a thread finish the outputs that it has begun, and let no other begin."""
    _writing.acquire(timeout=_SECONDS_TO_FINISH)


def result_and_report(document: dict[str, Json], output: Path | None, report: Path | None) -> list[Output]:
    """For a command whose result is its report."""
    text = format_json(document)
    return [(path, text) for path in (output or "-", report) if path]


def newick_beside(tree: Tree, format: str = "fasta") -> str:
    """With the names that other programs will find in an alignment of this format."""
    return for_other_programs(tree, keeps_names=False, beside=format)


def title_of(file: str) -> str:
    """For a page, which may be passed on to others. So it has the input's name, but not its folder."""
    return Path(label_of(file)).name


def tree_output(path: Path, tree: Tree, beside: str = "fasta") -> Output:
    return path, newick_beside(tree, beside)


class Inputs:
    """Each file is read only once, since it may be a pipe. Its error is raised whenever it is asked for."""

    def __init__(self, alphabet: Alphabet | None, max_bytes: int, *, are_aligned: bool) -> None:
        read = io.read_alignment if are_aligned else io.read_sequences
        self._read = functools.partial(read, alphabet=alphabet, max_bytes=max_bytes)
        self._found: dict[str, Alignment | Records | Exception] = {}

    def _outcome(self, file: str) -> Alignment | Records | Exception:
        if file not in self._found:
            try:
                with _console.about(label_of(file)):
                    self._found[file] = self._read(file)
            except Exception as error:
                self._found[file] = error
        return self._found[file]

    def __getitem__(self, file: str) -> Alignment | Records:
        found = self._outcome(file)
        if isinstance(found, Exception):
            raise found
        return found

    def sizes(self, files: Sequence[str]) -> list[int]:
        """How many sequences each readable file holds."""
        return [len(found.names) for found in map(self._outcome, files) if not isinstance(found, Exception)]


class Failures:
    """A bad input is reported and remembered, so that the others can be finished."""

    def __init__(self, files: Sequence[str]) -> None:
        self._files = files
        self.errors: dict[str, str] = {}

    def attempt(self, file: str, work: Callable[[str], T]) -> T | None:
        with _console.about(label_of(file)):
            try:
                return work(file)
            except InputError as error:
                message = str(error)
            except Exception as error:
                if not _memory.is_lack_of_memory(error):
                    raise
                message = _console.OUT_OF_MEMORY
            _console.error(message)
        self.errors[file] = _console.with_flags(message).removeprefix(f"{label_of(file)}: ")
        return None

    def share_with_cluster(self) -> None:
        """Afterwards each process knows of every failure."""
        self.errors = {file: error for errors in gathered(self.errors) for file, error in errors.items()}

    @property
    def status(self) -> int:
        return 2 if self.errors else 0

    def for_report(self) -> dict[str, Json]:
        failed = [{"file": label_of(file), "error": self.errors[file]} for file in self._files if file in self.errors]
        return {"failed": failed} if len(self._files) > 1 else {}

    def write_alone(self, report: Path | None) -> None:
        """The report when no input is left. If there was only one, the run has simply failed, and writes nothing."""
        if report and len(self._files) > 1:
            nothing = {"format": FORMAT, "estimates": {}, "converged": False, "files": []}
            write_outputs([(report, format_json(nothing | self.for_report()))])


def formatted(alignment: Alignment, format: str, turned: Collection[str]) -> str:
    """A format that has strands says which rows were turned."""
    if turned and format in STRANDED_FORMATS:
        return STRANDED_FORMATS[format](alignment, turned)
    return io.format_alignment(alignment, format)


def made_folder(folder: Path) -> Path:
    """The folder is made if need be, and refused if no file can be written in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; choose another folder for the outputs") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: this folder is read-only; choose another for the outputs")
    return folder


def check_pair(sequences: Sequence[str]) -> None:
    if len(sequences) != 2:
        remedy = "add another" if len(sequences) < 2 else "put each pair in a file of its own"
        raise InputError(f"two sequences are needed, but it holds {len(sequences)}; {remedy}")
