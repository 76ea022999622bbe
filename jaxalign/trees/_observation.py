"""How the tips were observed, as distinct from how they evolved.

A tip's *places* lie before, between and after its residues, and are numbered by the residues before them. Each place
has a weight. Where it is positive the place is *open*: whatever the tip's parent has there, and the tip lacks, is
missing data. That stretch costs the place's weight, however long it is, and the branch's path is weighed without it.
So it counts in no rate, and two tips gain nothing by lacking the same stretch. At any other place a gap is a deletion.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign.data._alignment import DELETE
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import may_lack_ends

# The weight of each place of each tip. It is padded with 0.
Missing = Float[np.ndarray, "tips places"]

MISSING_END = 1e-3  # for an end of which nothing is known
KNOWN_MISSING = 1.0  # for a place where the tip is known to lack something, or was not read


def at_the_ends(lengths: Int[np.ndarray, " tips"], weight: float = MISSING_END) -> Missing:
    missing = np.zeros((len(lengths), np.max(lengths) + 1), np.float32)
    missing[:, 0] = missing[np.arange(len(lengths)), lengths] = weight
    return missing


def missing_under(model: AnyModel, lengths: Int[np.ndarray, " tips"]) -> Missing:
    """The places that a model opens by itself, in a family that was not screened."""
    return at_the_ends(lengths, MISSING_END * may_lack_ends(model))


def weights_of_gaps(present: Bool[np.ndarray, "tips columns"], missing: Missing) -> Float[np.ndarray, "tips columns"]:
    """Each gap of an alignment gets the weight of its place, and each residue 0."""
    return np.where(present, 0, np.take_along_axis(np.asarray(missing), present.cumsum(1), 1))


def as_observed(path: Int[np.ndarray, " columns"], missing: Float[np.ndarray, " places"]) -> Int[np.ndarray, " kept"]:
    """A tip's path without the stretches that are missing."""
    return path[weights_of_gaps((path != DELETE)[None], missing[None])[0] == 0]
