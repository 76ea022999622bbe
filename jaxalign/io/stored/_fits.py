"""Fits as versioned JSON. docs/files.md describes the format."""

import json
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._tree import Tree
from jaxalign.fit import ClassRate, ClassTest, Fit, Prior, SpartaFit
from jaxalign.io._newick import format_tree
from jaxalign.io._outputs import write_text
from jaxalign.io._text import naming, read_text
from jaxalign.io.stored._json import FORMAT, built, format_json, parsed
from jaxalign.models._catalogue import stored_types
from jaxalign.models._description import Json
from jaxalign.models._domains import check_value
from jaxalign.models._model import check_model
from jaxalign.models._on_trees import is_only_substitution
from jaxalign.models._parameters import check_parameters
from jaxalign.models.indel._general import as_general
from jaxalign.sim import GapStatistics

_STATUS = {"converged": bool, "conditional": bool, "num_parameters": int, "evaluations": int}
_NAMES = ("fixed", "at_bound", "undetermined")
_OF_STAND_IN = "stand_in."
_SPARTA_NUMBERS = ("p_value", "bootstrap_p_value", "distance")


def fit_document(fit: Fit | SpartaFit) -> dict[str, Any]:
    estimates: dict[str, Json] = {
        name: {"value": value, "se": fit.standard_errors[name]} for name, value in fit.estimates.items()
    }
    for name, interval in fit.intervals.items():
        if np.isfinite(interval).any():
            estimates[name]["interval"] = interval
    if isinstance(fit, SpartaFit):
        rest = {key: getattr(fit, key) for key in (*_SPARTA_NUMBERS, "converged", "notes", "length_laws", "indel")}
        return {"format": FORMAT, "estimates": estimates} | rest | {"observed": fit.observed._asdict()}
    for name, error in fit.monte_carlo_errors.items():
        estimates[name]["monte_carlo_error"] = error
    head = {"format": FORMAT, "estimates": estimates, "log_likelihood": fit.log_likelihood, "aic": fit.aic}
    document: dict[str, Any] = head | {
        key: getattr(fit, key) for key in (*_STATUS, "aligned", *_NAMES, "notes", "model")
    }
    document["priors"] = {name: prior._asdict() for name, prior in fit.priors.items()}
    if np.isfinite(fit.log_likelihood_error):
        document["log_likelihood_error"] = fit.log_likelihood_error
    if fit.class_test:
        rates = fit.class_rates.items()
        document["class_rates"] = {label: {"value": value, "se": error} for label, (value, error) in rates}
        document["class_test"] = fit.class_test._asdict()
    if fit.stand_in:
        document["stand_in"] = fit_document(fit.stand_in)
        document["priors"] |= {_OF_STAND_IN + name: prior for name, prior in document["stand_in"]["priors"].items()}
    if fit.tree is None:
        return document
    return document | {"tree": format_tree(fit.tree).strip(), "parents": fit.tree.parents, "nodes": fit.tree.names}


def save_fit(path: str | os.PathLike[str], fit: Fit | SpartaFit) -> None:
    """Write the JSON that `jaxalign fit` or `jaxalign sparta` prints, whole or not at all.

    Args:
        path: where to write, or "-" for standard output.
        fit: a `Fit` or a `SpartaFit`.

    Raises:
        InputError: if the file cannot be written.
    """
    write_text(path, format_json(fit_document(fit)))


def _sparta_fit_of(document: Json, types: dict[str, type]) -> SpartaFit:
    indel = as_general(built(document["indel"], types))
    estimates = document["estimates"]
    if not 0 <= estimates["root_length"]["value"] < 2**30:
        raise ValueError("it lacks a root length")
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


def _with_todays_names(document: Json) -> Json:
    """Up to version 0.3.0 the `replacement` of `WholeCodons` was called omega."""
    if '"WholeCodons"' not in json.dumps(document["model"]):
        return document
    parts = {key: document[key] for key in ("model", "estimates", "priors", *_NAMES) if key in document}
    return document | json.loads(json.dumps(parts).replace('omega"', 'replacement"'))


def _fit_of(document: Json, types: dict[str, type]) -> Fit | SpartaFit:
    if "bootstrap_p_value" in document:
        return _sparta_fit_of(document, types)
    document = _with_todays_names(document)
    model, estimates = built(document["model"], types), document["estimates"]
    (check_parameters if is_only_substitution(model) else check_model)(model)
    status: dict[str, Any] = {key: kind(document[key]) for key, kind in _STATUS.items()}
    status |= {key: tuple(map(str, document[key])) for key in _NAMES}
    status["aligned"] = bool(document.get("aligned", False))
    priors = document.get("priors", {})
    status["priors"] = {name: Prior(**prior) for name, prior in priors.items() if not name.startswith(_OF_STAND_IN)}
    if document.get("stand_in"):
        status["stand_in"] = _fit_of(document["stand_in"], types)
    sampled = {name: entry["monte_carlo_error"] for name, entry in estimates.items() if "monte_carlo_error" in entry}
    status["monte_carlo_errors"] = {name: np.array(error, float)[()] for name, error in sampled.items()}
    status["log_likelihood_error"] = float(document.get("log_likelihood_error", np.nan))
    if "class_test" in document:
        status["class_test"] = ClassTest(**document["class_test"])
        rates = {label: np.array([rate["value"], rate["se"]], float) for label, rate in document["class_rates"].items()}
        status["class_rates"] = {label: ClassRate(*rate.tolist()) for label, rate in rates.items()}
    if "parents" in document:
        status["tree"] = Tree(document["parents"], estimates["t"]["value"], tuple(map(str, document["nodes"])))
    fit = Fit(
        model=model,
        t=np.array(estimates["t"]["value"], float)[()],
        standard_errors={name: np.array(entry["se"], float)[()] for name, entry in estimates.items()},
        log_likelihood=float(np.array(document["log_likelihood"], float)),
        **status,
    )
    check_value("t", "rate", fit.t)
    for name, value in fit.estimates.items():
        if not np.array_equal(value, estimates[name]["value"]):
            raise InputError(f'{name} differs between "estimates" and "model"; edit both, or neither')
    return fit


def fit_on_a_tree_in(document: Json) -> Fit:
    """Of an entry in another file, which a command has written."""
    fit = _fit_of(document, stored_types() | {"Alphabet": Alphabet})
    if not isinstance(fit, Fit) or fit.tree is None:
        raise ValueError("its fit has no tree")
    return fit


def load_fit(source: str | os.PathLike[str], *, types: Iterable[type] = ()) -> Fit | SpartaFit:
    """The `Fit` or `SpartaFit` that `save_fit` or a command wrote. `types` lists your own classes in its model.

    Args:
        source: a path, or "-" for standard input.
        types: classes of your own.

    Returns:
        The fit.

    Raises:
        InputError: if the file cannot be used. Its one line names the cause and the remedy.
    """
    text = read_text(source)
    known = stored_types() | {kind.__name__: kind for kind in (Alphabet, *types)}
    with naming(source):
        return parsed(text, lambda document: _fit_of(document, known), "a saved fit", "make one with `jaxalign fit`")
