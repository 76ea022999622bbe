"""What a run's records tell its chains: which splits and which stretches of the alignment need more of their time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign.data._arrays import runs_of
from jaxalign.mcmc._chain import Guide
from jaxalign.mcmc._sampler import Sampler
from jaxalign.mcmc.moves._doubts import Doubt, Doubts
from jaxalign.mcmc.moves._windows import Stretches
from jaxalign.phylo._splits import common_splits, presence_of
from jaxalign.phylo._tree_runs import BURN_IN_SHARE, LARGEST_ERRORS, Record, TreeRun, largest_error
from jaxalign.trees._histories import Present, from_first_to_last, present_of

_LOOKED_AT = 8  # histories of each chain
_LAG = 4  # What a chain still remembers after so many sweeps is slow.
_SURE = 0.9  # the share of the histories in which a window's end must be an anchor
_MARGIN = 2  # residues that a window has beyond its gaps
_COLUMNS_FOR_A_WINDOW = 16
_FEWEST_VISITS, _MOST_VISITS = 2, 48  # to each branch in a window
# A window gets these further visits, times its residues, for each slow residue of an average tip.
_WORK_FOR_A_SLOW_RESIDUE = 1000
_MOST_WORK = 24  # all windows together, as visits to each branch along the whole gene
_OVERHEAD = 15  # A visit costs as much as if its window had this many more residues.


def _doubt_of(has: Float[np.ndarray, "chains records"], spacing: int) -> Doubt:
    """Independent draws would change with a chance of twice their variance. More regrafts can bring a chain to that."""
    changes = (np.count_nonzero(np.diff(has)) + 1) / has.size
    sweeps = max(2 * has.var() / changes * spacing - 1, 0)
    share_of_the_draws = 4 * has.var() * (LARGEST_ERRORS[0] / largest_error(has.mean())) ** 2
    return Doubt(has.mean(), sweeps * share_of_the_draws)


def doubts_in(chains: Sequence[Sequence[Record]], spacing: int) -> dict[int, Doubt]:
    splits = [[record.splits for record in own[int(BURN_IN_SHARE * len(own)) :]] for own in chains]
    presences = {split: presence_of(split, splits) for split in common_splits(splits)}
    return {split: _doubt_of(has, spacing) for split, has in presences.items() if np.ptp(has)}


class _Glance(NamedTuple):
    """At one history of a gene. The tips' residues follow each other, and the longest tip is the ruler.

    Attributes:
        places: for each residue, how many of the ruler's lie in its column or before.
        partners: for each residue, the one of the next tip that it is aligned with, or 0.
        is_calm: whether a residue of the ruler is an anchor, with no insertion before or after it.
    """

    places: Int[np.ndarray, " residues"]
    partners: Int[np.ndarray, " residues"]
    is_calm: Bool[np.ndarray, " ruler"]

    @classmethod
    def at(cls, present: Present) -> "_Glance":
        tips, inner = np.split(present, [(len(present) + 1) // 2])
        numbers, ruler = tips.cumsum(1), tips.sum(1).argmax()
        is_anchor = np.pad((tips == from_first_to_last(tips)).all(0) & inner.all(0) & tips[ruler], 1, "edge")
        is_calm = is_anchor[:-2] & is_anchor[1:-1] & is_anchor[2:]
        places = np.broadcast_to(numbers[ruler], tips.shape)[tips]
        return cls(places, np.roll(numbers * tips, -1, 0)[tips], is_calm[tips[ruler]])


def slow_stretches(histories: Sequence[Present], earlier: Sequence[Present], count: int) -> Stretches:
    """Those of one gene, from unrelated histories and from one shortly before each."""
    places, partners, is_calm = map(np.array, zip(*map(_Glance.at, histories)))
    length, tips = is_calm.shape[1], (len(histories[0]) + 1) // 2
    unrelated = np.roll(partners, len(partners) // 2, 0)
    memory = (partners == [_Glance.at(own).partners for own in earlier]).mean(0) - (partners == unrelated).mean(0)

    # The places 0 and `length + 1` stand for the ends.
    is_busy = np.pad(is_calm.mean(0) < _SURE, 1)
    is_busy = np.convolve(is_busy, np.ones(2 * _MARGIN - 1), "same") > 0
    is_busy[[0, -1]] = False
    ends = np.array([(start - 1, stop) for start, stop in runs_of(is_busy)], np.int32).reshape(-1, 2)
    is_within = (places[0] >= ends[:, :1]) & (places[0] < ends[:, 1:])
    slow, costs = (is_within @ memory).clip(0) / tips, is_within.sum(1) / tips + _OVERHEAD
    visits = (_WORK_FOR_A_SLOW_RESIDUE * slow / costs).clip(max=_MOST_VISITS - _FEWEST_VISITS)
    visits = _FEWEST_VISITS + visits * min(_MOST_WORK * length / max(visits @ costs, 1), 1)
    chosen = np.sort(np.argsort(-visits, stable=True)[:count])
    return Stretches.of(ends[chosen], visits[chosen], count)


def _with_earlier_ones(records: Sequence[Record], spacing: int) -> list[tuple[Record, Record]]:
    """Some of the later half that have their history."""
    kept = np.flatnonzero([bool(record.paths) for record in records])
    later = kept[(kept >= len(records) // 2) & (kept >= kept[:1] + _LAG)]
    later = later[:: -max(len(later) // _LOOKED_AT, 1)]
    earlier = kept[np.searchsorted(kept, later - max(_LAG // spacing, 1), "right") - 1]
    return [(records[one], records[other]) for one, other in zip(later, earlier)]


def _stretches_in(sampler: Sampler, chains: Sequence[Sequence[Record]], spacing: int) -> Stretches:
    target = sampler.target_of(sampler.chain._sequences.letters.shape[1])
    count = target.targets[0].symbols.shape[-1] // _COLUMNS_FOR_A_WINDOW + 1
    pairs = [pair for own in chains if own for pair in _with_earlier_ones(own, spacing)]
    if not pairs or target.targets[0].keeps_homology:
        return Stretches.unknown(sampler.genes, count)

    def of_gene(gene: int) -> Stretches:
        later, earlier = ([present_of(sampler.by_gene(r.paths)[gene], r.tree) for r in own] for own in zip(*pairs))
        return slow_stretches(later, earlier, count)

    found = map(of_gene, range(np.prod(sampler.genes, dtype=int)))
    return Stretches._make(np.reshape(own, sampler.genes + np.shape(own[0])) for own in zip(*found))


def guide_after(sweeps: int, sampler: Sampler, run: TreeRun) -> Guide:
    """From the first sweeps of each chain."""
    chains, tips = [own[: sweeps // run.spacing] for own in run.records], len(sampler.names)
    doubts = Doubts.of(doubts_in(chains, run.spacing), tips) if chains[0] else Doubts.unknown(tips)
    return Guide(doubts, _stretches_in(sampler, chains, run.spacing))
