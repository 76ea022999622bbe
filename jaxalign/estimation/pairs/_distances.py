"""Evolutionary distances between all sequences of a set."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from jaxalign._runtime._devices import from_all_hosts, own_share
from jaxalign._runtime._messages import progress
from jaxalign.data._sequences import Sequences
from jaxalign.estimation.pairs._for_aligning import PairOptions
from jaxalign.estimation.pairs._maximize import maximize
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters
from jaxalign.models._precision import precision_of

Rows = Int[np.ndarray, " pairs"]

_RESIDUES_AT_ONCE = 2**22


def distance_matrix(
    model: AnyModel,
    sequences: Sequences,
    t: float,
    options: PairOptions,
    *,
    tolerance: float | None = None,
    distributed: bool = False,
) -> Float[np.ndarray, "sequences sequences"]:
    """The time of each pair of these sequences, which are on the host and on one strand."""
    matrix = np.zeros(2 * sequences.batch_shape)
    first, second = np.triu_indices(len(matrix), 1)
    matrix[first, second] = times_of_pairs(
        model,
        lambda i, j: (sequences[i], sequences[j]),
        first,
        second,
        t,
        sequences.letters.shape[1],
        options,
        tolerance=tolerance,
        distributed=distributed,
    )
    return matrix + matrix.T


def times_of_pairs(
    model: AnyModel,
    sequences_of: Callable[[Rows, Rows], tuple[Sequences, Sequences]],
    first: Rows,
    second: Rows,
    t: float,
    width: int,
    options: PairOptions,
    *,
    tolerance: float | None = None,
    distributed: bool = False,
) -> Float[np.ndarray, " pairs"]:
    """`distances` for some pairs, whose sequences, of up to `width` residues, are asked for a few at a time."""
    times = np.zeros(len(first))
    own = own_share(np.arange(len(first))) if distributed else np.arange(len(first))
    at_once = max(_RESIDUES_AT_ONCE // max(width, 32), 256)
    for start in range(0, len(own), at_once):
        which = own[start : start + at_once]
        progress("distances", start, len(own))
        times[which] = maximize(
            model,
            *sequences_of(first[which], second[which]),
            np.full(len(which), t, precision_of(model, t)),
            band=options.band,
            max_cells=options.max_cells,
            conditional=options.conditional,
            fixed=list(named_parameters(model)),
            tolerance=tolerance,
            standard_errors=False,
        ).t
    return from_all_hosts(times).sum(0) if distributed else times
