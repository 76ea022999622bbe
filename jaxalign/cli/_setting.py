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
from jaxalign.fit import Fit, SpartaFit
from jaxalign.fit._defaults import observed_frequencies, starting_time
from jaxalign.fit._space import default_ties
from jaxalign.io._lengths import read_lengths
from jaxalign.models._catalogue import INDEL_MODELS, LENGTH_LAWS, STRUCTURES, SUBSTITUTION_MODELS
from jaxalign.models._lengths import LengthLaw
from jaxalign.models._model import Model
from jaxalign.models._parameters import check_value, named_constants, named_parameters, with_constants, with_parameters
from jaxalign.models._processes import PIP
from jaxalign.models._structure import AnyModel, StructureModel
from jaxalign.models._substitution import GammaRates, SubstitutionModel

_FILE_FLAGS = ("params", "structure", "substitution", "lengths", "chops")
_MODEL_FLAGS = (*_FILE_FLAGS, "model", "gamma_rates", "ends")


class Setting(NamedTuple):
    model: Any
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


def _structure(name: str) -> StructureModel:
    if name.lower() in STRUCTURES:
        return STRUCTURES[name.lower()]()
    if not os.path.exists(name):
        raise InputError(f"--structure {name}: no such file, and not one of {', '.join(STRUCTURES)}")
    return io.load_structure(name)


