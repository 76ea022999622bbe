"""Evolutionary distances between all sequences of a set."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxalign._devices import from_all_hosts, own_share
from jaxalign._errors import InputError
from jaxalign._messages import progress
from jaxalign.data._sequences import Sequences
from jaxalign.fit._maximize import maximize
from jaxalign.fit._result import Fit
from jaxalign.models._parameters import named_parameters, precision_of
from jaxalign.models._structure import AnyModel
from jaxalign.pairwise._banding import MAX_CELLS

_SAMPLE = 48
_RESIDUES_AT_ONCE = 2**22


def fit_to_sample(model: AnyModel, sequences: Sequences, t: float, *, seed: int, **options: Any) -> Fit:
    """The model, from a few random pairs of the set, each with its own time."""
    first, second = np.triu_indices(len(sequences.lengths), 1)
    chosen = np.sort(np.random.default_rng(seed).choice(len(first), min(len(first), _SAMPLE), replace=False))
    times = np.full(len(chosen), t, precision_of(model, t))
    return maximize(model, sequences[first[chosen]], sequences[second[chosen]], times, **options)


def distances(
    model: AnyModel,
    sequences: Sequences,
    t: float = 0.3,
    *,
    conditional: bool = False,
    band: bool | float | None = None,
    max_cells: float = MAX_CELLS,
    tolerance: float | None = None,
    distributed: bool = False,
) -> Float[np.ndarray, "sequences sequences"]:
    """The maximum-likelihood time of each pair, summed over alignments, with the model held. Runs on the host.

    The earlier sequence of a pair is taken as the ancestor. Each search starts at `t`, and stays within 1e-8 to 50.
    The other options are as for `maximize`. If `distributed`, every process gives the same sequences, takes a share
    of the pairs, and gets the whole matrix.
    """
    if len(sequences.batch_shape) != 1:
        raise InputError("distances need a list of sequences")
    matrix = np.zeros(2 * sequences.batch_shape)
    first, second = (own_share(a) if distributed else a for a in np.triu_indices(len(matrix), 1))
    at_once = max(_RESIDUES_AT_ONCE // sequences.letters.shape[1], 256)
    for start in range(0, len(first), at_once):
        i, j = first[start : start + at_once], second[start : start + at_once]
        progress("distances", start, len(first))
        times = np.full(len(i), t, precision_of(model, t))
        options = {"conditional": conditional, "fixed": list(named_parameters(model)), "standard_errors": False}
        options |= {"band": band, "max_cells": max_cells, "tolerance": tolerance}
        matrix[i, j] = matrix[j, i] = maximize(model, sequences[i], sequences[j], times, **options).t  # type: ignore[arg-type]
    return from_all_hosts(matrix).sum(0) if distributed else matrix
