"""Likelihoods of more pairs than memory holds."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxalign._errors import InputError
from jaxalign._parallel import parallel_map
from jaxalign.data._sequences import encode
from jaxalign.models._parameters import precision_of
from jaxalign.models._structure import AnyModel
from jaxalign.pairwise._arguments import checked, host_times
from jaxalign.pairwise._host_weights import WeightsByBatch
from jaxalign.pairwise._lattice import log_probability
from jaxalign.pairwise._pairs import Batch, PairFunction, Pairs
from jaxalign.pairwise._weights import layout_of

_MOST_PAIRS = 8192
_MOST_LETTERS = 2**25


def _blocks(pairs: Iterable[Any]) -> Iterator[list[Any]]:
    """A block is padded to its longest sequence."""
    block: list[Any] = []
    longest = 0
    for pair in pairs:
        longest = max(longest, len(pair[0]), len(pair[1]))
        if block and (len(block) == _MOST_PAIRS or len(block) * longest > _MOST_LETTERS):
            yield block
            block, longest = [], max(len(pair[0]), len(pair[1]))
        block.append(pair)
    yield from filter(None, [block])


def _scored(model: AnyModel, block: list[Any], t: Any, conditional: bool) -> list[float]:
    if any(len(pair) != 2 + (t is None) for pair in block):
        raise InputError("give either one t and pairs (x, y), or no t and triples (x, y, t)")
    x, y = (encode([pair[side] for pair in block], model.alphabet) for side in (0, 1))
    t = np.array([pair[2] for pair in block], precision_of(model)) if t is None else t
    by_batch = WeightsByBatch(model, host_times(model, *checked(model, x, y, t)), conditional)
    function = PairFunction(log_probability, (layout_of(model), conditional))
    found = np.empty(len(block))

    def run(batch: Batch) -> None:
        found[batch.indices] = batch.compute(function, by_batch.of(batch))

    parallel_map(run, Pairs(layout_of(model), x, y).batches())
    return found.tolist()


def stream_log_likelihood(
    model: AnyModel, pairs: Iterable[Any], t: float | None = None, *, conditional: bool = False
) -> Iterator[float]:
    """`log_likelihood` for each of any number of pairs, in order and in bounded memory. Runs on the host.

    A pair is (x, y) as text, or (x, y, t) if no one time is given. Pairs are read some thousands ahead, sorted by
    length, and spread over the cores and devices.
    """
    return itertools.chain.from_iterable(_scored(model, block, t, conditional) for block in _blocks(pairs))
