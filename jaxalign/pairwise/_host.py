"""Running compiled code over many pairs from the host: few shapes to compile, and a thread for each core."""

import functools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from jaxalign.data._sequences import Sequences, with_width
from jaxalign.dp._xla import cores
from jaxalign.models._model import Model, Weights, weights_of
from jaxalign.models._parameters import precision_of
from jaxalign.pairwise._batch import flattened

S, T = TypeVar("S"), TypeVar("T")

# Padding costs no time, only a little memory, so most sets of pairs need one compilation.
_NARROWEST, _WIDEST_SHARED = 1024, 2048
# A set of many short pairs goes in chunks, to spare the time of a call.
_MANY, _CHUNK = 64, 8


def side_by_side(f: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`map`, on every core. Compiled code releases the interpreter's lock."""
    items, x64 = list(items), jax.enable_x64.value
    if len(items) < 2:
        return list(map(f, items))

    def call(item: S) -> T:
        with jax.enable_x64(x64):
            return f(item)

    pool = ThreadPoolExecutor(min(cores(), len(items)))
    try:
        return list(pool.map(call, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def each(f: Callable[..., T], *batches: Any) -> T:
    """`vmap`, but on the CPU a plain loop: the host's threads already fill the cores."""
    if jax.default_backend() == "cpu":
        return lax.map(lambda one: f(*one), batches)
    return jax.vmap(f)(*batches)


class Kernel:
    """`f(options, *arrays)`, compiled once for each signature however many threads ask. It returns NumPy arrays."""

    def __init__(self, f: Callable[..., Any]) -> None:
        self._f = f
        self._compiled: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def compiled(self, options: Any, *arrays: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        signature = (options, structure, *((a.shape, a.dtype) for a in leaves), jax.enable_x64.value)
        with self._locks.setdefault(signature, threading.Lock()), jax.disable_jit(False):
            if signature not in self._compiled:
                self._compiled[signature] = jax.jit(functools.partial(self._f, options)).lower(*arrays).compile()
        return self._compiled[signature]

    def __call__(self, options: Any, *arrays: Any) -> Any:
        return jax.tree.map(np.asarray, self.compiled(options, *arrays)(*arrays))


class Chunk(NamedTuple):
    """Pairs of one padded shape. The rows beyond `indices` are empty pairs, which fill the chunk."""

    indices: Int[np.ndarray, " pairs"]
    x: Sequences
    y: Sequences

    def rows(self, per_pair: Any) -> Any:
        """The chunk's rows of arrays that have one for each pair, or one for all."""
        indices = np.resize(self.indices, len(self.x.lengths))
        return jax.tree.map(lambda a: a[indices if len(a) > 1 else 0 * indices], per_pair)


def listed(x: Sequences, y: Sequences, shape: tuple[int, ...]) -> tuple[Sequences, Sequences]:
    """The batch as one list of pairs, on the host."""
    return flattened(x, x.batch_shape, shape, np), flattened(y, y.batch_shape, shape, np)


def _widths(lengths: Int[np.ndarray, " pairs"]) -> Int[np.ndarray, " pairs"]:
    return 2 ** np.ceil(np.log2(np.maximum(lengths, _NARROWEST))).astype(int)


def chunks_of(x: Sequences, y: Sequences) -> list[Chunk]:
    """The largest come first, so that the cores finish together."""
    widths = np.stack([_widths(x.lengths), _widths(y.lengths)], 1)
    short = widths.max(1) <= _WIDEST_SHARED
    widths[short] = widths[short].max(initial=0)
    order, chunks = np.argsort(-x.lengths.astype(float) * y.lengths, kind="stable"), []
    for shape in np.unique(widths, axis=0)[::-1]:
        members = order[(widths[order] == shape[None]).all(1)]
        size = _CHUNK if len(members) > _MANY and shape.max() <= _WIDEST_SHARED else 1
        for start in range(0, len(members), size):
            indices = members[start : start + size]
            chunks.append(Chunk(indices, _filled(x[indices], size, shape[0]), _filled(y[indices], size, shape[1])))
    return chunks


def _filled(sequences: Sequences, size: int, width: int) -> Sequences:
    missing = (0, size - len(sequences.lengths))
    return jax.tree.map(lambda a: np.pad(a, [missing] + [(0, 0)] * (a.ndim - 1)), with_width(sequences, width))


@Kernel
def _linearized(conditional: bool, model: Model, times: jax.Array) -> tuple[Weights, Weights]:
    leaves, structure = jax.tree.flatten(model)
    stops = np.cumsum([leaf.size for leaf in leaves], dtype=int)

    def weights(vector: jax.Array) -> tuple[Weights, Weights]:
        *parts, t = jnp.split(vector, stops)
        model = jax.tree.unflatten(structure, [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves)])
        return (weights_of(model, t[0], conditional),) * 2

    def linearize(t: jax.Array) -> tuple[Weights, Weights]:
        return jax.jacfwd(weights, has_aux=True)(jnp.concatenate([*map(jnp.ravel, leaves), t[None]]))[::-1]

    return each(linearize, times)


def linearized(model: Model, times: Float[np.ndarray, " times"], conditional: bool) -> tuple[Weights, Weights]:
    """The weights at each time, and along a last axis their derivatives by the model's numbers and then by t.

    This is compiled apart from the DP, so that neither is compiled again when the other changes.
    """
    dtype = precision_of(model, times)
    return _linearized(conditional, jax.tree.map(lambda leaf: np.asarray(leaf, dtype), model), times.astype(dtype))
