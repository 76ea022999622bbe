"""Evolutionary distances between all sequences of a set."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxalign._runtime._devices import from_all_hosts, own_share
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import progress
from jaxalign.data._conversion import SequencesLike, as_sequences
from jaxalign.data._sequences import Sequences
from jaxalign.fit._for_aligning import PairOptions
from jaxalign.fit._maximize import maximize
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._parameters import named_parameters
from jaxalign.models._precision import precision_of
from jaxalign.pairwise._banding import MAX_CELLS

Rows = Int[np.ndarray, " pairs"]

_RESIDUES_AT_ONCE = 2**22


def distances(
    model: AnyModel,
    sequences: SequencesLike,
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

    Args:
        model: a `Model` or a `StructureModel`.
        sequences: as for `msa.align`.
        t: where each search starts.
        conditional: give P(y | x), not P(x, y).
        band: as for `maximize`.
        max_cells: as for `find_band`.
        tolerance: in nats, for each pair.
        distributed: whether this is one process of a cluster.

    Returns:
        (sequences, sequences), symmetric.

    Raises:
        InputError: for a foreign letter, or an invalid parameter.
    """
    check_model(model)
    sequences = jax.tree.map(np.asarray, as_sequences(sequences, model.alphabet))
    if len(sequences.batch_shape) != 1:
        raise InputError("distances need a list of sequences")
    matrix = np.zeros(2 * sequences.batch_shape)
    first, second = np.triu_indices(len(matrix), 1)
    options = PairOptions(conditional=conditional, band=band, max_cells=max_cells)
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
