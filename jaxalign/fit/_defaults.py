"""Where a fit starts, and what steadies it, when the user says nothing."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxalign._devices import from_all_hosts
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet, as_bytes
from jaxalign.fit._space import Prior
from jaxalign.models._empirical import LG
from jaxalign.models._model import Model
from jaxalign.models._parameters import Parameter, named_parameters
from jaxalign.models._processes import PIP
from jaxalign.models._structure import AnyModel, StructureModel
from jaxalign.models._symmetric import RS07
from jaxalign.models._tkf import TKF91, TKF92

PROTEIN_GAP_WEIGHT = 0.8  # for pairs under `protein_structure`
TYPICAL_RATE = 0.015  # of the plain model, at which `indel_scale` is 1

_BY_DOMAIN = {"rate": Prior(0.05, 1.0), "probability": Prior(0.7, 1.0)}
# Chosen on pairs from HOMSTRAD's families of four or more, which share no family with the pairs that are scored.
_FOR_PROTEINS = {"rate": Prior(0.015, 0.5), "probability": Prior(0.8, 0.5)}
_BY_NAME = {
    "mu": Prior(0.08, 0.7),
    "r": Prior(0.7, 1.0),
    "kappa": Prior(2.5, 1.0),
    "alpha": Prior(1.0, 1.0),
    "match_ext": Prior(0.3, 1.0),
}


def weak_priors(model: AnyModel) -> dict[str, Prior]:
    """For aligning one short pair, which says little about indels. The time gets none."""
    if isinstance(model, StructureModel):
        return {}
    if isinstance(model.indel, PIP):
        return {"del_rate": Prior(0.1, 2.0)} | {n: _BY_NAME[n] for n in named_parameters(model) if n in _BY_NAME}
    by_domain = (
        _FOR_PROTEINS if model.alphabet == PROTEIN and not isinstance(model.indel, TKF91 | TKF92) else _BY_DOMAIN
    )
    priors = {name: _BY_NAME.get(name, by_domain.get(p.domain)) for name, p in named_parameters(model).items()}
    return {name: prior for name, prior in priors.items() if prior}


def indel_parameters(model: AnyModel) -> dict[str, Parameter]:
    return named_parameters(model.indel) if isinstance(model, Model) else {}


def plain_model(model: AnyModel) -> Model:
    """A three-state stand-in that compiles quickly, for times, rates and bands."""
    if isinstance(model, Model):
        substitution = model.substitution
    else:
        substitution = LG() if model.alphabet == PROTEIN else model.classes[0].substitution
    return Model(RS07(TYPICAL_RATE, 0.75), substitution, "stationary")


def starting_time(alphabet: Alphabet) -> float:
    return 0.2 if alphabet == DNA else 0.7


def observed_frequencies(
    sequences: Iterable[str], alphabet: Alphabet, distributed: bool = False
) -> Float[np.ndarray, " letters"]:
    """Of the plain letters, each counted once more than it is seen, so that none is zero."""
    size = len(alphabet.letters)
    counts = sum(
        (np.bincount(alphabet._symbols[as_bytes(s)], minlength=size)[:size] for s in sequences), np.zeros(size)
    )
    counts = 1 + (from_all_hosts(counts).sum(0) if distributed else counts)
    return counts / counts.sum()