class ModelFlags:
    """Those of a command's arguments that describe a model.

    Files are read and numbers parsed at once, so that a mistake is reported before any work.
    """

    def __init__(self, flags: Mapping[str, Any]) -> None:
        given = {name: flags[name] for name in _MODEL_FLAGS if flags.get(name)}
        self._gamma, self._ends, self.free = given.get("gamma_rates"), given.get("ends"), list(flags.get("free") or ())
        self.values, self.is_silent = parse_assignments(flags["assignments"]), not given
        self.files = [given[name] for name in _FILE_FLAGS if name in given and os.path.exists(given[name])]
        self.saved: Any = io.load_fit(given["params"]) if "params" in given else None
        whole = [name for name in ("structure", "params") if name in given and not isinstance(self.saved, SpartaFit)]
        for first, others in (
            (whole[:1], {*_MODEL_FLAGS} - {"ends"}),
            (["params", "chops"], {"model", "lengths", "chops"}),
        ):
            for a in given.keys() & {*first}:
                if clash := sorted(given.keys() & others - {a}):
                    raise InputError(f"--{a} holds the model; leave out --{clash[0].replace('_', '-')}")
        if both := set(self.values) & set(self.free):
            raise InputError(f"{both.pop()} is given to both --set and --free; choose one")

        self._whole: Any = (
            _structure(given["structure"]) if "structure" in given else getattr(self.saved, "model", None)
        )
        self._substitution = _substitution(given["substitution"]) if "substitution" in given else None
        self.indel = self._indel(given)
        known = self._whole or self._substitution
        self.implied = known.alphabet if known else None
        self.alphabet = ALPHABETS[flags.get("alphabet")]
        if self.alphabet and self.implied and self.alphabet != self.implied:
            raise InputError(
                f"--alphabet is {self.alphabet.name}, but the substitution model is for {self.implied.name}"
            )

    def _indel(self, given: Mapping[str, Any]) -> Any:
        if "chops" in given:
            table = io.load_chop_table(given["chops"])
            self.values = ({} if table.time is None else {"t": np.array([table.time])}) | self.values
            return table
        if "lengths" not in given:
            return INDEL_MODELS.get(given.get("model", ""), getattr(self._whole or self.saved, "indel", None))
        if given.get("model", "general") != "general":
            raise InputError(
                f"--model {given['model']} has a length law of its own; use --model general with --lengths"
            )
        return dataclasses.replace(INDEL_MODELS["general"], lengths=_length_law(given["lengths"]))  # type: ignore[call-arg]

    def _model(self, alphabet: Alphabet, default: AnyModel | None) -> AnyModel:
        if self.implied and self.implied != alphabet:
            raise InputError(
                f"the sequences look like {alphabet.name}, but the substitution model is for {self.implied.name};"
                f" choose another, or pass --alphabet {self.implied.name}"
            )
        if default and self.is_silent and {*self.values, *self.free} <= {*named_parameters(default), "t"}:
            return default
        if self._whole:
            return dataclasses.replace(self._whole, ends=self._ends or self._whole.ends)
        substitution = self._substitution or _substitution("hky85" if alphabet == DNA else "lg")
        if "freqs" in (*self.free, *self.values) and getattr(substitution, "freqs", 0) is None:
            substitution = dataclasses.replace(substitution, freqs=substitution._raw_frequencies())  # type: ignore[call-arg]
        substitution = GammaRates(substitution, categories=self._gamma) if self._gamma else substitution
        return Model(self.indel or INDEL_MODELS["cumulative"], substitution, self._ends or "native")

    def _held(self, model: AnyModel, aligning: bool) -> list[str]:
        names = list(named_parameters(model))
        if self.saved or (aligning and isinstance(model, StructureModel)):
            held = named_parameters(self.indel if isinstance(self.saved, SpartaFit) else model)
            return [name for name in held if self.saved or name != "indel_scale"]
        # Otherwise the clock and the indel scale could not be told from the classes' own rates.
        scales = (f"{model.names[0]}.speed", "indel_scale") if isinstance(model, StructureModel) else ()
        return [name for name in names if name.endswith("freqs") or name in scales]

    def setting(
        self,
        alphabet: Alphabet,
        sequences: Sequence[str],
        pairs: int = 1,
        *,
        aligning: AnyModel | bool = False,
        distributed: bool = False,
    ) -> Setting:
        """`aligning` may be the model to take if the flags name none."""
        model, t = self._model(alphabet, None if isinstance(aligning, bool) else aligning), starting_time(alphabet)
        parameters, constants, held = named_parameters(model), named_constants(model), self._held(model, bool(aligning))
        if isinstance(self.saved, Fit) and np.size(self.saved.t) == 1:
            t, held = self.saved.t.item(), [*held, "t"]
        counted = [
            name
            for name, (domain, value) in parameters.items()
            if domain == "frequencies" and sequences and not isinstance(self.saved, Fit)
            if isinstance(model, Model) or not np.ptp(value)
        ]
        values: dict[str, Any] = dict.fromkeys(counted, observed_frequencies(sequences, alphabet, distributed))
        for name in (*self.values, *self.free):
            if name not in (known := [*parameters, *(constants if name in self.values else ()), "t"]):
                raise InputError(f"this model has no parameter {name!r}; it has {', '.join(known)}")
        for name, numbers in self.values.items():
            domain, like = parameters.get(name, ("rate", np.zeros(pairs if name == "t" and len(numbers) > 1 else ())))
            if len(numbers) != np.size(like):
                raise InputError(f"--set {name} takes {np.size(like)} of its numbers here, not {len(numbers)}")
            values[name] = numbers.reshape(np.shape(like))
            check_value(name, domain, values[name])  # type: ignore[arg-type]
        if isinstance(self.indel, PIP) and sequences and not self.saved:
            length = max(np.mean(list(map(len, sequences))), 1)
            values.setdefault("del_rate", values["ins_rate"] / length if "ins_rate" in values else self.indel.del_rate)
            values.setdefault("ins_rate", values["del_rate"] * length)
        fixed = [name for name in held if name not in self.free] + [n for n in self.values if n not in constants]
        tied = {a: b for a, b in default_ties(model).items() if not {a, b} & {*self.free} and not self.saved}
        for a, b in (pair for tie in tied.items() for pair in (tie, tie[::-1])):
            values |= {a: values[b]} if b in self.values and a not in self.values else {}
        return Setting(with_parameters(with_constants(model, values), values), values.get("t", t), fixed, tied)

    def evaluated(self) -> tuple[Any, float]:
        """The model and the time as they are given, for a command that fits nothing."""
        model, t, fixed, _ = self.setting(self.alphabet or self.implied or DNA, [])
        if not isinstance(model, Model):
            raise InputError("a structure model cannot be simulated; choose a plain one")
        return model, float(np.median(self.saved.t)) if isinstance(self.saved, Fit) and "t" not in fixed else t
