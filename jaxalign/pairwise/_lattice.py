"""One pair under one set of weights, as a problem for `dp`."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxalign import dp
from jaxalign._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._sequences import Sequences, symbols_of
from jaxalign.models._chops import Chops
from jaxalign.models._numerics import matmul
from jaxalign.pairwise._weights import Layout, Weights

Scalar = Float[Array, ""]


def _background(weights: Weights, alphabet: Alphabet) -> Float[Array, " symbols"]:
    return matmul(jnp.asarray(alphabet._membership, weights.freqs.dtype), weights.freqs)


def _odds(weights: Weights, alphabet: Alphabet) -> Float[Array, "symbols symbols"]:
    """Of each pair of symbols, matched against unrelated. With these, gaps emit with weight 1."""
    members, background = jnp.asarray(alphabet._membership, weights.freqs.dtype), _background(weights, alphabet)
    return matmul(matmul(members, weights.pairs), members.T) / (background[:, None] * background[None])


def _overhang(move: int, x: Sequences, y: Sequences, dtype: jnp.dtype) -> dp.Vectors:
    def outer_links(sequence: Sequences) -> Array:
        links = jnp.arange(len(sequence.letters) + 1, dtype=sequence.lengths.dtype)
        return ((links == 0) | (links == sequence.lengths)).astype(dtype)[:, None]

    if move == dp.Move.INSERT:
        return dp.Vectors(outer_links(x), jnp.ones((len(y.letters), 1), dtype))
    return dp.Vectors(jnp.ones((len(x.letters), 1), dtype), outer_links(y))


def lattice_of(layout: Layout, weights: Weights, x: Sequences, y: Sequences, band: dp.Band | None = None) -> Any:
    chain, matches = weights.chain, dp.Table(_odds(weights, x.alphabet), symbols_of(x), symbols_of(y))
    if isinstance(chain, Chops):
        if band is not None:
            raise InputError("a model of chops takes no band; for long sequences choose a finite model")
        return dp.ChopLattice(*chain[:4], chain.decay, matches, lengths=(x.lengths, y.lengths))
    emissions = [
        matches if move == dp.Move.MATCH else _overhang(move, x, y, chain.start.dtype) if overhang else None
        for move, overhang in zip(layout.moves, layout.overhangs)
    ]
    return dp.Lattice(
        *(layout.moves, chain.transitions, emissions),
        start=chain.start,
        end=chain.end,
        empty=chain.empty,
        lengths=(x.lengths, y.lengths),
        links=layout.links,
        band=band,
    )


def _log_background(weights: Weights, sequence: Sequences) -> Scalar:
    logs = jnp.log(_background(weights, sequence.alphabet))
    real = jnp.arange(len(sequence.letters), dtype=sequence.lengths.dtype) < sequence.lengths
    # By counts: a long sum of small numbers would lose digits in float32.
    counts = jnp.zeros(len(logs), jnp.int32).at[symbols_of(sequence)].add(real.astype(jnp.int32))
    return (counts.astype(logs.dtype) * logs).sum()


def log_probability(
    layout: Layout,
    conditional: bool,
    weights: Weights,
    x: Sequences,
    y: Sequences,
    given: dp.Band | Int[Array, " columns"] | None = None,
) -> Scalar:
    """Of the pair, summed over all alignments or those of a band, or together with the moves of one alignment."""
    if given is None or isinstance(given, dp.Band):
        log_odds = dp.log_partition(lattice_of(layout, weights, x, y, given))
    else:
        log_odds = dp.path_log_weight(lattice_of(layout, weights, x, y), given)
    none, first, further = jnp.log(weights.chain.by_length)
    by_length = jnp.where(x.lengths == 0, none, first + (x.lengths - 1).astype(further.dtype) * further)
    return log_odds + by_length + _log_background(weights, y) + (0 if conditional else _log_background(weights, x))
