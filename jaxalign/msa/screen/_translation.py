"""Comparing genes as proteins, which show their kinship long after their bases have lost every sign of it."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxalign.data._alphabet import DNA, PROTEIN, as_bytes
from jaxalign.data._reading_frames import codons_at
from jaxalign.data._sequences import Sequences, encode, host_symbols
from jaxalign.models.substitution._whole_codons import amino_acids
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa.evidence._pair_hmm import PairHmmEvidence, hmm_of_proteins
from jaxalign.msa.evidence._source import ByPair
from jaxalign.msa.genes._frames import COMMON_CODES, SHORTEST_GENE
from jaxalign.pairwise._banding import MAX_CELLS

_OPEN_PART = 0.8  # A member is read as a gene if this share of it has no stop in one frame,
_LEAST_OPENNESS = 6.0  # and chance is against that by this many nats.
_DISTANT = 1.8  # the time at which two translations are first compared


class Reading(NamedTuple):
    """A strand as a protein. `openness` says, in nats, how unlikely chance is to leave its frame without stops."""

    protein: str = ""
    openness: float = 0.0


@functools.cache
def _letters_of(code: int) -> Int[np.ndarray, " codons"]:
    return as_bytes(amino_acids(code) + "X")


def reading_of(bases: Int[np.ndarray, " length"]) -> Reading:
    """The strand is read in its most open frame, under any common code. The reading is empty if it is no gene."""
    codons = codons_at(bases)[:-2]
    best = Reading()
    for code in COMMON_CODES:
        for frame in range(3):
            protein = _letters_of(code)[codons[frame::3]].tobytes().decode()
            stretch = max(protein.split("*"), key=len)
            openness = (len(stretch) - stretch.count("X")) * amino_acids(code).count("*") / 64
            # A gene that is rich in G and C may be open on both strands, but only one has its start and its stop.
            openness += math.log(64) * protein.startswith("M") + math.log(64 / 3) * protein.endswith("*")
            is_open = len(stretch) >= max(_OPEN_PART * len(protein), SHORTEST_GENE / 3)
            if is_open and openness > max(best.openness, _LEAST_OPENNESS):
                best = Reading(stretch, openness)
    return best


def significance_as_proteins(first: Sequence[str], second: Sequence[str]) -> ByPair:
    """For each pair of proteins, as `Evidence.significance`. It is minus infinity if either is empty."""
    significance = np.full(len(first), -np.inf)
    pairs = [place for place, pair in enumerate(zip(first, second)) if all(pair)]
    if pairs:
        proteins, rows = np.unique([[first[place], second[place]] for place in pairs], return_inverse=True)
        members = Members(encode(proteins.tolist(), PROTEIN), [""] * len(proteins))
        evidence = PairHmmEvidence(hmm_of_proteins(jax.enable_x64.value), MAX_CELLS, members)
        x, y = rows.reshape(-1, 2).T
        found = evidence.compare(x, y, np.full(len(x), _DISTANT), again=True)
        significance[pairs] = evidence.significance(x, y, found.log_odds, found.distances)
    return significance


def significance_of_genes(genes: Sequences, first: Rows, second: Rows) -> ByPair:
    """The significance of these pairs' translations. It is minus infinity unless both are genes."""
    if genes.alphabet != DNA:
        return np.full(len(first), -np.inf)
    proteins = {row: reading_of(host_symbols(genes[row])).protein for row in {*first, *second}}
    return significance_as_proteins([proteins[row] for row in first], [proteins[row] for row in second])
