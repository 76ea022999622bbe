"""Checking the arguments that all verbs share, and listing them for the host."""

import math
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete, is_traced
from jaxalign.data._alignment import DELETE, moves_in
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._conversion import AlignmentLike, as_alignment, is_alignment
from jaxalign.data._sequences import Sequences, bucket
from jaxalign.dp import Band
from jaxalign.models._domains import check_value
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._precision import precision_of

T = TypeVar("T")
Times = Float[ArrayLike, "*#batch"] | Sequence[float]
Given = AlignmentLike | Sequence[AlignmentLike] | Int[ArrayLike, "*batch columns"]


def checked(model: AnyModel, x: Sequences, y: Sequences, t: Times) -> tuple[ArrayLike, tuple[int, ...]]:
    """The time as a number or an array, and the shape of the batch."""
    check_model(model)
    for name, sequences in (("x", x), ("y", y)):
        if not isinstance(sequences, Sequences):
            raise TypeError(f"{name} is a {type(sequences).__name__}; pass it through jaxalign.encode first")
        if sequences.alphabet != model.alphabet:
            raise InputError(f"{name} is {sequences.alphabet.name}, but the model is for {model.alphabet.name}")
    t = jnp.stack([jnp.asarray(1.0 * v) for v in t]) if isinstance(t, Sequence) else t
    check_value("t", "rate", t)
    try:
        return t, np.broadcast_shapes(x.batch_shape, y.batch_shape, np.shape(t))
    except ValueError:
        shapes = f"{x.batch_shape}, {y.batch_shape} and {np.shape(t)}"
        raise InputError(f"x, y and t have the batch shapes {shapes}, which do not broadcast") from None


def checked_band(band: Band | None, x: Sequences, y: Sequences) -> tuple[Band, ...]:
    """The band, if there is one, as a further argument."""
    if band is None:
        return ()
    if not isinstance(band, Band):
        raise TypeError(f"band must be a Band, from jaxalign.find_band, not a {type(band).__name__}")
    if not is_traced((band, x.lengths, y.lengths)):
        lengths = np.moveaxis(np.asarray(band._lengths), -1, 0)
        if not (np.all(lengths[0] == np.asarray(x.lengths)) and np.all(lengths[1] == np.asarray(y.lengths))):
            raise InputError("the band was found for sequences of other lengths; call find_band on these")
    return (band,)


def flattened(tree: T, own: tuple[int, ...], shape: tuple[int, ...]) -> T:
    """Arrays whose leading axes `own` broadcast to `shape`, with those made one axis. On the host."""

    def flatten(array: ArrayLike) -> np.ndarray:
        rest = np.shape(array)[len(own) :]
        return np.broadcast_to(array, shape + rest).reshape(math.prod(shape), *rest)

    return jax.tree.map(flatten, tree)


def listed(x: Sequences, y: Sequences, shape: tuple[int, ...]) -> tuple[Sequences, Sequences]:
    """The batch as one list of pairs, on the host."""
    return flattened(x, x.batch_shape, shape), flattened(y, y.batch_shape, shape)


def host_times(model: AnyModel, t: ArrayLike, shape: tuple[int, ...]) -> Float[np.ndarray, " times"]:
    """One time for all pairs, or one for each, in the precision of the computation."""
    times = np.asarray(t, precision_of(model, t))
    return flattened(times, times.shape, shape) if times.ndim else times[None]


def padded_moves(alignment: Given, alphabet: Alphabet) -> Int[np.ndarray | Array, "*batch columns"]:
    """An alignment of a pair, or a list of them, as moves padded with -1. An array is passed on."""
    if is_alignment(alignment):
        return padded_moves([alignment], alphabet)[0]
    if not isinstance(alignment, list | tuple) or not all(map(is_alignment, alignment)):
        given = jnp.asarray(alignment)
        if is_concrete(given) and (np.asarray(given) > DELETE).any():
            raise InputError("an alignment's moves must be 0, 1 or 2, as in dp.Move, and -1 for padding")
        return given
    moves = [moves_in(as_alignment(one), alphabet) for one in alignment]
    width = bucket(max(map(len, moves), default=0))
    return np.array([np.pad(row, (0, width - len(row)), constant_values=-1) for row in moves]).reshape(-1, width)
