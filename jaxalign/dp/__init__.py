"""Dynamic programming over pairs of sequences, for those who bring their own scores.

State the problem as a `Lattice` or a `ChopLattice`. Each function takes one pair; use `jax.vmap` for a batch.
"""

from jaxalign.dp._affine import affine
from jaxalign.dp._band import Band
from jaxalign.dp._emissions import Scores, Table, Vectors
from jaxalign.dp._lattice import Lattice, Move, Path
from jaxalign.dp._posteriors import Posteriors, most_accurate_path
from jaxalign.dp._verbs import (
    backward,
    expected_counts,
    forward,
    log_partition,
    match_posteriors,
    path_log_weight,
    posteriors,
    sample_paths,
    viterbi,
)
from jaxalign.dp.dense._chop_paths import segment_posteriors
from jaxalign.dp.dense._chops import ChopLattice

__all__ = [
    "Band",
    "ChopLattice",
    "Lattice",
    "Move",
    "Path",
    "Posteriors",
    "Scores",
    "Table",
    "Vectors",
    "affine",
    "backward",
    "expected_counts",
    "forward",
    "log_partition",
    "match_posteriors",
    "most_accurate_path",
    "path_log_weight",
    "posteriors",
    "sample_paths",
    "segment_posteriors",
    "viterbi",
]
