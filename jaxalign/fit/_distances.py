"""The times between all the sequences of a set, under a model that is held."""

import jax
import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._conversion import SequencesLike, as_sequences
from jaxalign.estimation.pairs._distances import distance_matrix
from jaxalign.estimation.pairs._for_aligning import PairOptions
from jaxalign.models._model import AnyModel, check_model
from jaxalign.msa.screen._strands import on_one_strand
from jaxalign.pairwise._banding import MAX_CELLS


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
    adjust_direction: bool = True,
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
        adjust_direction: turn the DNA sequences that are on the other strand.

    Returns:
        (sequences, sequences), symmetric.

    Raises:
        InputError: for a foreign letter, or an invalid parameter.
    """
    check_model(model)
    encoded = jax.tree.map(np.asarray, as_sequences(sequences, model.alphabet))
    if len(encoded.batch_shape) != 1:
        raise InputError("distances need a list of sequences")
    if adjust_direction and len(encoded.lengths) > 1:
        names = getattr(sequences, "names", None) or [f"sequence {k}" for k in range(len(encoded.lengths))]
        encoded, _ = on_one_strand(encoded, names)
    options = PairOptions(conditional=conditional, band=band, max_cells=max_cells)
    return distance_matrix(model, encoded, t, options, tolerance=tolerance, distributed=distributed)
