"""What the letters of a pair weigh in each state: their odds against the background, so that most gaps weigh 1."""

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jaxalign import dp
from jaxalign.data._sequences import Sequences, likelihoods_of, real_positions, symbols_of
from jaxalign.dp._emissions import Emission
from jaxalign.dp._semirings import safe_log
from jaxalign.models._numerics import matmul
from jaxalign.models._weights import OVERHANG, Layout, Weights


def _relative(likelihoods: Float[Array, "rows letters"], weights: Weights) -> Float[Array, "rows letters"]:
    """Each row over its probability in the background. A row of zeros stays one."""
    totals = matmul(likelihoods, weights.freqs)[:, None]
    return likelihoods / jnp.where(totals == 0, 1, totals)


def _by_symbol(sequence: Sequences, weights: Weights) -> Float[Array, "symbols letters"]:
    return _relative(jnp.asarray(sequence.alphabet._membership, weights.freqs.dtype), weights)


def _by_position(sequence: Sequences, weights: Weights) -> Float[Array, "width letters"]:
    return _relative(likelihoods_of(sequence, weights.freqs.dtype), weights)


def _unless_barred(layout: Layout, kind: int, sequence: Sequences, values: Array, fill: int) -> Array:
    """With `fill` for the residues that are known to be of another class."""
    if sequence.labels is None or not layout.classes:
        return values
    is_barred = (sequence.labels > 0) & (sequence.labels != layout.classes[kind] + 1)
    return jnp.where(is_barred.reshape(-1, *[1] * (values.ndim - 1)), fill, values)


def match_odds(layout: Layout, weights: Weights, kind: int, x: Sequences, y: Sequences) -> dp.Table | dp.Vectors:
    if x.weights is not None or y.weights is not None:
        of_x, of_y = (_unless_barred(layout, kind, side, _by_position(side, weights), 0) for side in (x, y))
        return dp.Vectors(matmul(of_x, weights.pairs[kind]), of_y)
    rows = _by_symbol(x, weights)
    odds = matmul(matmul(rows, weights.pairs[kind]), rows.T)
    # A barred residue gets one more symbol, which weighs nothing.
    of_x, of_y = (_unless_barred(layout, kind, side, symbols_of(side), len(rows)) for side in (x, y))
    return dp.Table(odds if x.labels is None and y.labels is None else jnp.pad(odds, (0, 1)), of_x, of_y)


def outer_links(width: int, length: Array, dtype: DTypeLike) -> Float[Array, " width+1"]:
    links = jnp.arange(width + 1, dtype=length.dtype)
    return ((links == 0) | (links == length)).astype(dtype)


def gap_emission(move: int, residues: Float[Array, " residues"], links: Float[Array, " links"]) -> dp.Vectors:
    x, y = (links, residues) if move == dp.Move.INSERT else (residues, links)
    return dp.Vectors(x[:, None], y[:, None])


def emission(layout: Layout, weights: Weights, move: int, kind: int, x: Sequences, y: Sequences) -> Emission:
    if move == dp.Move.MATCH:
        return match_odds(layout, weights, kind, x, y)
    own, other = (y, x) if move == dp.Move.INSERT else (x, y)
    dtype = weights.freqs.dtype
    if kind == OVERHANG and layout.has_artefacts:
        return None
    if kind == OVERHANG:
        links = outer_links(len(other.letters), jnp.asarray(other.lengths), dtype)
        return gap_emission(move, jnp.ones(len(own.letters), dtype), links)
    if weights.unpaired is None:
        return None
    if own.weights is None:
        odds = matmul(_by_symbol(own, weights), weights.unpaired[kind])[symbols_of(own)]
    else:
        odds = matmul(_by_position(own, weights), weights.unpaired[kind])
    return gap_emission(move, _unless_barred(layout, kind, own, odds, 0), jnp.ones(len(other.letters) + 1, dtype))


def log_background(weights: Weights, sequence: Sequences) -> Float[Array, ""]:
    """The log probability of its letters, were each drawn from the background."""
    dtype = weights.freqs.dtype
    is_real = real_positions(sequence)
    if sequence.weights is not None:
        return (safe_log(matmul(likelihoods_of(sequence, dtype), weights.freqs)) * is_real.astype(dtype)).sum()
    logs = jnp.log(matmul(jnp.asarray(sequence.alphabet._membership, dtype), weights.freqs))
    # By counts: a long sum of small numbers would lose digits in float32.
    counts = jnp.zeros(len(logs), jnp.int32).at[symbols_of(sequence)].add(is_real.astype(jnp.int32))
    return (counts.astype(dtype) * logs).sum()
