"""One pair under one set of weights, as a problem for `dp`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from jaxalign import dp
from jaxalign._errors import InputError
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._sequences import Sequences, symbols_of
from jaxalign.dp._counted import CountedLattice
from jaxalign.dp._decoding import Decoded
from jaxalign.dp._semirings import safe_log
from jaxalign.models._chops import Chops
from jaxalign.models._numerics import matmul
from jaxalign.pairwise._weights import OVERHANG, Layout, Weights

Scalar = Float[Array, ""]


def _background(weights: Weights, alphabet: Alphabet) -> Float[Array, " symbols"]:
    return matmul(jnp.asarray(alphabet._membership, weights.freqs.dtype), weights.freqs)


def _odds(weights: Weights, kind: int, alphabet: Alphabet) -> Float[Array, "symbols symbols"]:
    """Of each pair of symbols, matched against unrelated. With these, gaps that emit the background weigh 1."""
    members, background = jnp.asarray(alphabet._membership, weights.freqs.dtype), _background(weights, alphabet)
    return matmul(matmul(members, weights.pairs[kind]), members.T) / (background[:, None] * background[None])


def outer_links(width: int, length: Array, dtype: Any) -> Float[Array, " width+1"]:
    links = jnp.arange(width + 1, dtype=length.dtype)
    return ((links == 0) | (links == length)).astype(dtype)


def gap_emission(move: int, residues: Float[Array, " residues"], links: Float[Array, " links"]) -> dp.Vectors:
    return dp.Vectors(*(a[:, None] for a in ((links, residues) if move == dp.Move.INSERT else (residues, links))))


def _emission(layout: Layout, weights: Weights, move: int, kind: int, x: Sequences, y: Sequences) -> Any:
    (own, other), dtype = (y, x) if move == dp.Move.INSERT else (x, y), weights.freqs.dtype
    if kind == OVERHANG:
        return gap_emission(
            move, jnp.ones(len(own.letters), dtype), outer_links(len(other.letters), other.lengths, dtype)
        )
    if weights.unpaired is None:
        return (
            dp.Table(_odds(weights, kind, x.alphabet), symbols_of(x), symbols_of(y)) if move == dp.Move.MATCH else None
        )

    def symbols(sequence: Sequences) -> Array:
        """Residues that are known to be of another class get one more symbol, which weighs nothing."""
        labels, plain = sequence.labels, symbols_of(sequence)
        barred = False if labels is None else (labels > 0) & (labels != layout.classes[kind] + 1)
        return jnp.where(barred, len(x.alphabet._membership), plain)

    if move == dp.Move.MATCH:
        return dp.Table(jnp.pad(_odds(weights, kind, x.alphabet), (0, 1)), symbols(x), symbols(y))
    odds = _background(weights._replace(freqs=weights.unpaired[kind]), x.alphabet) / _background(weights, x.alphabet)
    return gap_emission(move, jnp.pad(odds, (0, 1))[symbols(own)], jnp.ones(len(other.letters) + 1, dtype))


def check_band(layout: Layout, banded: bool) -> None:
    if banded and layout.is_dense:
        raise InputError("this model takes no band; for long sequences choose a finite one")


def _counted(weights: Weights, matches: dp.Table, lengths: tuple[Array, Array]) -> CountedLattice:
    means, dtype = weights.chain.start, weights.freqs.dtype
    (n, m), counts = (jnp.asarray(a, dtype) for a in lengths), jnp.arange(len(matches.x) + 1, dtype=dtype)
    possible = counts <= jnp.minimum(n, m)
    counts = jnp.where(possible, counts, 0)
    columns = jnp.stack([counts, m - counts, n - counts])
    logs = jnp.where(columns > 0, columns * safe_log(means)[:, None].clip(-1e30), 0).sum(0) - gammaln(
        n + m - counts + 1
    )
    by_matches = jnp.where(possible & (logs > -1e29), logs - weights.chain.empty, -jnp.inf)
    return CountedLattice(matches.weights[:, matches.y][matches.x], by_matches, jax.tree.map(jnp.asarray, lengths))


def lattice_of(layout: Layout, weights: Weights, x: Sequences, y: Sequences, band: dp.Band | None = None) -> Any:
    chain, lengths = weights.chain, (x.lengths, y.lengths)
    check_band(layout, band is not None)
    if layout.counted:
        return _counted(weights, _emission(layout, weights, dp.Move.MATCH, 0, x, y), lengths)
    if isinstance(chain, Chops):
        matches = _emission(layout, weights, dp.Move.MATCH, 0, x, y)
        return dp.ChopLattice(*chain[:4], chain.decay, matches, lengths=lengths)
    emissions = [_emission(layout, weights, move, kind, x, y) for move, kind in zip(layout.moves, layout.kinds)]
    return dp.Lattice(
        *(layout.moves, chain.transitions, emissions),
        start=chain.start,
        end=chain.end,
        empty=chain.empty,
        lengths=lengths,
        links=layout.links,
        band=band,
    )


def class_membership(layout: Layout) -> Bool[np.ndarray, "states classes"]:
    """The states of an overhang are of no class."""
    owners = np.array([*layout.classes, -1])[list(layout.kinds)]
    return owners[:, None] == np.arange(max(layout.classes) + 1)[None]


def column_classes(layout: Layout, decoded: Decoded) -> Float[np.ndarray, "columns classes"]:
    """The mean over the residues of each column. On the host."""
    moves = decoded.real_moves()
    if not layout.classes:
        return np.zeros((len(moves), 0))
    membership = class_membership(layout).astype(decoded.x_states.dtype)
    sums = np.zeros((len(moves), membership.shape[1]), membership.dtype)
    for by_state, has_residue in (
        (decoded.x_states, moves != dp.Move.INSERT),
        (decoded.y_states, moves != dp.Move.DELETE),
    ):
        sums[has_residue] += by_state[: has_residue.sum()] @ membership
    sums[moves == dp.Move.MATCH] /= 2
    return sums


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
    if layout.counted and conditional:
        by_length += gammaln(x.lengths.astype(further.dtype) + 1)
    return log_odds + by_length + _log_background(weights, y) + (0 if conditional else _log_background(weights, x))
