"""Does a model reproduce the gaps of a pairwise alignment? (Levy Karin et al. 2019)"""

import dataclasses
import zlib
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, MATCH, Alignment
from jaxalign.data._foreign import as_alignment
from jaxalign.data._tree import as_tree
from jaxalign.models._chops import ChopTable
from jaxalign.models._model import Model
from jaxalign.models._structure import AnyModel
from jaxalign.sim._chops import moves_from_table, simulated_moves


class PairStatistics(NamedTuple):
    """The mean and the greatest length of the runs of matches, and the ratio of gaps to residues."""

    mean_gapless_block: float
    longest_gapless_block: float
    gap_ratio: float


@dataclasses.dataclass(frozen=True, eq=False)
class Adequacy:
    """What `adequacy` found.

    Attributes:
        p_values: for each statistic, the share of simulations in which it is larger than observed. Ties are split at
            random, so under the true model each is exactly uniform. Values near 0 and near 1 both mean a bad fit.
    """

    observed: PairStatistics
    simulated: Float[np.ndarray, "simulations 3"] = dataclasses.field(repr=False)
    p_values: PairStatistics


def _statistics(moves: Int[np.ndarray, " columns"]) -> PairStatistics:
    edges = np.flatnonzero(np.diff(moves == MATCH, prepend=False, append=False))
    blocks, gaps = edges[1::2] - edges[::2], np.isin(moves, (INSERT, DELETE)).sum()
    mean, ratio = blocks.sum() / max(len(blocks), 1), gaps / max(2 * len(moves) - gaps, 1)
    return PairStatistics(float(mean), float(blocks.max(initial=0)), float(ratio))


def adequacy(model: AnyModel, alignment: Alignment, t: float, *, simulations: int = 100, seed: int = 0) -> Adequacy:
    """Set an alignment among others simulated under the model, from an ancestor as long as its first row. Host."""
    if simulations < 1:
        raise InputError(f"simulations must be positive, not {simulations}")
    if not isinstance(model, Model):
        raise InputError("a structure model cannot be simulated; test a plain one")
    alignment = as_alignment(alignment)
    observed, length = _statistics(alignment.moves), len(alignment.sequences[0])
    # Alignments that share a seed must not share their simulations.
    rng = np.random.default_rng([seed, zlib.crc32(str(alignment).encode())])
    if isinstance(model.indel, ChopTable):
        draws = [moves_from_table(rng, model.indel, length) for _ in range(simulations)]
    else:
        draws = simulated_moves(rng, model.indel, as_tree(t), length, simulations)
    simulated = np.array(list(map(_statistics, draws)))
    larger, tied = ((compare(simulated, np.array(observed))).sum(0) for compare in (np.greater, np.equal))
    return Adequacy(
        observed, simulated, PairStatistics(*((larger + rng.random(3) * (tied + 1)) / (simulations + 1)).tolist())
    )
