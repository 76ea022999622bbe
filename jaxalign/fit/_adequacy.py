"""Does a model reproduce the gaps of a pairwise alignment? (Levy Karin et al. 2019)"""

import dataclasses
import zlib
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, MATCH, moves_in
from jaxalign.data._conversion import AlignmentLike, as_alignment
from jaxalign.models._model import AnyModel, check_model
from jaxalign.sim._chops import moves_from_chops, simulated_moves


class PairStatistics(NamedTuple):
    """The mean and the greatest length of the runs of matches, and the ratio of gaps to residues.

    Attributes:
        mean_gapless_block: in columns.
        longest_gapless_block: in columns.
        gap_ratio: gaps over residues.
    """

    mean_gapless_block: float
    longest_gapless_block: float
    gap_ratio: float


@dataclasses.dataclass(frozen=True, eq=False)
class Adequacy:
    """What `adequacy` found.

    Attributes:
        observed, simulated: the statistics of the alignments, and of those that were simulated for each.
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


def adequacy(model: AnyModel, alignment: AlignmentLike, t: float, *, simulations: int = 100, seed: int = 0) -> Adequacy:
    """Set an alignment among others simulated under the model, from an ancestor as long as its first row. Host.

    Args:
        model: a `Model` or a `StructureModel`.
        alignment: of a pair.
        t: the time between the two.
        simulations: how many.
        seed: for whatever is drawn at random.

    Returns:
        An `Adequacy`.

    Raises:
        InputError: if it is no pair, or the model cannot be simulated.
    """
    if simulations < 1:
        raise InputError(f"`simulations` must be positive, not {simulations}")
    check_model(model)
    alignment = as_alignment(alignment)
    moves = moves_in(alignment, model.alphabet)
    observed = _statistics(moves)
    length = int((moves != INSERT).sum())
    # Alignments that share a seed must not share their simulations.
    rng = np.random.default_rng([seed, zlib.crc32(str(alignment).encode())])
    regions = model._regions()
    if chops := regions.indels[0]._counted_chops():
        draws = [moves_from_chops(rng, chops, length) for _ in range(simulations)]
    else:
        draws = simulated_moves(rng, regions, t, length, simulations)
    simulated = np.array(list(map(_statistics, draws)))
    larger, tied = ((compare(simulated, np.array(observed))).sum(0) for compare in (np.greater, np.equal))
    return Adequacy(
        observed, simulated, PairStatistics(*((larger + rng.random(3) * (tied + 1)) / (simulations + 1)).tolist())
    )


class Uniformity(NamedTuple):
    distance: float
    p_value: float


def uniformity(p_values: Float[np.ndarray, " pairs"]) -> Uniformity:
    """The Kolmogorov-Smirnov test that they are uniform, as they are under the true model."""
    from scipy import stats

    found = stats.kstest(p_values, "uniform")
    return Uniformity(found.statistic, found.pvalue)
