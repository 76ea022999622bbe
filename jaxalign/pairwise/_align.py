"""The verbs that return alignments. They run on the host."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import warn_unused
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alignment import Alignment, deletions_first, from_present, present_in, unsure_stretches
from jaxalign.data._sequences import Sequences
from jaxalign.dp._decoding import Decode, Decoded, decode
from jaxalign.models._domains import check_scalar, check_value
from jaxalign.models._model import AnyModel
from jaxalign.models._weights import Layout, Weights, in_float32
from jaxalign.pairwise._arguments import Times, checked, host_times, listed
from jaxalign.pairwise._banding import Banding, Bands
from jaxalign.pairwise._host_weights import WeightsByBatch
from jaxalign.pairwise._lattice import column_classes, lattice_of
from jaxalign.pairwise._pairs import Batch, PairFunction, Pairs

T = TypeVar("T")

GAP_WEIGHT = 0.5


def _decoded(
    layout: Layout, method: Decode, weights: Weights, x: Sequences, y: Sequences, gap_weight: Array, *band: dp.Band
) -> Decoded:
    return decode(lattice_of(layout, weights, x, y, *band), method, gap_weight)


def _sampled(
    layout: Layout, count: int, weights: Weights, x: Sequences, y: Sequences, seed: Array, *band: dp.Band
) -> tuple[Array, Array]:
    lattice = lattice_of(layout, weights, x, y, *band)
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    return dp.log_partition(lattice), dp.sample_paths(key, lattice, count).moves


def _for_each_pair(
    run: Callable[..., PyTree],
    finish: Callable[..., T],
    model: AnyModel,
    x: Sequences,
    y: Sequences,
    t: Times,
    band: Banding,
) -> T | list[T]:
    """`run` gives arrays for a batch, the log partition first. `finish` turns one pair's into its result."""
    t, shape = checked(model, x, y, t)
    bands = Bands(band, x, y, shape)
    pairs = Pairs(model._layout(), *listed(x, y, shape), singly=bands.are_used)
    by_batch = WeightsByBatch(model, host_times(model, t, shape))
    results = np.empty(len(pairs), object)

    def run_batch(batch: Batch) -> None:
        weights = by_batch.of(batch)
        given = bands.of(batch, model._layout(), weights)
        found = run(batch, weights, *given)
        for row, (index, a, b) in enumerate(zip(batch.indices, batch.x.strings(), batch.y.strings())):
            own, own_band = jax.tree.map(lambda array, row=row: array[row], (found, given))
            if not np.isfinite(own[0]):
                which = f"pair {index}" if shape else "the pair"
                cause = "has probability zero; raise t or the rates" if own[0] < 0 else "is outside the model's range"
                raise InputError(f"at these parameters {which} {cause}")
            results[index] = finish(a, b, own, *own_band)

    parallel_map(run_batch, pairs.batches())
    return results.reshape(shape).tolist()


def check_decoding(decode: Decode, gap_weight: float) -> None:
    if decode not in ("mea", "viterbi"):
        raise InputError(f"`decode` must be 'mea' or 'viterbi', not {decode!r}")
    check_scalar("`gap_weight`", gap_weight)
    check_value("`gap_weight`", "rate", gap_weight)


def align(
    model: AnyModel,
    x: Sequences,
    y: Sequences,
    t: Times,
    *,
    decode: Decode = "mea",
    gap_weight: float = GAP_WEIGHT,
    band: Banding = None,
) -> Alignment | list[Alignment]:
    """The best `Alignment` of a pair, with the confidence of each column; for a batch, a list. Runs on the host.

    Args:
        model: a `Model` or a `StructureModel`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        decode: "mea" maximises the expected accuracy, and "viterbi" the probability of the whole alignment.
        gap_weight: what "mea" earns for a right gap column, when a right match earns 1. At 0.5 every residue counts
            alike. More makes fewer and surer matches.
        band: for long sequences. A `Band`; or True, or a threshold, to have `find_band` find one.

    Returns:
        An `Alignment`, or for a batch nested lists of them.

    Raises:
        InputError: if a value is invalid, or the pair has probability zero.

    Example:
        >>> model = ja.Model(ja.RS07(rate=0.05, ext=0.6), ja.JC69())
        >>> x, y = ja.encode("ACGTTGCA", ja.DNA), ja.encode("ACGTGCA", ja.DNA)
        >>> print(ja.align(model, x, ja.encode("ACTTGCA", ja.DNA), 0.1))
        ACGTTGCA
        AC-TTGCA
    """
    check_decoding(decode, gap_weight)
    if decode == "viterbi" and gap_weight != GAP_WEIGHT:
        warn_unused(["gap_weight"], "in finding the likeliest path")

    def run(batch: Batch, weights: Weights, *band: dp.Band) -> Decoded:
        # A long pair's posteriors take half the memory in float32, and confidences need no more digits.
        weights = in_float32(weights) if band and decode == "mea" else weights
        gap_weights = np.full(batch.size, gap_weight, weights.freqs.dtype)
        return batch.compute(PairFunction(_decoded, (model._layout(), decode)), weights, gap_weights, *band)

    def finish(x: str, y: str, decoded: Decoded, band: dp.Band | None = None) -> Alignment:
        layout = model._layout()
        moves = decoded.real_moves()
        order = deletions_first(moves) if decode == "mea" else slice(None)
        moves = moves[order]
        confidence = decoded.confidence(layout.moves)[order]
        classes = dict(zip(model._class_names, column_classes(layout, decoded)[order].T))
        touched = False if band is None else band.touched[np.cumsum(moves != dp.Move.INSERT)]
        unsure = unsure_stretches(confidence, touched)
        width = model.alphabet._width
        return from_present((x, y), present_in(moves), None, confidence, unsure=unsure, classes=classes, width=width)

    return _for_each_pair(run, finish, model, x, y, t, band)


def sample_alignments(
    key: PRNGKeyArray, model: AnyModel, x: Sequences, y: Sequences, t: Times, count: int, *, band: Banding = None
) -> list[Alignment] | list[list[Alignment]]:
    """A list of `count` independent draws from the posterior; for a batch, a list of those. Runs on the host.

    Args:
        key: from `jax.random.key`.
        model: a `Model` or a `StructureModel`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        count: how many to draw.
        band: as for `align`.

    Returns:
        `count` of `Alignment`, in a list for each pair.

    Raises:
        InputError: if a value is invalid, or the pair has probability zero.
    """
    if count < 0:
        raise InputError(f"`count` must not be negative, not {count}")

    def run(batch: Batch, weights: Weights, *band: dp.Band) -> tuple[np.ndarray, np.ndarray]:
        indices = np.resize(batch.indices, batch.size).astype(np.uint32)
        seeds = jax.vmap(lambda k: jax.random.bits(jax.random.fold_in(key, k), (2,), np.uint32))(indices)
        return batch.compute(PairFunction(_sampled, (model._layout(), count)), weights, seeds, *band)

    def finish(x: str, y: str, sampled: tuple[np.ndarray, np.ndarray], *_: dp.Band) -> list[Alignment]:
        return [
            from_present((x, y), present_in(moves[moves >= 0]), width=model.alphabet._width) for moves in sampled[1]
        ]

    return _for_each_pair(run, finish, model, x, y, t, band)
