"""Fits as versioned JSON. docs/files.md describes the format."""

import dataclasses
import json
import math
import os
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import numpy as np

from jaxalign._errors import InputError
from jaxalign.fit import Fit, SpartaFit
from jaxalign.io._text import naming, read_text, write_text
from jaxalign.models._catalogue import PARTS
from jaxalign.models._model import Model
from jaxalign.models._parameters import check_value
from jaxalign.models._processes import GeneralIndel
from jaxalign.sim import GapStatistics

FORMAT = 1
_STATUS = {"converged": bool, "conditional": bool, "num_parameters": int, "evaluations": int}
_NAMES = ("fixed", "at_bound", "undetermined")
_SPARTA_NUMBERS = ("p_value", "bootstrap_p_value", "distance")


def plain(value: Any) -> Any:
    """As strict JSON can hold it: a module becomes its type and its fields, and a number that is not finite null."""
    if isinstance(value, eqx.Module):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | plain(fields)
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def format_json(document: dict[str, Any]) -> str:
    """One line for each entry, and for each estimate."""

    def lines(entries: dict[str, Any], indent: str) -> str:
        texts = {
            key: lines(value, indent + "  ")
            if isinstance(value, dict) and value and not indent
            else json.dumps(value, allow_nan=False)
            for key, value in entries.items()
        }
        return "{\n" + ",\n".join(f"{indent}  {json.dumps(k)}: {text}" for k, text in texts.items()) + f"\n{indent}}}"

    return lines(plain(document), "") + "\n"


def fit_document(fit: Fit | SpartaFit) -> dict[str, Any]:
    estimates = {name: {"value": value, "se": fit.standard_errors[name]} for name, value in fit.estimates.items()}
    if isinstance(fit, SpartaFit):
        for name, interval in fit.intervals.items():
            estimates[name]["interval"] = interval
        rest = {key: getattr(fit, key) for key in (*_SPARTA_NUMBERS, "converged", "notes", "length_laws", "indel")}
        return {"format": FORMAT, "estimates": estimates} | rest | {"observed": fit.observed._asdict()}
    head = {"format": FORMAT, "estimates": estimates, "log_likelihood": fit.log_likelihood, "aic": fit.aic}
    return head | {key: getattr(fit, key) for key in (*_STATUS, *_NAMES, "notes", "model")}


def save_fit(path: str | os.PathLike[str], fit: Fit | SpartaFit) -> None:
    """Write the JSON that `jaxalign fit` or `jaxalign sparta` prints, whole or not at all."""
    write_text(path, format_json(fit_document(fit)))


def built(entry: Any, types: dict[str, type]) -> Any:
    """The inverse of `plain`, for a model."""
    if isinstance(entry, list):
        numeric = bool(entry) and all(type(v) in (int, float) for v in entry)
        return np.array(entry) if numeric else tuple(built(v, types) for v in entry)
    if not isinstance(entry, dict):
        return entry
    if entry["type"] not in types:
        raise InputError(f"its model has a part of the unknown type {entry['type']!r}; pass that class as `types`")
    return types[entry["type"]](**{key: built(value, types) for key, value in entry.items() if key != "type"})


def _sparta_fit_of(document: Any, types: dict[str, type]) -> SpartaFit:
    indel, estimates = built(document["indel"], types), document["estimates"]
    if not isinstance(indel, GeneralIndel) or not 0 <= estimates["root_length"]["value"] < 2**30:
        raise ValueError("it lacks a GeneralIndel or a root length")
    values, errors = ({n: float(np.array(e[key], float)) for n, e in estimates.items()} for key in ("value", "se"))
    return SpartaFit(
        indel=indel,
        estimates=values | {"root_length": round(values["root_length"])},
        standard_errors=errors,
        intervals={name: tuple(entry["interval"]) for name, entry in estimates.items() if "interval" in entry},
        length_laws=dict(document["length_laws"]),
        converged=bool(document["converged"]),
        notes=list(document["notes"]),
        observed=GapStatistics(**document["observed"]),
        **{key: float(document[key]) for key in _SPARTA_NUMBERS},  # type: ignore[arg-type]
    )


def _fit_of(document: Any, types: dict[str, type]) -> Fit | SpartaFit:
    if not isinstance(document["format"], int) or document["format"] < 1:
        raise ValueError("its format is not a version number")
    if document["format"] > FORMAT:
        raise InputError(f"it has format {document['format']}, which is newer than this jaxalign; upgrade jaxalign")
    if "bootstrap_p_value" in document:
        return _sparta_fit_of(document, types)
    model, estimates = built(document["model"], types), document["estimates"]
    if not isinstance(model, Model):
        raise ValueError("its model is not a Model")
    status: dict[str, Any] = {key: kind(document[key]) for key, kind in _STATUS.items()}
    status |= {key: tuple(map(str, document[key])) for key in _NAMES}
    fit = Fit(
        model=model,
        t=np.array(estimates["t"]["value"], float)[()],
        standard_errors={name: np.array(entry["se"], float)[()] for name, entry in estimates.items()},
        log_likelihood=float(document["log_likelihood"]),
        **status,
    )
    check_value("t", "rate", fit.t)
    for name, value in fit.estimates.items():
        if not np.array_equal(value, estimates[name]["value"]):
            raise InputError(f'{name} differs between "estimates" and "model"; edit both, or use --set')
    return fit


def load_fit(source: str | os.PathLike[str], *, types: Iterable[type] = ()) -> Any:
    """The `Fit` or `SpartaFit` that `save_fit` or a command wrote. `types` lists your own classes in its model."""
    text = read_text(source)
    with naming(source):
        try:
            return _fit_of(json.loads(text), {kind.__name__: kind for kind in (*PARTS, *types)})
        except InputError:
            raise
        except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
            raise InputError(f"not a saved fit ({cause}); make one with `jaxalign fit`") from None
