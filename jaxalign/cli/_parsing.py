"""From the text of flags to the library's arguments. Files are read at once, so that mistakes come before any work."""

import contextlib
import os
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

import numpy as np

from jaxalign import io, nn
from jaxalign._runtime._errors import InputError
from jaxalign.cli import _options
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.estimation._choice import ModelChoice
from jaxalign.estimation.pairs._for_aligning import PairOptions
from jaxalign.io._lengths import read_lengths
from jaxalign.io.stored._heads import EmbeddingsFile
from jaxalign.models import _catalogue as catalogue
from jaxalign.msa.screen._screening import ScreenOptions

T = TypeVar("T")

ALPHABETS = {"dna": DNA, "protein": PROTEIN, None: None}


def _numbers(assignment: str) -> tuple[str, np.ndarray]:
    name, _, text = assignment.partition("=")
    try:
        return name.strip(), np.array([float(word) for word in text.split(",")])
    except ValueError:
        raise InputError(f"--set {assignment}: write NAME=VALUE, with a number, or numbers and commas") from None


def parse_assignments(assignments: Sequence[str] | None) -> dict[str, np.ndarray]:
    return dict(map(_numbers, assignments or ()))


def parse_band(flag: str) -> bool | float | None:
    """None stands for auto."""
    with contextlib.suppress(KeyError):
        return {"auto": None, "on": True, "off": False}[flag.lower()]
    with contextlib.suppress(ValueError):
        if float(flag) > 0:
            return float(flag)
    raise InputError(f"--band takes auto, on, off or a positive threshold, not {flag!r}")


def _named_or_read(
    options: object, flag: str, names: Collection[str], named: Callable[[str], T], read: Callable[[str], T]
) -> T | None:
    if not (text := getattr(options, flag, None)):
        return None
    if text.lower() in names:
        return named(text.lower())
    if not os.path.exists(text):
        raise InputError(f"--{flag} {text}: no such file, and not one of {', '.join(names)}")
    return read(text)


def model_files(options: _options.NamingIndels) -> list[str]:
    """Those that no output may replace."""
    given = (getattr(options, flag, None) for flag in ("params", "structure", "substitution", "lengths", "chops"))
    return [str(path) for path in given if path and os.path.exists(path)]


def model_choice(options: _options.NamingIndels) -> ModelChoice:
    """A flag that the command lacks counts as left out."""
    chops = getattr(options, "chops", None)
    is_auto = (getattr(options, "substitution", None) or "").lower() == "auto"
    if is_auto and not isinstance(options, _options.ScreeningGenes):
        raise InputError("--substitution auto is for tree, ancestors, sample and fit; name a model here")
    return ModelChoice(
        values=parse_assignments(options.assignments),
        free=getattr(options, "free", None) or (),
        model=options.model,
        params=io.load_fit(options.params) if options.params else None,
        chops=io.load_chop_table(chops) if chops else None,
        lengths=_named_or_read(options, "lengths", catalogue.LENGTH_LAWS, catalogue.named_length_law, read_lengths),
        substitution=None
        if is_auto
        else _named_or_read(
            options, "substitution", catalogue.SUBSTITUTION_MODELS, catalogue.named_substitution, io.read_paml
        ),
        structure=_named_or_read(
            options, "structure", catalogue.STRUCTURES, catalogue.named_structure, io.load_structure
        ),
        gamma_rates=getattr(options, "gamma_rates", None),
        invariant_sites=getattr(options, "invariant_sites", None) or None,
        ends=getattr(options, "ends", None),
        alphabet=ALPHABETS[getattr(options, "alphabet", None)],
        chooses_substitution=is_auto,
    )


def screen_options(options: _options.Screening) -> ScreenOptions:
    return ScreenOptions(
        adjust_direction=options.adjust_direction,
        keep_unrelated=options.keep_unrelated,
        outgroup=getattr(options, "outgroup", None) or (),
        coding=getattr(options, "coding", None),
        genetic_code=getattr(options, "genetic_code", None),
    )


def pair_options(options: _options.Fitting) -> PairOptions:
    return PairOptions(
        conditional=options.conditional,
        band=parse_band(options.band),
        max_cells=options.max_cells,
        search=getattr(options, "search", "gradient"),
        seed=options.seed,
    )


def vectors_named(options: _options.NamingVectors) -> tuple[nn.LanguageModel | None, EmbeddingsFile | None]:
    """The language model or the embeddings, if either is asked for."""
    name, folder = options.language_model, options.weights
    if options.embeddings and (name or folder):
        raise InputError("--embeddings take the place of a language model; give one or the other")
    if options.embeddings:
        return None, EmbeddingsFile(options.embeddings)
    if not (wanted := folder or name):
        return None, None
    model = nn.load_language_model(wanted)
    if name and model.name != name:
        held = model.name or "other weights, or damaged ones"
        raise InputError(f"{folder}: it holds {held}, not {name}; check the folder, or leave out --language-model")
    return model, None
