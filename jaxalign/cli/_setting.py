"""From the flags to a model, and to what a fit may change in it."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxalign import io
from jaxalign._errors import InputError
from jaxalign.cli._inputs import ALPHABETS
from jaxalign.data._alphabet import DNA, Alphabet
from jaxalign.fit._defaults import observed_frequencies, starting_time
from jaxalign.fit._space import DEFAULT_TIES
from jaxalign.models._catalogue import INDEL_MODELS, SUBSTITUTION_MODELS
from jaxalign.models._model import Ends, Model
from jaxalign.models._parameters import check_value, named_parameters, with_parameters
from jaxalign.models._substitution import GammaRates, SubstitutionModel


class Setting(NamedTuple):
    model: Model
    t: Any
    fixed: list[str]
    tied: dict[str, str]


def _numbers(assignment: str) -> tuple[str, np.ndarray]:
    name, _, text = assignment.partition("=")
    try:
        return name.strip(), np.array([float(word) for word in text.split(",")])
    except ValueError:
        raise InputError(f"--set {assignment}: write NAME=VALUE, with a number, or numbers and commas") from None


def _substitution(name: str) -> SubstitutionModel:
    if name.lower() in SUBSTITUTION_MODELS:
        kind = SUBSTITUTION_MODELS[name.lower()]
        # As NumPy arrays, the defaults cost no compilation.
        fields = [field for field in dataclasses.fields(kind) if isinstance(field.default, tuple)]
        return kind(**{field.name: np.array(field.default) for field in fields})
    if not os.path.exists(name):
        raise InputError(f"--substitution {name}: no such file, and not one of {', '.join(SUBSTITUTION_MODELS)}")
    return io.read_paml(name)


class ModelFlags:
    """Files are read and numbers parsed at once, so that a mistake is reported before any work."""

    def __init__(
        self,
        *,
        model: str | None,
        substitution: str | None,
        gamma: int | None,
        ends: Ends | None,
        alphabet: str | None,
        assignments: Sequence[str] | None,
        free: Sequence[str] | None,
        params: Path | None,
    ) -> None:
        self._indel, self._gamma, self._ends, self._free = model, gamma, ends, list(free or ())
        self._values = dict(map(_numbers, assignments or ()))
        self._substitution = _substitution(substitution) if substitution else None
        self._saved = io.load_fit(params) if params else None
        self.files = [path for path in (params, substitution) if path and os.path.exists(path)]
        if self._saved and (model or substitution or gamma):
            raise InputError("--params holds a whole model; leave out --model, --substitution and --gamma-rates")
        if both := set(self._values) & set(self._free):
            raise InputError(f"{both.pop()} is given to both --set and --free; choose one")
        known = self._saved.model if self._saved else self._substitution
        self._implied = known.alphabet if known else None
        self.alphabet = ALPHABETS[alphabet]
        if self.alphabet and self._implied and self.alphabet != self._implied:
            raise InputError(f"--alphabet is {alphabet}, but the substitution model is for {self._implied.name}")

    def _model(self, alphabet: Alphabet) -> Model:
        if self._implied not in (None, alphabet):
            assert self._implied is not None
            raise InputError(
                f"the sequences look like {alphabet.name}, but the substitution model is for {self._implied.name};"
                f" choose another, or pass --alphabet {self._implied.name}"
            )
        if self._saved:
            return dataclasses.replace(self._saved.model, ends=self._ends or self._saved.model.ends)
        substitution = self._substitution or _substitution("hky85" if alphabet == DNA else "lg")
        if "freqs" in (*self._free, *self._values) and getattr(substitution, "freqs", 0) is None:
            substitution = dataclasses.replace(substitution, freqs=substitution._raw_frequencies())  # type: ignore[call-arg]
        substitution = GammaRates(substitution, categories=self._gamma) if self._gamma else substitution
        return Model(INDEL_MODELS[self._indel or "cumulative"], substitution, self._ends or "native")

    def setting(self, alphabet: Alphabet, sequences: Sequence[str], pairs: int = 1) -> Setting:
        model, t, values = self._model(alphabet), starting_time(alphabet), {}
        parameters = named_parameters(model)
        held = list(parameters) if self._saved else ["freqs"] if "freqs" in parameters else []
        if self._saved and np.size(self._saved.t) == 1:
            t, held = self._saved.t.item(), [*held, "t"]
        elif not self._saved and "freqs" in parameters:
            values["freqs"] = observed_frequencies(sequences, alphabet)
        for name in (*self._values, *self._free):
            if name not in (*parameters, "t"):
                raise InputError(f"this model has no parameter {name!r}; it has {', '.join([*parameters, 't'])}")
        for name, numbers in self._values.items():
            domain, like = ("rate", np.zeros(pairs if len(numbers) > 1 else ())) if name == "t" else parameters[name]
            if len(numbers) != np.size(like):
                raise InputError(f"--set {name} takes {np.size(like)} of its numbers here, not {len(numbers)}")
            values[name] = numbers.reshape(np.shape(like))
            check_value(name, domain, values[name])  # type: ignore[arg-type]
        fixed = [name for name in held if name not in self._free] + list(self._values)
        tied = {} if self._saved else {a: b for a, b in DEFAULT_TIES.items() if {a, b} <= {*parameters} - {*self._free}}
        return Setting(with_parameters(model, values), values.get("t", t), fixed, tied)
