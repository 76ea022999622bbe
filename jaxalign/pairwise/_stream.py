"""Likelihoods of more pairs than memory holds."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._sequences import Text, encode
from jaxalign.models._model import AnyModel
from jaxalign.models._precision import precision_of
from jaxalign.pairwise._arguments import Times, checked, host_times
from jaxalign.pairwise._host_weights import WeightsByBatch, weights_at
from jaxalign.pairwise._lattice import log_probability
from jaxalign.pairwise._pairs import Batch, PairFunction, Pairs
from jaxalign.pairwise._placement import go_to_a_gpu

Pair = tuple[Text, Text] | tuple[Text, Text, float]

_MOST_PAIRS = 8192
_MOST_LETTERS = 2**25


def _blocks(pairs: Iterable[Pair]) -> Iterator[list[Pair]]:
    """A block is padded to its longest sequence."""
    block: list[Pair] = []
    longest = 0
    for pair in pairs:
        longest = max(longest, len(pair[0]), len(pair[1]))
        if block and (len(block) == _MOST_PAIRS or len(block) * longest > _MOST_LETTERS):
            yield block
            block, longest = [], max(len(pair[0]), len(pair[1]))
        block.append(pair)
    yield from filter(None, [block])


def _scored(model: AnyModel, block: list[Pair], t: Times | None, conditional: bool) -> list[float]:
    if any(len(pair) != 2 + (t is None) for pair in block):
        raise InputError("give either one t and pairs (x, y), or no t and triples (x, y, t)")
    x = encode([pair[0] for pair in block], model.alphabet)
    y = encode([pair[1] for pair in block], model.alphabet)
    t = np.array([pair[-1] for pair in block], precision_of(model)) if t is None else t
    layout, times = model._layout(), host_times(model, *checked(model, x, y, t))
    by_batch = WeightsByBatch(model, times, conditional)
    function = PairFunction(log_probability, (layout, conditional))
    on_the_gpu = go_to_a_gpu(layout, lambda: weights_at(model, times[:1].reshape(()), conditional), x, y)
    found = np.empty(len(block))

    def run(batch: Batch) -> None:
        found[batch.indices] = batch.compute(function, by_batch.of(batch))

    parallel_map(run, Pairs(layout, x, y).batches(on_the_gpu=on_the_gpu))
    return found.tolist()


def stream_log_likelihood(
    model: AnyModel, pairs: Iterable[Pair], t: float | None = None, *, conditional: bool = False
) -> Iterator[float]:
    """`log_likelihood` for each of any number of pairs, in order and in bounded memory. Runs on the host.

    A pair is (x, y) as text, or (x, y, t) if no one time is given. Pairs are read some thousands ahead, sorted by
    length, and spread over the cores and devices.

    Args:
        model: a `Model` or a `StructureModel`.
        pairs: any iterable.
        t: one time for all pairs.
        conditional: give P(y | x), not P(x, y).

    Returns:
        An iterator of floats.

    Raises:
        InputError: on reaching a foreign letter or an invalid time.
    """
    return itertools.chain.from_iterable(_scored(model, block, t, conditional) for block in _blocks(pairs))
