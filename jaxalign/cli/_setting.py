"""From the flags to a model, and to what a fit may change in it."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxalign import io
from jaxalign._errors import InputError
from jaxalign.cli._inputs import ALPHABETS
from jaxalign.data._alphabet import DNA, Alphabet
from jaxalign.fit import Fit
from jaxalign.fit._defaults import observed_frequencies, starting_time
from jaxalign.fit._space import default_ties
from jaxalign.io._lengths import read_lengths
from jaxalign.models._catalogue import INDEL_MODELS, LENGTH_LAWS, SUBSTITUTION_MODELS
from jaxalign.models._lengths import LengthLaw
from jaxalign.models._model import Model
from jaxalign.models._parameters import check_value, named_constants, named_parameters, with_constants, with_parameters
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


def _length_law(name: str) -> LengthLaw:
    if name.lower() in LENGTH_LAWS:
        return LENGTH_LAWS[name.lower()]
    if not os.path.exists(name):
        raise InputError(f"--lengths {name}: no such file, and not one of {', '.join(LENGTH_LAWS)}")
    return read_lengths(name)


def parse_assignments(assignments: Sequence[str] | None) -> dict[str, np.ndarray]:
    return dict(map(_numbers, assignments or ()))


class ModelFlags:
    """Those of a command's arguments that describe a model.

    Files are read and numbers parsed at once, so that a mistake is reported before any work.
    """

    def __init__(self, flags: Mapping[str, Any]) -> None:
        model, substitution, params, lengths = map(flags.get, ("model", "substitution", "params", "lengths"))
        self._gamma, self._ends, self._free = flags.get("gamma"), flags.get("ends"), list(flags.get("free") or ())
        self.values = parse_assignments(flags["assignments"])
        self.files = [
            path for path in (params, substitution, lengths, flags.get("chops")) if path and os.path.exists(path)
        ]
        self._substitution = _substitution(substitution) if substitution else None
        self.indel = INDEL_MODELS[model] if model else None
        if lengths and model not in (None, "general"):
            raise InputError(f"--model {model} has a length law of its own; use --model general with --lengths")
        if lengths:
            self.indel = dataclasses.replace(INDEL_MODELS["general"], lengths=_length_law(lengths))  # type: ignore[call-arg]
        if flags.get("chops"):
            if model:
                raise InputError("--chops is the indel model; leave out --model")
            self.indel = table = io.load_chop_table(flags["chops"])
            self.values = ({} if table.time is None else {"t": np.array([table.time])}) | self.values

        self.saved: Any = io.load_fit(params) if params else None
        self._whole = self.saved.model if isinstance(self.saved, Fit) else None
        if self.saved and (self.indel or (self._whole and (substitution or self._gamma))):
            raise InputError("--params holds a whole model; leave out --model, --substitution and --gamma-rates")
        if self.saved:
            self.indel = (self._whole or self.saved).indel
        if both := set(self.values) & set(self._free):
            raise InputError(f"{both.pop()} is given to both --set and --free; choose one")
        known = self._whole or self._substitution
        self.implied = known.alphabet if known else None
        self.alphabet = ALPHABETS[flags.get("alphabet")]
        if self.alphabet and self.implied and self.alphabet != self.implied:
            raise InputError(
                f"--alphabet is {self.alphabet.name}, but the substitution model is for {self.implied.name}"
            )

    def _model(self, alphabet: Alphabet) -> Model:
        if self.implied and self.implied != alphabet:
            raise InputError(
                f"the sequences look like {alphabet.name}, but the substitution model is for {self.implied.name};"
                f" choose another, or pass --alphabet {self.implied.name}"
            )
        if self._whole:
            return dataclasses.replace(self._whole, ends=self._ends or self._whole.ends)
        substitution = self._substitution or _substitution("hky85" if alphabet == DNA else "lg")
        if "freqs" in (*self._free, *self.values) and getattr(substitution, "freqs", 0) is None:
            substitution = dataclasses.replace(substitution, freqs=substitution._raw_frequencies())  # type: ignore[call-arg]
        substitution = GammaRates(substitution, categories=self._gamma) if self._gamma else substitution
        return Model(self.indel or INDEL_MODELS["cumulative"], substitution, self._ends or "native")

    def setting(self, alphabet: Alphabet, sequences: Sequence[str], pairs: int = 1) -> Setting:
        model, t, values = self._model(alphabet), starting_time(alphabet), {}
        parameters, constants = named_parameters(model), named_constants(model)
        held = list(named_parameters(self._whole or self.indel)) if self.saved else []
        if self._whole and np.size(self.saved.t) == 1:
            t, held = self.saved.t.item(), [*held, "t"]
        elif not self._whole and "freqs" in parameters:
            values["freqs"], held = observed_frequencies(sequences, alphabet), [*held, "freqs"]
        for name in (*self.values, *self._free):
            if name not in (known := [*parameters, *(constants if name in self.values else ()), "t"]):
                raise InputError(f"this model has no parameter {name!r}; it has {', '.join(known)}")
        for name, numbers in self.values.items():
            domain, like = parameters.get(name, ("rate", np.zeros(pairs if name == "t" and len(numbers) > 1 else ())))
            if len(numbers) != np.size(like):
                raise InputError(f"--set {name} takes {np.size(like)} of its numbers here, not {len(numbers)}")
            values[name] = numbers.reshape(np.shape(like))
            check_value(name, domain, values[name])  # type: ignore[arg-type]
        fixed = [name for name in held if name not in self._free] + [n for n in self.values if n not in constants]
        tied = {a: b for a, b in default_ties(model).items() if not {a, b} & {*self._free} and not self.saved}
        return Setting(with_parameters(with_constants(model, values), values), values.get("t", t), fixed, tied)

    def evaluated(self) -> tuple[Model, float]:
        """The model and the time as they are given, for a command that fits nothing."""
        model, t, fixed, tied = self.setting(self.alphabet or self.implied or DNA, [])
        t = t if "t" in fixed or not self._whole else float(np.median(self.saved.t))
        parameters = named_parameters(model)
        ties = [pair for tie in tied.items() for pair in (tie, tie[::-1])]
        return with_parameters(model, {a: parameters[b].value for a, b in ties if b in fixed and a not in fixed}), t
