"""Where a fit starts, and what steadies it, when the user says nothing."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxalign.data._alphabet import DNA, Alphabet, as_bytes
from jaxalign.fit._space import Prior
from jaxalign.models._model import Model
from jaxalign.models._parameters import named_parameters

# Each spans a factor of about 50 in a rate, or in odds, at 95%.
_BY_DOMAIN = {"rate": Prior(0.05, 1.0), "probability": Prior(0.7, 1.0)}
_BY_NAME = {"kappa": Prior(2.5, 1.0), "alpha": Prior(1.0, 1.0)}


def weak_priors(model: Model) -> dict[str, Prior]:
    """For aligning one short pair, which says little about indels. The time gets none."""
    priors = {name: _BY_NAME.get(name, _BY_DOMAIN.get(p.domain)) for name, p in named_parameters(model).items()}
    return {name: prior for name, prior in priors.items() if prior}


def starting_time(alphabet: Alphabet) -> float:
    return 0.2 if alphabet == DNA else 0.7


def observed_frequencies(sequences: Iterable[str], alphabet: Alphabet) -> Float[np.ndarray, " letters"]:
    """Of the plain letters, each counted once more than it is seen, so that none is zero."""
    size = len(alphabet.letters)
    counts = sum((np.bincount(alphabet._symbols[as_bytes(s)], minlength=size)[:size] for s in sequences), np.ones(size))
    return counts / counts.sum()
