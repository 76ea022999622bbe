"""The pure verbs. They work under `jit`, `vmap`, `grad`, `jvp` and `hessian`, with traced sequences.

In each, `x`, `y` and `t` broadcast against each other: one sequence against many, one time or one for each pair.
A `band` from `find_band` restricts the sum to the alignments that matter.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxalign import dp
from jaxalign._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._sequences import Sequences
from jaxalign.models._structure import AnyModel
from jaxalign.pairwise._batch import checked, checked_band, over_pairs, padded_moves
from jaxalign.pairwise._lattice import lattice_of, log_probability
from jaxalign.pairwise._sharding import is_sharded, on_shards
from jaxalign.pairwise._spread import is_worth_spreading, spread_log_likelihood
from jaxalign.pairwise._weights import Weights, layout_of

Times = Float[ArrayLike, "*#batch"] | Sequence[float]
Given = Alignment | Sequence[Alignment] | Int[ArrayLike, "*batch columns"]


def _likelihoods(conditional: bool, model: AnyModel, *pairs: Any) -> Array:
    return over_pairs(functools.partial(log_probability, layout_of(model), conditional), conditional, model, *pairs)


_LIKELIHOODS = [jax.jit(functools.partial(_likelihoods, conditional)) for conditional in (False, True)]


def log_likelihood(
    model: AnyModel, x: Sequences, y: Sequences, t: Times, *, conditional: bool = False, band: dp.Band | None = None
) -> Float[Array, "*batch"]:
    """log P(x, y) after time `t`, summed over all alignments; or log P(y | x) if `conditional`.

    Its memory is linear in the lengths. A gradient takes about a seventh of a number for each pair of residues.
    """
    t, shape = checked(model, x, y, t)
    if band is None and not is_sharded(x, y) and is_worth_spreading(x, y, shape):
        return spread_log_likelihood(conditional, model, x, y, t, shape)
    return on_shards(_LIKELIHOODS[bool(conditional)], model, x, y, t, *checked_band(band, x, y))


def alignment_log_likelihood(
    model: AnyModel,
    x: Sequences,
    y: Sequences,
    t: Times,
    alignment: Given,
    *,
    conditional: bool = False,
) -> Float[Array, "*batch"]:
    """The term of one alignment in `log_likelihood`. Less that, it is the alignment's log posterior probability.

    `alignment` is an `Alignment`, a list of them, or an array of `dp.Move`s padded with -1. The order of columns
    matters: `CumulativeIndel` never puts an insertion just before a deletion. Under a model of chops
    it does not, and the term is that of all orders together. An alignment of sequences of other
    lengths has probability zero.
    """
    return on_shards(_LIKELIHOODS[bool(conditional)], model, x, y, checked(model, x, y, t)[0], padded_moves(alignment))


@jax.jit
def _match_posteriors(model: AnyModel, *pairs: Any) -> Array:
    return over_pairs(lambda *pair: dp.match_posteriors(lattice_of(layout_of(model), *pair)), True, model, *pairs)


def match_posteriors(
    model: AnyModel, x: Sequences, y: Sequences, t: Times, *, band: dp.Band | None = None
) -> Float[Array, "*batch x_width y_width"]:
    """The probability that x[i] and y[j] are homologous. It has the padded widths, with zeros in the padding."""
    return on_shards(_match_posteriors, model, x, y, checked(model, x, y, t)[0], *checked_band(band, x, y))


@jax.jit
def _segment_posteriors(model: AnyModel, *pairs: Any) -> Array:
    def one(weights: Weights, x: Sequences, y: Sequences, moves: Array) -> Array:
        return dp.segment_posteriors(lattice_of(layout_of(model), weights, x, y), moves)

    return over_pairs(one, True, model, *pairs)


def segment_posteriors(
    model: AnyModel, x: Sequences, y: Sequences, t: Times, alignment: Given
) -> Float[Array, "*batch columns"]:
    """Under a model of chops: for each column of an alignment, the probability of the whole segment that holds it.

    A segment runs from one match through the next, or to an end. The result is padded with zeros.
    """
    t = checked(model, x, y, t)[0]
    if not layout_of(model).chops:
        raise InputError("segments belong to LongIndel and ChopTable; for other models use the confidence of align")
    return on_shards(_segment_posteriors, model, x, y, t, padded_moves(alignment))


class Counts(NamedTuple):
    """How often an alignment drawn from the posterior is expected to use each part of the model.

    The states are match, insert and delete. Free ends add the overhangs of y and of x. For a model of chops,
    `start`, `transitions` and `end` are its L, N and R tables. Under PIP, `start` counts the columns of each kind.

    Attributes:
        start, end: (*batch, states), of the first and the last column.
        transitions: (*batch, states, states).
        matches: (*batch, letters, letters), of each letter of x with each of y. A structure model has
            one such matrix for each class, or three for a codon.
    """

    start: Float[Array, "*batch states"]
    transitions: Float[Array, "*batch states states"]
    end: Float[Array, "*batch states"]
    matches: Float[Array, "*batch letters letters"]


@jax.jit
def _expected_counts(model: AnyModel, *pairs: Any) -> Counts:
    def count(weights: Weights, *pair: Any) -> Counts:
        slopes = jax.grad(lambda weights: dp.log_partition(lattice_of(layout_of(model), weights, *pair)))(weights)
        chain, matches, *_ = jax.tree.map(lambda weight, slope: weight * slope, weights, slopes)
        return Counts(chain.start, chain.transitions, chain.end, matches if layout_of(model).classes else matches[0])

    return over_pairs(count, True, model, *pairs)


def expected_counts(model: AnyModel, x: Sequences, y: Sequences, t: Times, *, band: dp.Band | None = None) -> Counts:
    """The sufficient statistics of the alignment, averaged over its posterior."""
    return on_shards(_expected_counts, model, x, y, checked(model, x, y, t)[0], *checked_band(band, x, y))
