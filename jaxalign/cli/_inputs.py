"""Reading the files of a command, and saying what a fit found."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxalign._errors import InputError
from jaxalign._messages import log
from jaxalign.cli import _console
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet, guess_alphabet
from jaxalign.data._sequences import Sequences, encode
from jaxalign.fit import Fit, SpartaFit
from jaxalign.io import Records
from jaxalign.io._text import label_of
from jaxalign.io._tracks import Region
from jaxalign.pairwise._banding import LARGEST_UNBANDED
from jaxalign.pairwise._classes import annotate

T = TypeVar("T")

ALPHABETS = {"dna": DNA, "protein": PROTEIN, None: None}

_MOST_SHOWN = 10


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


def parse_band(flag: str) -> bool | float | None:
    """None stands for auto."""
    with contextlib.suppress(KeyError):
        return {"auto": None, "on": True, "off": False}[flag.lower()]
    with contextlib.suppress(ValueError):
        if float(flag) > 0:
            return float(flag)
    raise InputError(f"--band takes auto, on, off or a positive threshold, not {flag!r}")


def banding_for(band: bool | float | None, n: int, m: int, max_cells: float) -> bool | float:
    band = n * m > LARGEST_UNBANDED if band is None else band
    if not band and n * m > max_cells / 3:  # since the whole matrix is padded, and kept in full precision
        raise InputError(
            f"{n:,} by {m:,} residues is over {max_cells / 3:.3g} cells; use --band on, or raise --max-cells"
        )
    return band


def common_alphabet(files: Sequence[str], groups: Sequence[Sequence[str]]) -> Alphabet:
    """A short peptide can pass for DNA, but a long stretch of DNA among proteins is a mistake."""
    guesses = [guess_alphabet(sequences) for sequences in groups]
    if PROTEIN not in guesses:
        return DNA
    for file, sequences, guess in zip(files, groups, guesses):
        if guess == DNA and sum(map(len, sequences)) > 40:
            other = files[guesses.index(PROTEIN)]
            raise InputError(f"{file} looks like dna, but {other} like protein; fit them apart, or pass --alphabet")
    return PROTEIN


def annotated(records: Records, regions: dict[str, list[Region]] | None, model: Any) -> Sequences:
    """BED names a sequence whole, or by its first word."""
    sequences = encode(records.sequences, records.alphabet)
    if regions is None:
        return sequences
    groups = [regions.get(name) or regions.get(name.split()[0], []) for name in records.names]
    if not any(groups):
        raise InputError(
            f"--annotation names none of the sequences, such as {records.names[0]!r}; check its first column"
        )
    return annotate(model, sequences, groups)


def describe(fit: Fit | SpartaFit, subject: str) -> None:
    """Of a large model, only what was fitted."""

    def shown(name: str, value: float) -> str:
        error = fit.standard_errors[name]
        return f"{name} = {value:.4g}" + (f" +/- {error:.2g}" if np.isfinite(error) else "")

    hidden = {*getattr(fit, "fixed", ())} - {"t"} if len(fit.estimates) > _MOST_SHOWN else ()
    parts = [
        ", ".join(shown(n, value) for n, value in fit.estimates.items() if np.ndim(value) == 0 and n not in hidden)
    ]
    if isinstance(fit, SpartaFit):
        parts.append(f"P = {fit.p_value:.2g}")
    elif np.isfinite(fit.log_likelihood) and (subject or not np.ndim(fit.t)):
        parts.append(f"log-likelihood {fit.log_likelihood:.3f}")
    for note in ("; ".join(parts), *fit.notes):
        (log.warning if note.startswith("the search did not") else log.info)("%s%s", subject and f"{subject}: ", note)
