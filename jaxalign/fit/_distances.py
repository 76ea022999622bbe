"""Evolutionary distances between all sequences of a set."""

import numpy as np
from jaxtyping import Float

from jaxalign._errors import InputError
from jaxalign.data._sequences import Sequences
from jaxalign.fit._maximize import maximize
from jaxalign.models._model import Model
from jaxalign.models._parameters import named_parameters, precision_of

_PAIRS_AT_ONCE = 10_000


def distances(
    model: Model, sequences: Sequences, t: float = 0.3, *, conditional: bool = False
) -> Float[np.ndarray, "sequences sequences"]:
    """The maximum-likelihood time of each pair, summed over alignments, with the model held. Runs on the host.

    The earlier sequence of a pair is taken as the ancestor. Each search starts at `t`, and stays within 1e-8 to 50.
    """
    if len(sequences.batch_shape) != 1:
        raise InputError("distances need a list of sequences")
    matrix = np.zeros(2 * sequences.batch_shape)
    first, second = np.triu_indices(len(matrix), 1)
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        i, j = first[start : start + _PAIRS_AT_ONCE], second[start : start + _PAIRS_AT_ONCE]
        times = np.full(len(i), t, precision_of(model, t))
        options = {"conditional": conditional, "fixed": list(named_parameters(model)), "standard_errors": False}
        matrix[i, j] = matrix[j, i] = maximize(model, sequences[i], sequences[j], times, **options).t  # type: ignore[arg-type]
    return matrix
