"""The likely matches of a pair under a head, on the host."""

import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._runtime._program import Program
from jaxalign.data._sequences import bucket
from jaxalign.dp._posteriors import SparseMatches, sparse_matches
from jaxalign.nn._head import Residues, Scoring, gap_weights, lattice_of

_SMALLEST_WIDTH = 128  # Each padded shape is compiled, and padding costs the kernel little.
_MATCHES_FOR_EACH_RESIDUE = 12


@Program
def _likely(_: None, threshold: Array, *weights: Array) -> SparseMatches:
    lattice = lattice_of(*weights)
    return sparse_matches(lattice, threshold, _MATCHES_FOR_EACH_RESIDUE * min(lattice.shape))


def likely_matches(
    scoring: Scoring, x: Residues, y: Residues, threshold: float
) -> tuple[Int[np.ndarray, " matches"], Int[np.ndarray, " matches"], Float[np.ndarray, " matches"]]:
    """Their positions in x and in y, and their posteriors. If too many are above the threshold, it is raised."""
    n, m = len(x.letters), len(y.letters)
    rows, columns = (bucket(max(length, _SMALLEST_WIDTH)) for length in (n, m))
    matches = np.zeros((rows, columns), np.float32)
    matches[:n, :m] = scoring.match_weights(x, y)
    gaps = (np.pad(gap_weights(own), [(0, size - len(own.letters)), (0, 0)]) for own, size in ((x, rows), (y, columns)))
    weights = scoring.gaps, matches, *gaps, np.array([n, m], np.int32)
    found = _likely(None, np.float32(threshold), *weights)
    if found.count > len(found.i):
        found = _likely(None, np.float32(1 / _MATCHES_FOR_EACH_RESIDUE), *weights)
    return found.i[: found.count], found.j[: found.count], found.probabilities[: found.count]
