"""Fitting a model to the very sequences that are to be aligned."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxalign.data._sequences import Sequences
from jaxalign.fit._defaults import TYPICAL_RATE, plain_model, weak_priors
from jaxalign.fit._maximize import maximize
from jaxalign.fit._result import Fit
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.models._structure import AnyModel, StructureModel

_FARTHEST, _MOST_INDELS, _TOLERANCE = 4.0, 4.0, 0.02


def adapt(model: AnyModel, x: Sequences, y: Sequences, t: Any, *, fixed: Collection[str], **options: Any) -> Fit:
    """`maximize`, unless the model is a structure whose classes are all held.

    As in PRANK, the classes are then relative to the time under a plain model, which also gives `indel_scale` and any
    band at a fraction of the cost. The structure's own likelihood is not computed.
    """
    names = named_parameters(model)
    if not isinstance(model, StructureModel) or names.keys() - {*fixed, "indel_scale"}:
        return maximize(model, x, y, t, fixed=fixed, **options)
    plain, (x, y) = plain_model(model), (dataclasses.replace(s, labels=None) for s in (x, y))
    held = [name for name in named_parameters(plain) if name == "freqs"] + ["t"] * ("t" in fixed)
    options.update(tolerance=_TOLERANCE, tied=None, priors=weak_priors(plain))
    found = maximize(plain, x, y, t, fixed=held, **options)
    # Unrelated sequences would take the classes beyond the range in which they are defined.
    t = found.t if "t" in fixed else np.minimum(found.t, _FARTHEST)
    scale = min(found.estimates["rate"] / TYPICAL_RATE, _MOST_INDELS / max(np.max(t), 1e-8))
    scaled = names.keys() - {*fixed}
    errors = {name: np.nan * np.asarray(p.value) for name, p in names.items()} | {"t": found.standard_errors["t"]}
    return dataclasses.replace(
        found,
        model=with_parameters(model, dict.fromkeys(scaled, scale)),
        t=t,
        standard_errors=errors | dict.fromkeys(scaled, found.standard_errors["rate"] / TYPICAL_RATE),
        log_likelihood=np.nan,
        fixed=tuple(fixed),
        at_bound=tuple({"t"} & {*found.at_bound}),
        undetermined=tuple({"t"} & {*found.undetermined}),
    )
