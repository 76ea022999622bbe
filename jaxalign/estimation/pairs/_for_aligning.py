"""Fitting a model to the very sequences that are to be aligned."""

import dataclasses
import functools
from collections.abc import Collection, Mapping

import numpy as np

from jaxalign._runtime._messages import log
from jaxalign.data._alphabet import DNA, Alphabet
from jaxalign.data._sequences import Sequences, without_labels
from jaxalign.dp import Band
from jaxalign.estimation._result import Fit, held_fit
from jaxalign.estimation._space import weak_priors_of
from jaxalign.estimation.pairs._maximize import maximize
from jaxalign.estimation.search._plan import Search
from jaxalign.models._coordinates import check_names
from jaxalign.models._domains import Prior
from jaxalign.models._model import TYPICAL_RATE, AnyModel
from jaxalign.models._parameters import named_parameters
from jaxalign.pairwise._arguments import Given, Times
from jaxalign.pairwise._banding import MAX_CELLS

_TOLERANCE = 0.02  # nats, for a stand-in
# Unrelated sequences would take the classes beyond the range in which they are defined.
_FARTHEST = 4.0
_MOST_INDELS = 4 * TYPICAL_RATE  # the rate times t


@dataclasses.dataclass(frozen=True, kw_only=True)
class PairOptions:
    """As for `maximize`. The commands choose a `band` of None by the size of the pair."""

    conditional: bool = False
    band: bool | float | None = None
    max_cells: float = MAX_CELLS
    search: Search = "gradient"
    seed: int = 0


def starting_time(alphabet: Alphabet) -> float:
    return 0.2 if alphabet == DNA else 0.7


def takes_a_stand_in(model: AnyModel, fixed: Collection[str]) -> bool:
    return model._from_stand_in is not None and named_parameters(model).keys() <= {*fixed, *model._from_stand_in}


def weak_priors(model: AnyModel, fixed: Collection[str]) -> dict[str, Prior] | None:
    """For `fit_for_aligning`."""
    if takes_a_stand_in(model, fixed):
        return None
    return {name: prior for name, prior in weak_priors_of(model).items() if name not in fixed}


def _priors_of_stand_in(priors: Mapping[str, Prior], scales: Collection[str]) -> dict[str, Prior]:
    translated = {}
    for name, prior in priors.items():
        if name in scales:
            translated["rate"] = Prior(prior.median * TYPICAL_RATE, prior.width)
        elif name == "t":
            translated[name] = prior
        else:
            log.warning("%s is fixed, so its prior plays no part", name)
    return translated


def fit_for_aligning(
    model: AnyModel,
    x: Sequences,
    y: Sequences,
    t: Times,
    *,
    fixed: Collection[str],
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    tolerance: float | None = None,
    alignment: Given | None = None,
    band: Band | None = None,
    options: PairOptions = PairOptions(),
    standard_errors: bool = True,
) -> Fit:
    """`maximize`, unless the model is a structure whose classes are all held.

    As in PRANK, the classes are then relative to the time under a stand-in, which also gives `indel_scale` and any
    band at a fraction of the cost. The structure's own likelihood is not computed. Unless `priors` are given, the
    stand-in gets weak ones. A `band` takes the place of the one that the `options` would have found.
    """
    search = functools.partial(
        maximize,
        alignment=alignment,
        band=options.band if band is None else band,
        max_cells=options.max_cells,
        conditional=options.conditional,
        search=options.search,
        seed=options.seed,
        standard_errors=standard_errors,
    )
    if not takes_a_stand_in(model, fixed):
        return search(model, x, y, t, fixed=fixed, tied=tied, priors=priors, tolerance=tolerance)
    check_names(model, [*fixed, *(priors or ())])
    plain = model._stand_in()
    scales = named_parameters(model).keys() - {*fixed}
    held = [name for name in named_parameters(plain) if name == "freqs"] + ["t"] * ("t" in fixed)
    priors = weak_priors_of(plain) if priors is None else _priors_of_stand_in(priors, scales)
    x, y = without_labels(x), without_labels(y)
    found = search(plain, x, y, t, fixed=held, priors=priors, tolerance=_TOLERANCE)
    times = found.t if "t" in fixed else np.minimum(found.t, _FARTHEST)
    rate = min(found.estimates["rate"], _MOST_INDELS / max(np.max(times), 1e-8))
    held_model = held_fit(model._with_indel_rate(float(rate)) if scales else model, times)
    return dataclasses.replace(
        held_model, fixed=tuple(fixed), converged=found.converged, band=found.band, stand_in=found
    )
