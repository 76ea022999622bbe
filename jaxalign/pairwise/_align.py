"""The verbs that return alignments. They run on the host."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxalign import dp
from jaxalign._errors import InputError
from jaxalign._kernel import each, over_rows, side_by_side
from jaxalign.data._alignment import Alignment, deletions_first, from_moves, unsure_stretches
from jaxalign.data._sequences import Sequences
from jaxalign.models._parameters import check_value, precision_of
from jaxalign.models._structure import AnyModel
from jaxalign.pairwise._banding import LARGEST_UNBANDED, Banding, Bands, usual_band
from jaxalign.pairwise._batch import checked
from jaxalign.pairwise._host import Chunk, blank_weights, chunks_of, host_times, linearized, listed
from jaxalign.pairwise._lattice import column_classes, lattice_of
from jaxalign.pairwise._verbs import Times
from jaxalign.pairwise._weights import Layout, Weights, in_float32, layout_of

Decode = Literal["mea", "viterbi"]


@over_rows(0)
def _decoded(options: tuple[Layout, Decode], *pairs: Any) -> Any:
    def decode(gap_weight: jax.Array, *pair: Any) -> Any:
        lattice = lattice_of(options[0], *pair)
        is_large = len(pair[1].letters) * len(pair[2].letters) > LARGEST_UNBANDED
        posteriors = dp.posteriors(lattice, compact=len(pair) > 3 or is_large)
        moves = dp.most_accurate_path(posteriors, gap_weight) if options[1] == "mea" else dp.viterbi(lattice)[0].moves
        classes = column_classes(options[0], posteriors, moves) if options[0].classes else moves[:, None][:, :0]
        return posteriors.log_partition, moves, posteriors.confidence(moves), classes

    return each(decode, *pairs)


def _decoding(
    layout: Layout, decode: Decode, gap_weight: float, chunk: Chunk, weights: Weights, *band: dp.Band
) -> tuple[Any, ...]:
    """The arguments of `_decoded`. Within a band, "mea" keeps three digits only."""
    weights = in_float32(weights) if band and decode == "mea" else weights
    gap_weights = np.full(len(weights.freqs), gap_weight, weights.freqs.dtype)
    return (layout, decode), gap_weights, weights, chunk.x, chunk.y, *band


@over_rows(0)
def _sampled(options: tuple[Layout, int], *pairs: Any) -> Any:
    def sample(key: jax.Array, *pair: Any) -> Any:
        lattice = lattice_of(options[0], *pair)
        return dp.log_partition(lattice), dp.sample_paths(
            jax.random.wrap_key_data(key, impl="threefry2x32"), lattice, options[1]
        ).moves

    return each(sample, *pairs)


def _for_each_pair(
    run: Callable[..., Any],
    finish: Callable[..., Any],
    model: AnyModel,
    x: Sequences,
    y: Sequences,
    t: Any,
    band: Banding,
) -> Any:
    """`run` gives arrays for a chunk, the log partition first. `finish` turns one pair's into its result."""
    t, shape = checked(model, x, y, t)
    times, pairs, results = host_times(model, t, shape), listed(x, y, shape), np.empty(int(np.prod(shape)), object)
    bands = Bands(band, x, y, shape)

    def run_chunk(chunk: Chunk) -> None:
        weights = linearized(model, chunk.rows(times), False)[0]
        given = bands.of(chunk, layout_of(model), weights)
        strings = zip(chunk.x.strings(), chunk.y.strings())
        for index, (a, b), total, *arrays in zip(chunk.indices, strings, *run(chunk, weights, *given)):
            if not np.isfinite(total):
                which = f"pair {index}" if shape else "the pair"
                cause = "has probability zero; raise t or the rates" if total < 0 else "is outside the model's range"
                raise InputError(f"at these parameters {which} {cause}")
            results[index] = finish(a, b, *arrays, *(band[0] for band in given))

    side_by_side(run_chunk, chunks_of(layout_of(model), *pairs, singly=bands.are_used))
    return results.reshape(shape).tolist()


def align(
    model: AnyModel,
    x: Sequences,
    y: Sequences,
    t: Times,
    *,
    decode: Decode = "mea",
    gap_weight: float = 0.5,
    band: Banding = None,
) -> Any:
    """The best `Alignment` of a pair, with the confidence of each column; for a batch, a list. Runs on the host.

    Args:
        decode: "mea" maximises the expected accuracy, and "viterbi" the probability of the whole alignment.
        gap_weight: what "mea" earns for a right gap column, when a right match earns 1. At 0.5 every residue counts
            alike. More makes fewer and surer matches.
        band: for long sequences. A `Band`; or True, or a threshold, to have `find_band` find one.
    """
    if decode not in ("mea", "viterbi"):
        raise InputError(f"decode must be 'mea' or 'viterbi', not {decode!r}")
    check_value("gap_weight", "rate", gap_weight)

    def run(chunk: Chunk, weights: Weights, *band: dp.Band) -> Any:
        return _decoded(*_decoding(layout_of(model), decode, gap_weight, chunk, weights, *band))

    def finish(
        x: str, y: str, moves: np.ndarray, confidence: np.ndarray, classes: np.ndarray, band: dp.Band | None = None
    ) -> Alignment:
        order = deletions_first(moves[moves >= 0]) if decode == "mea" else moves >= 0
        moves, confidence = moves[order], confidence[order]
        touched = False if band is None else band.touched[np.cumsum(moves != dp.Move.INSERT)]
        named, unsure = dict(zip(getattr(model, "names", ()), classes[order].T)), unsure_stretches(confidence, touched)
        return dataclasses.replace(from_moves(x, y, moves, confidence), unsure=unsure, classes=named)

    return _for_each_pair(run, finish, model, x, y, t, band)


def prepare_align(model: AnyModel, x: Sequences, y: Sequences, decode: Decode, banded: bool) -> None:
    """Compile what `align` will need for one pair, while something else is being done."""
    (chunk,) = chunks_of(layout_of(model), *listed(x, y, ()), singly=banded)
    weights, band = blank_weights(model, 1, precision_of(model)), [usual_band(chunk)] if banded else []
    _decoded.prepare(*_decoding(layout_of(model), decode, 0, chunk, weights, *band))


def sample_alignments(
    key: PRNGKeyArray, model: AnyModel, x: Sequences, y: Sequences, t: Times, count: int, *, band: Banding = None
) -> Any:
    """A list of `count` independent draws from the posterior; for a batch, a list of those. Runs on the host."""
    if count < 0:
        raise InputError(f"count must not be negative, not {count}")

    def run(chunk: Chunk, weights: Weights, *band: dp.Band) -> Any:
        indices = np.resize(chunk.indices, len(weights.freqs)).astype(np.uint32)
        keys = jax.vmap(lambda k: jax.random.bits(jax.random.fold_in(key, k), (2,), np.uint32))(indices)
        return _sampled((layout_of(model), count), keys, weights, chunk.x, chunk.y, *band)

    def finish(x: str, y: str, samples: np.ndarray, *_: dp.Band) -> list[Alignment]:
        return [from_moves(x, y, moves[moves >= 0]) for moves in samples]

    return _for_each_pair(run, finish, model, x, y, t, band)
