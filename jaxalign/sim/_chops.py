"""Chop tables from simulation, and checks on them."""

import collections
import functools
import json
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxalign._runtime import _cache
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_traced
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._tree import as_tree
from jaxalign.models._domains import check_scalar, check_value
from jaxalign.models._parameters import check_parameters, traceable
from jaxalign.models._protocols import Regions
from jaxalign.models.indel._chops import ChopTable
from jaxalign.models.indel._indel import ChopEntries, IndelProcess, check_indel
from jaxalign.sim._columns import Lineages
from jaxalign.sim._sampler import Entropy, seeds_of
from jaxalign.sim._stretches import simulated_gaps

_MOVES = np.array([0, DELETE, INSERT, MATCH], np.int8)
_PIECE = 31_250  # sites: short enough to stay in the cache, and so long that hardly any chop is lost at the ends


def simulated_moves(
    seed: Entropy, regions: Regions, t: float, length: int, count: int, batch: int = 50
) -> list[Int[np.ndarray, " columns"]]:
    pair = as_tree(t)
    most = max(64 * length, 2**16)  # a short pair that is fitted as saturated turns over many times
    lineages = Lineages.of(pair, pair.tips)
    found = simulated_gaps(
        regions, lineages, seeds_of(seed, count), length, expected=length, max_columns=most, batch=batch
    )
    if found is None:
        raise InputError("these rates are too high, or outside the model's range; lower them or the time")
    # The two low bits say whether x and y have a residue.
    return [_MOVES[gaps.bits[:, 0] & 3] for gaps in found]


def moves_from_chops(rng: np.random.Generator, chops: ChopEntries, length: int) -> Int[np.ndarray, " columns"]:
    """With closed ends."""
    *sizes, p = np.array(chops).T
    deleted, inserted = np.array(sizes, int)[:, rng.choice(len(p), length + 1, p=p / p.sum())]
    counts = np.stack([inserted, deleted, np.ones_like(deleted)], 1).clip(0, 64 * length).ravel()
    moves = np.repeat(np.tile([INSERT, DELETE, MATCH], length + 1), counts)
    return moves[np.cumsum(moves != INSERT) <= length]


def count_chops(indel: IndelProcess, t: float, sites: int, seed: Entropy) -> collections.Counter[tuple[int, int]]:
    counts: collections.Counter[tuple[int, int]] = collections.Counter()
    pieces = -(-sites // _PIECE)
    for moves in simulated_moves(seed, Regions.of_one(indel), t, sites // pieces, pieces, batch=2):
        matches = np.flatnonzero(moves == MATCH)
        sizes, deleted = np.diff(matches) - 1, np.diff(np.cumsum(moves == DELETE)[matches])
        counts.update(zip(deleted[sizes > 0].tolist(), (sizes - deleted)[sizes > 0].tolist()))
        counts[0, 0] += int((sizes == 0).sum())
    return +counts


@functools.lru_cache(64)
def _table(structure: jax.tree_util.PyTreeDef, leaves: str, t: float, sites: int, seed: int) -> ChopTable:
    def make() -> bytes:
        indel = jax.tree.unflatten(structure, map(np.array, json.loads(leaves)))
        return json.dumps([(*chop, count) for chop, count in count_chops(indel, t, sites, seed).items()]).encode()

    counts = json.loads(_cache.cached(repr(("chops", structure, leaves, t, sites, seed)), make))
    if not (total := sum(count for *_, count in counts)):
        raise InputError("no two residues survived; lower the rates or the time, or use more sites")
    return ChopTable([(a, b, count / total) for a, b, count in counts], chops=total, time=t)  # type: ignore[arg-type]


def chop_table(indel: IndelProcess, t: float, *, sites: int = 1_000_000, seed: int = 0) -> ChopTable:
    """Count the chops of any process that `simulate` runs, but `PIP`. Runs on the host, and remembers its results.

    Args:
        indel: a process of insertion and deletion.
        t: the time.
        sites: the length of the ancestor.
        seed: for whatever is drawn at random.

    Returns:
        A `ChopTable`.

    Raises:
        InputError: for `PIP`, or an invalid value.
    """
    check_indel(indel)
    check_parameters(indel)
    if indel._form == "counted" or indel._counted_chops():
        raise InputError(f"{type(indel).__name__} has no chops to simulate")
    if is_traced((indel, t)) or not 100 <= sites <= 1e8:
        raise InputError("a chop table needs concrete parameters, and from 100 to 1e8 sites")
    check_scalar("t", t)
    check_value("t", "rate", t)
    leaves, structure = jax.tree.flatten(traceable(indel))
    return _table(structure, json.dumps([np.asarray(leaf).tolist() for leaf in leaves]), float(t), int(sites), seed)


class Check(NamedTuple):
    """What a table gives, and what it should. It `passed` if they are within four standard errors.

    Attributes:
        observed: from the table.
        expected: from theory.
        passed: whether they agree.
    """

    observed: float
    expected: float
    passed: bool


def check_chops(table: ChopTable, indel: IndelProcess | None = None, t: float | None = None) -> dict[str, Check]:
    """Whether each table sums to 1. Given the process, also the mean gap sizes and any detailed balance.

    Args:
        table: a `ChopTable`.
        indel: a process of insertion and deletion.
        t: its time, if the table does not know it.

    Returns:
        A `Check` for each name.
    """
    checks, t = {}, table.time if t is None else t

    def check(name: str, observed: float, expected: float, error: float) -> None:
        checks[name] = Check(float(observed), float(expected), bool(abs(observed - expected) <= 4 * error))

    for name in filter(functools.partial(getattr, table), "NLRB"):
        check(f"sum of {name}", sum(p for *_, p in getattr(table, name)), 1, 1e-5)
    if indel is None or t is None or (rates := indel._rates()) is None:
        return checks
    (deleted, inserted, p), total = np.array(table.N).T, table.chops or 1e6
    for name, sizes, rate, law in (("deleted", deleted, *rates[1::2]), ("inserted", inserted, *rates[::2])):
        error = np.sqrt((p @ sizes**2 + 1 / total) / total)
        check(f"mean {name}", p @ sizes, np.expm1(float(rate * law.mean) * t), error)
    if gamma := indel._length_ratio():
        # N[a, b] * gamma**a = N[b, a] * gamma**b, which fixes how the chops of each shape divide between the two.
        uneven, share = deleted != inserted, 1 / (1 + gamma ** abs(deleted - inserted))
        error = np.sqrt((p @ (uneven * share * (1 - share)) + 1 / total) / total)
        check("detailed balance", p @ (deleted > inserted), p @ (uneven * share), error)
    return checks
