"""Pairs and weights as the host hands them to compiled code: in few shapes, so that little is compiled."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxalign._devices import as_accelerator, rows_per_call
from jaxalign._errors import InputError
from jaxalign._kernel import Kernel, each
from jaxalign.data._sequences import Sequences, bucket, with_width
from jaxalign.models._chops import Chops
from jaxalign.models._indel import Chain
from jaxalign.models._model import Model
from jaxalign.models._parameters import named_parameters, precision_of, with_parameters
from jaxalign.models._structure import AnyModel
from jaxalign.pairwise._batch import flattened
from jaxalign.pairwise._weights import Layout, Weights, layout_of, weights_of

# Padding costs no time, only a little memory, so most sets of pairs need one compilation.
_NARROWEST, _WIDEST_SHARED, _NARROWEST_DENSE = 1024, 2048, 96
# A set of many short pairs goes in chunks, to spare the time of a call.
_WIDEST_COUNTED = 512  # whose cube of numbers is a gigabyte
_MANY, _CHUNK = 64, 8
_MOST_CELLS = 2**25  # in one call on an accelerator, where all its pairs are in memory at once


class Chunk(NamedTuple):
    """Pairs of one padded shape. The rows beyond `indices` are empty pairs, which fill the chunk."""

    indices: Int[np.ndarray, " pairs"]
    x: Sequences
    y: Sequences

    def rows(self, per_pair: Any) -> Any:
        """The chunk's rows of arrays that have one for each pair, or one for all."""
        indices = np.resize(self.indices, len(self.x.lengths))
        return jax.tree.map(lambda a: a[indices if len(a) > 1 else 0 * indices], per_pair)

    def trimmed(self) -> "Chunk":
        x, y = (with_width(s, int(s.lengths.max()) // 8 * 8 + 8) for s in (self.x, self.y))
        return Chunk(self.indices, x, y)


def listed(x: Sequences, y: Sequences, shape: tuple[int, ...]) -> tuple[Sequences, Sequences]:
    """The batch as one list of pairs, on the host."""
    return flattened(x, x.batch_shape, shape, np), flattened(y, y.batch_shape, shape, np)


def _widths(lengths: Int[np.ndarray, " pairs"]) -> Int[np.ndarray, " pairs"]:
    return 2 ** np.ceil(np.log2(np.maximum(lengths, _NARROWEST))).astype(int)


def host_times(model: AnyModel, t: Any, shape: tuple[int, ...]) -> Float[np.ndarray, " times"]:
    """One time for all pairs, or one for each, in the precision of the computation."""
    times = np.asarray(t, precision_of(model, t))
    return flattened(times, times.shape, shape, np) if times.ndim else times[None]


def alone(sequence: Sequences) -> Sequences:
    return with_width(sequence, int(_widths(sequence.lengths)))


def chunks_of(
    layout: Layout, x: Sequences, y: Sequences, *, singly: bool = False, rows: int | None = None
) -> list[Chunk]:
    """The largest come first, so that the cores finish together."""
    widths = np.stack([_widths(x.lengths), _widths(y.lengths)], 1)
    short = widths.max(1) <= _WIDEST_SHARED
    widths[short] = widths[short].max(initial=0)
    if layout.is_dense or (as_accelerator() and not singly):  # where padding does cost time
        widths[:] = np.array(
            [bucket(max(n, m, _NARROWEST_DENSE)) for n, m in zip(x.lengths.tolist(), y.lengths.tolist())]
        )[:, None]
    if layout.counted and widths.max(initial=0) > _WIDEST_COUNTED:
        raise InputError(f"PIP sums over the alignments of at most {_WIDEST_COUNTED} residues; for more use msa.align")
    order = np.argsort(-x.lengths.astype(float) * y.lengths, kind="stable")
    chunks: list[Chunk] = []
    for shape in np.unique(widths, axis=0)[::-1]:
        members = order[(widths[order] == shape[None]).all(1)]
        size = 1
        if shape.max() <= _WIDEST_SHARED and not singly:
            size = rows_per_call(len(members), rows or (_CHUNK if len(members) > _MANY else 1))
            size = (
                min(size, max(_MOST_CELLS // int(shape.prod()), 1) * jax.local_device_count())
                if as_accelerator()
                else size
            )
        indices = np.split(members, range(size, len(members), size))
        chunks += map(Chunk, indices, _cut(x[members], size, shape[0]), _cut(y[members], size, shape[1]))
    return chunks


def _cut(sequences: Sequences, size: int, width: int) -> list[Sequences]:
    """Into batches of this size and width. Empty sequences fill the last."""
    leaves, structure = jax.tree.flatten(with_width(sequences, width))
    missing = (0, -len(sequences.lengths) % size)
    filled = (np.pad(a, [missing] + [(0, 0)] * (a.ndim - 1)).reshape(-1, size, *a.shape[1:]) for a in leaves)
    return [jax.tree.unflatten(structure, parts) for parts in zip(*filled)]


@Kernel
def _linearized(options: tuple[bool, tuple[str, ...]], model: AnyModel, times: jax.Array) -> tuple[Weights, Weights]:
    leaves = {name: named_parameters(model)[name].value for name in options[1]}
    stops = np.cumsum([leaf.size for leaf in leaves.values()], dtype=int)

    def weights(vector: jax.Array) -> tuple[Weights, Weights]:
        *parts, t = jnp.split(vector, stops)
        values = {name: part.reshape(leaf.shape) for part, (name, leaf) in zip(parts, leaves.items())}
        return (weights_of(with_parameters(model, values), t[0], options[0]),) * 2

    def linearize(t: jax.Array) -> tuple[Weights, Weights]:
        return jax.jacfwd(weights, has_aux=True)(jnp.concatenate([*map(jnp.ravel, leaves.values()), t[None]]))[::-1]

    return each(linearize, times)


def varied(model: AnyModel, free: Collection[str] = ()) -> tuple[str, ...]:
    """The parameters to differentiate by. For a small model those are all, so that every job shares a compilation."""
    return tuple(name for name in named_parameters(model) if isinstance(model, Model) or name in (*free, "indel_scale"))


def linearized(
    model: AnyModel, times: Float[np.ndarray, " times"], conditional: bool, free: Collection[str] = ()
) -> tuple[Weights, Weights]:
    """The weights at each time, and along a last axis their derivatives by the `varied` numbers and then by t.

    This is compiled apart from the DP, so that neither is compiled again when the other changes.
    """
    dtype = precision_of(model, times)
    options = (conditional, varied(model, free))
    return _linearized(options, jax.tree.map(lambda leaf: np.asarray(leaf, dtype), model), times.astype(dtype))


@Kernel
def weights_at(conditional: bool, models: AnyModel, times: jax.Array) -> Weights:
    """For a batch of models, each with its time."""
    return each(lambda model, t: weights_of(model, t, conditional), models, times)


def blank_weights(model: AnyModel, rows: int, dtype: np.dtype) -> Weights:
    """Of the right shapes, so that the DP can be compiled while the model is."""
    states, letters = len(layout_of(model).moves), len(model.alphabet.letters)

    def blank(*shape: int) -> Any:
        return np.zeros((rows, *shape), dtype)

    chain: Any = Chain(blank(states), blank(states, states), blank(states), blank(), blank(3))
    if size := layout_of(model).chops:
        table = blank(size, size)
        chain = Chops(table, table, table, table, blank(3), blank())
    kinds = len(layout_of(model).classes)
    return Weights(chain, blank(kinds or 1, letters, letters), blank(letters), blank(kinds, letters) if kinds else None)
