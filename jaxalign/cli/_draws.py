"""The draws that an earlier `sample` or `simulate` has left in a folder.

A name such as 3.fasta does not prove that a file is a draw, so its content must agree too.
"""

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxalign import io
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log
from jaxalign.cli import _console
from jaxalign.io._text import FilePath, read_text
from jaxalign.io.sequences._writers import ALIGNMENT_FORMATS

_NUMBERED = re.compile(rf"\d+\.(true\.fasta|{'|'.join(ALIGNMENT_FORMATS)})")


def earlier_draws(folder: Path, outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> list[Path]:
    """Those that this run's outputs will not replace, and that must therefore be removed."""
    try:
        numbered = {path for path in folder.iterdir() if _NUMBERED.fullmatch(path.name) and path.is_file()}
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror}); choose another --out-dir") from None
    if not numbered:
        return []
    replaced, needed = ({os.path.realpath(path) for path in paths if path} for paths in (outputs, inputs))
    left = sorted(path for path in numbered if os.path.realpath(path) not in replaced)
    if not left:
        return []
    with _console.silenced():
        draws = {*_simulated(numbered), *_sampled(folder, numbered)}
    for path in left:
        if path in draws and os.path.realpath(path) in needed:
            raise InputError(f"{path}: this input is a draw of an earlier run in that folder; choose another --out-dir")
    if others := [path.name for path in left if path not in draws and os.path.realpath(path) not in needed]:
        log.warning("%s holds numbered files that are not of this run, and they are kept: %s", folder, listed(others))
    return [path for path in left if path in draws]


def note_removal(draws: list[Path]) -> None:
    if draws:
        log.info("removed the draws of an earlier run: %s", listed([path.name for path in draws]))


def _simulated(numbered: set[Path]) -> Iterator[Path]:
    """`simulate` writes each true alignment beside the same text without gaps."""
    for aligned in numbered:
        unaligned = aligned.with_name(aligned.name.replace(".true.", "."))
        if unaligned != aligned and unaligned in numbered:
            text = _without_gaps(aligned)
            if text and text == _without_gaps(unaligned):
                yield from (aligned, unaligned)


def _sampled(folder: Path, numbered: set[Path]) -> Iterator[Path]:
    """`sample` writes alignments of the same sequences, numbered from 1 without a break."""
    for format in ALIGNMENT_FORMATS:
        paths = (folder / f"{number}.{format}" for number in itertools.count(1))
        series = list(itertools.takewhile(numbered.__contains__, paths))
        first = _aligned_sequences(series[0]) if series else None
        alike = [path for path in series if first and _aligned_sequences(path) == first]
        if len(alike) > 1:
            yield from alike


def _without_gaps(path: Path) -> str | None:
    try:
        return read_text(path).replace("-", "")
    except InputError:
        return None


def _aligned_sequences(path: Path) -> list[tuple[str, ...]] | None:
    """Each one's name and letters, or in PAF its name and length. None if the file is no alignment."""
    try:
        if path.suffix == ".paf":
            fields = read_text(path).split("\t")
            return [tuple(fields[0:2]), tuple(fields[5:7])] if len(fields) > 12 else None
        alignment = io.read_alignment(path)
    except InputError:
        return None
    return list(zip(alignment.names, alignment.sequences))
