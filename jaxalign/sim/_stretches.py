"""The gaps of whole alignments. The root is cut into stretches of one class each, which then evolve by themselves."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, UInt32

from jaxalign.models._protocols import Regions
from jaxalign.sim._columns import Lineages
from jaxalign.sim._growth import least_size
from jaxalign.sim._sampler import Sampler, seeds_of, whole

Seed = UInt32[np.ndarray, "2"]


class Stretch(NamedTuple):
    owner: int  # the class
    units: int  # residues or codons; negative where the process draws the root's length
    seed: Seed


class Gaps(NamedTuple):
    """One alignment without its letters."""

    bits: UInt32[np.ndarray, "columns words"]  # as in a `Skeleton`
    kinds: Int[np.ndarray, " columns"]  # of site


def _stretches(regions: Regions, length: int, seed: Seed) -> list[Stretch]:
    """The last codon is completed, even if that takes the root beyond `length`."""
    if regions.periods == [1]:
        return [Stretch(0, length, seed)]
    rng = np.random.default_rng([*seed, 1])
    owner = rng.choice(len(regions.start), p=regions.start)
    stretches = []
    while True:
        leaving = np.where(np.arange(len(regions.start)) == owner, 0, regions.switches[owner])
        room = -(-length // regions.periods[owner])
        units = min(rng.geometric(min(leaving.sum(), 1)), room) if leaving.any() else room
        stretches.append(Stretch(owner, units, seeds_of(rng, 1)[0]))
        length -= units * regions.periods[owner]
        if length <= 0:
            return stretches
        owner = rng.choice(len(leaving), p=leaving / leaving.sum())


def simulated_gaps(
    regions: Regions,
    lineages: Lineages,
    seeds: UInt32[np.ndarray, "draws 2"],
    length: int,
    *,
    expected: float,
    max_columns: float,
    as_hmm: bool = False,
    batch: int = 50,
) -> list[Gaps] | None:
    """For each seed, or None if one outgrows `max_columns`, or is all but sure to.

    `expected` is the root's mean length, if that is drawn.
    """
    by_draw = [_stretches(regions, length, seed) for seed in seeds]
    stretches = list(itertools.chain.from_iterable(by_draw))
    first_kinds = np.cumsum([0, *regions.periods])
    planned, least_columns = [], 0.0
    for owner, (indel, period) in enumerate(zip(regions.indels, regions.periods)):
        if not (own := [k for k, stretch in enumerate(stretches) if stretch.owner == owner]):
            continue
        _, units, own_seeds = map(np.array, zip(*(stretches[k] for k in own)))
        mean_units = expected if length < 0 else units.mean()
        sampler = Sampler(whole, lineages, 2.0 * mean_units, max_columns, as_hmm=as_hmm, batch=batch)
        per_draw = len(own) / len(seeds)
        least = least_size(indel, lineages, per_draw * mean_units, pieces=per_draw, as_hmm=as_hmm)
        least_columns += period * least.columns
        if least_columns > max_columns or least.residues / per_draw > sampler.largest_capacity:
            return None
        planned.append((owner, own, functools.partial(sampler, own_seeds, indel, units)))

    pieces = {}
    for owner, own, simulate in planned:
        failed, parts = simulate()
        if failed.any():
            return None
        kinds = np.arange(first_kinds[owner], first_kinds[owner + 1], dtype=np.int8)
        for draws, (bits, sizes) in parts:
            for draw, rows, size in zip(draws, bits, sizes):
                pieces[own[draw]] = Gaps(rows[:size].repeat(len(kinds), 0), np.tile(kinds, size))
    in_order = (pieces[k] for k in range(len(stretches)))
    found = [Gaps(*map(np.concatenate, zip(*itertools.islice(in_order, len(own))))) for own in by_draw]
    return found if max(len(gaps.kinds) for gaps in found) <= max_columns else None
