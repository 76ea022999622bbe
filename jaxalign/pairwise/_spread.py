"""A batch of likelihoods on every core of a CPU.

XLA runs the loops of one program one after another, since they share its scratch memory. So the parts of a batch are
separate calls from separate threads, which is possible wherever the values are concrete: outside `jit` and `vmap`.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxalign._devices import as_accelerator
from jaxalign._kernel import Kernel, cores, each, side_by_side
from jaxalign.data._sequences import Sequences
from jaxalign.models._parameters import is_traced
from jaxalign.models._structure import AnyModel
from jaxalign.pairwise._batch import flattened
from jaxalign.pairwise._host import listed
from jaxalign.pairwise._lattice import log_probability
from jaxalign.pairwise._weights import Layout, Weights, layout_of, weights_of

Options = tuple[Layout, bool]

_FEWEST_CELLS = 1e6


def _values(options: Options, *pairs: Any) -> Any:
    return each(functools.partial(log_probability, *options), *pairs)


def _slopes(options: Options, *pairs: Any) -> Any:
    return each(jax.value_and_grad(functools.partial(log_probability, *options)), *pairs)


values, slopes = Kernel(_values, 0), Kernel(_slopes, 0)


def is_worth_spreading(x: Sequences, y: Sequences, shape: tuple[int, ...]) -> bool:
    if math.prod(shape) < 2 or as_accelerator() or is_traced((x, y)):
        return False
    return np.broadcast_to(np.asarray(x.lengths, float) * np.asarray(y.lengths), shape).sum() >= _FEWEST_CELLS


def _run(kernel: Kernel, options: Options, weights: Weights, x: Sequences, y: Sequences) -> Any:
    count = len(x.lengths)
    if is_traced(weights):
        return kernel.traced(options, flattened(weights, weights.freqs.shape[:1], (count,)), x, y)
    # Dealt like cards from the sorted batch, so that the hands take equally long. The last is dealt again to fill.
    ways = min(cores(), count)
    order = np.argsort(-x.lengths.astype(float) * y.lengths, kind="stable")
    hands = np.pad(order, (0, -count % ways), "edge").reshape(-1, ways).T
    pairs = (flattened(weights, weights.freqs.shape[:1], (count,), np), x, y)
    results = side_by_side(lambda hand: kernel(options, *jax.tree.map(lambda a: a[hand], pairs)), hands)
    places = np.unique(hands, return_index=True)[1]
    return jax.tree.map(lambda *parts: jnp.asarray(np.concatenate(parts)[places]), *results)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _spread(options: Options, pairs: tuple[Sequences, Sequences], weights: Weights) -> Float[Array, " pairs"]:
    return _run(values, options, weights, *pairs)


@jax.jit
def _paired(slopes: Weights, tangents: Weights) -> Float[Array, " pairs"]:
    products = jax.tree.map(lambda a, b: (a * b).reshape(len(a), -1).sum(1), slopes, tangents)
    return jax.tree.reduce(jnp.add, products)


@_spread.defjvp
def _spread_jvp(options: Options, pairs: Any, primals: tuple[Weights], tangents: tuple[Weights]) -> tuple[Array, Array]:
    found, by_weight = _run(slopes, options, primals[0], *pairs)
    return found, _paired(by_weight, tangents[0])


@jax.jit(static_argnums=(0, 1))
def _weights(conditional: bool, shape: tuple[int, ...], model: AnyModel, t: Any) -> Weights:
    """One row for all pairs, or one for each."""
    weights = each(lambda t: weights_of(model, t, conditional), jnp.ravel(t))
    rows = jnp.broadcast_to(jnp.arange(jnp.size(t)).reshape(jnp.shape(t)), shape).ravel()
    return jax.tree.map(lambda a: a[rows], weights) if jnp.size(t) > 1 else weights


def spread_log_likelihood(
    conditional: bool, model: AnyModel, x: Sequences, y: Sequences, t: Any, shape: tuple[int, ...]
) -> Float[Array, "*batch"]:
    weights = _weights(conditional, shape, model, t)
    return _spread((layout_of(model), conditional), listed(x, y, shape), weights).reshape(shape)
