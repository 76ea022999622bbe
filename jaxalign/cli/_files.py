"""The files of a command."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from jaxalign._runtime._errors import InputError
from jaxalign.cli import _console
from jaxalign.data._tree import Tree
from jaxalign.io._newick import for_other_programs
from jaxalign.io._text import FilePath, check_writable, label_of, write_text

T = TypeVar("T")


def check_files(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """None stands for a flag that was not given."""
    check_writable(filter(None, outputs), filter(None, inputs))


def attempt(file: str, work: Callable[[str], T]) -> T | None:
    """One bad file is reported, so that the others can be finished."""
    with _console.about(label_of(file)):
        try:
            return work(file)
        except InputError as error:
            _console.error(str(error))
            return None


def made_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; choose another --out-dir") from None
    return folder


def check_pair(sequences: Sequence[str]) -> None:
    if len(sequences) != 2:
        remedy = "add another" if len(sequences) < 2 else "put each pair in a file of its own"
        raise InputError(f"two sequences are needed, but it holds {len(sequences)}; {remedy}")


def write_tree(path: Path, tree: Tree, beside: str = "fasta") -> None:
    """With the names that other programs will find in an alignment of this format."""
    write_text(path, for_other_programs(tree, keeps_names=False, first_words=beside != "nexus"))
