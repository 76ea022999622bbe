"""The pure verbs. They work under `jit`, `vmap`, `grad`, `jvp` and `hessian`, with traced sequences.

In each, `x`, `y` and `t` broadcast against each other: one sequence against many, one time or one for each pair.
A `band` from `find_band` restricts the sum to the alignments that matter.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign.data._sequences import Sequences
from jaxalign.models._model import AnyModel
from jaxalign.models._precision import for_jit, precision_of
from jaxalign.models._weights import Layout, Weights
from jaxalign.pairwise._arguments import Given, Times, checked, checked_band, padded_moves
from jaxalign.pairwise._lattice import lattice_of, log_probability, weights_of
from jaxalign.pairwise._pairs import map_pairs

T = TypeVar("T")


@jax.jit(static_argnums=(0, 1))
def _compiled(
    f: Callable[..., T],
    conditional: bool,
    model: AnyModel,
    x: Sequences,
    y: Sequences,
    t: ArrayLike,
    *given: dp.Band | ArrayLike,
) -> T:
    t = jnp.asarray(t, precision_of(model, t, x.weights, y.weights))

    def one_pair(model: AnyModel, t: Array, *pair: Sequences | dp.Band | Array) -> T:
        return f(model._layout(), weights_of(model, t, conditional), *pair)

    shapes = [(), np.shape(t), x.batch_shape, y.batch_shape, *(jax.tree.leaves(a)[0].shape[:-1] for a in given)]
    return map_pairs(one_pair, (model, t, x, y, *given), shapes)


def for_pairs(
    f: Callable[..., T],
    conditional: bool,
    model: AnyModel,
    x: Sequences,
    y: Sequences,
    t: ArrayLike,
    *given: dp.Band | ArrayLike,
) -> T:
    """`f(layout, weights, x, y, *given)` for each pair. The weights are computed once for each time."""
    return _compiled(f, conditional, for_jit(model), x, y, t, *given)


def _joint(layout: Layout, *pair: PyTree) -> Array:
    return log_probability(layout, False, *pair)


def _conditional(layout: Layout, *pair: PyTree) -> Array:
    return log_probability(layout, True, *pair)


def log_likelihood(
    model: AnyModel, x: Sequences, y: Sequences, t: Times, *, conditional: bool = False, band: dp.Band | None = None
) -> Float[Array, "*batch"]:
    """log P(x, y) after time `t`, summed over all alignments; or log P(y | x) if `conditional`.

    Its memory is linear in the lengths. A pair that is impossible gives minus infinity, with a gradient of zero.

    Args:
        model: a `Model` or a `StructureModel`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        conditional: give P(y | x), not P(x, y).
        band: from `find_band`, to sum over its cells alone.

    Returns:
        (*batch,), log probabilities.

    Raises:
        InputError: if a concrete value is invalid, or the alphabets differ. A traced one gives NaN.

    Example:
        >>> model = ja.Model(ja.RS07(rate=0.05, ext=0.6), ja.JC69())
        >>> x, y = ja.encode("ACGTTGCA", ja.DNA), ja.encode("ACGTGCA", ja.DNA)
        >>> round(float(ja.log_likelihood(model, x, y, 0.1)), 1)
        -18.3
    """
    t = checked(model, x, y, t)[0]
    return for_pairs(
        _conditional if conditional else _joint, bool(conditional), model, x, y, t, *checked_band(band, x, y)
    )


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

    Args:
        model: a `Model` or a `StructureModel`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        alignment: of each pair.
        conditional: give P(y | x), not P(x, y).

    Returns:
        (*batch,), log probabilities.

    Raises:
        InputError: if a concrete value is invalid, or the alphabets differ. A traced one gives NaN.
    """
    t = checked(model, x, y, t)[0]
    return for_pairs(
        _conditional if conditional else _joint, bool(conditional), model, x, y, t, padded_moves(alignment, x.alphabet)
    )


def _match_posteriors(*pair: PyTree) -> Array:
    return dp.match_posteriors(lattice_of(*pair))


def match_posteriors(
    model: AnyModel, x: Sequences, y: Sequences, t: Times, *, band: dp.Band | None = None
) -> Float[Array, "*batch x_width y_width"]:
    """The probability that x[i] and y[j] are homologous. It has the padded widths, with zeros in the padding.

    Args:
        model: a `Model` or a `StructureModel`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        band: from `find_band`, to sum over its cells alone.

    Returns:
        (*batch, x's width, y's width).

    Raises:
        InputError: if a concrete value is invalid, or the alphabets differ. A traced one gives NaN.

    Example:
        >>> model = ja.Model(ja.RS07(rate=0.05, ext=0.6), ja.JC69())
        >>> x, y = ja.encode("ACGTTGCA", ja.DNA), ja.encode("ACGTGCA", ja.DNA)
        >>> ja.match_posteriors(model, x, y, 0.1).shape
        (32, 32)
    """
    return for_pairs(_match_posteriors, True, model, x, y, checked(model, x, y, t)[0], *checked_band(band, x, y))


def _segment_posteriors(layout: Layout, weights: Weights, x: Sequences, y: Sequences, moves: Array) -> Array:
    return dp.segment_posteriors(lattice_of(layout, weights, x, y), moves)


def segment_posteriors(
    model: AnyModel, x: Sequences, y: Sequences, t: Times, alignment: Given
) -> Float[Array, "*batch columns"]:
    """Under a model of chops: for each column of an alignment, the probability of the whole segment that holds it.

    A segment runs from one match through the next, or to an end. The result is padded with zeros.

    Args:
        model: with `LongIndel` or a `ChopTable`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        alignment: as for `alignment_log_likelihood`.

    Returns:
        (*batch, columns).

    Raises:
        InputError: under any other model.
    """
    t = checked(model, x, y, t)[0]
    if model._layout().form != "chops":
        raise InputError("segments belong to LongIndel and ChopTable; for other models use the confidence of align")
    return for_pairs(_segment_posteriors, True, model, x, y, t, padded_moves(alignment, x.alphabet))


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


def _expected_counts(layout: Layout, weights: Weights, *pair: PyTree) -> Counts:
    slopes = jax.grad(lambda weights: dp.log_partition(lattice_of(layout, weights, *pair)))(weights)
    gaps, matches, *_ = jax.tree.map(lambda weight, slope: weight * slope, weights, slopes)
    start, transitions, end = gaps.start_transitions_end()
    return Counts(start, transitions, end, matches if layout.classes else matches[0])


def expected_counts(model: AnyModel, x: Sequences, y: Sequences, t: Times, *, band: dp.Band | None = None) -> Counts:
    """The sufficient statistics of the alignment, averaged over its posterior.

    Args:
        model: a `Model` or a `StructureModel`.
        x: `Sequences` of the ancestor.
        y: `Sequences` of the descendant.
        t: the time, in substitutions per site. The batch shapes of `x`, `y` and `t` broadcast.
        band: from `find_band`, to sum over its cells alone.

    Returns:
        `Counts`, whose arrays begin with the batch's shape.

    Raises:
        InputError: if a concrete value is invalid, or the alphabets differ. A traced one gives NaN.
    """
    return for_pairs(_expected_counts, True, model, x, y, checked(model, x, y, t)[0], *checked_band(band, x, y))
