"""Where `align` writes each input's outputs."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jaxalign._runtime._errors import InputError
from jaxalign.cli import _options
from jaxalign.cli._files import made_folder

NAME = "{name}"  # in a path, stands for the name of each input

_COMPRESSED = (".gz", ".bz2", ".xz")


class Destinations(NamedTuple):
    """None stands for an output that was not asked for, or for an alignment that goes to stdout."""

    alignment: Path | None
    tree: Path | None
    ancestors: Path | None
    indels: Path | None
    columns: Path | None
    plot: Path | None


def _file_names(files: Sequence[str]) -> list[str]:
    """Inputs that share a name are told apart by their folders: a/x.fa and b/x.fa become a_x.fa and b_x.fa."""
    names = ["stdin" if file == "-" else Path(file).name for file in files]
    folders: dict[str, list[str]] = {}
    for name, file in zip(names, files):
        folders.setdefault(name, []).append(os.path.dirname(os.path.abspath(file)))
    shared = {name: os.path.commonpath(paths) for name, paths in folders.items() if len(paths) > 1}
    return [
        "_".join(Path(os.path.relpath(file, shared[name])).parts) if name in shared and file != "-" else name
        for name, file in zip(names, files)
    ]


def _stem(file_name: str) -> str:
    path = Path(file_name)
    return Path(path.stem).stem if path.suffix.lower() in _COMPRESSED else path.stem


def input_names(files: Sequence[str]) -> list[str]:
    """What `NAME` stands for: the file's name without its extension, unless only that tells it from another."""
    file_names = _file_names(files)
    counts = Counter(map(_stem, file_names))
    return [_stem(name) if counts[_stem(name)] == 1 else name for name in file_names]


def _extra(options: _options.Align, flag: str, name: str) -> Path | None:
    given: Path | None = getattr(options, flag)
    if given is None:
        return None
    if NAME in str(given):
        path = Path(str(given).replace(NAME, name))
        made_folder(path.parent)
        return path
    has_several = len(options.files) > 1
    has_no_folder = len(given.parts) == 1 and str(given) not in ("-", "..")
    if options.out_dir and has_no_folder and (has_several or given.name.startswith(".")):
        return options.out_dir / f"{name}.{given.name.removeprefix('.')}"
    if has_several:
        raise InputError(f"with several inputs, `{flag}` takes a file ending, or a path with {NAME} in it, not {given}")
    return given


def destinations(options: _options.Align) -> list[Destinations]:
    """For each input. Their folders are made."""
    if options.output and options.out_dir:
        raise InputError("give either -o or --out-dir, not both")
    if len(options.files) > 1 and not options.out_dir:
        raise InputError("several inputs need --out-dir")
    flags = ("out_tree", "out_ancestors", "out_indels", "out_columns", "plot")
    found = []
    for file_name, name in zip(_file_names(options.files), input_names(options.files)):
        alignment = options.out_dir / file_name if options.out_dir else options.output
        found.append(Destinations(alignment, *(_extra(options, flag, name) for flag in flags)))
    if options.out_dir:
        made_folder(options.out_dir)
    return found
