"""A model's weights on the host. They are compiled apart from the DP, so that one compiled DP serves all models."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxalign._runtime._program import Program
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.models._precision import on_host, precision_of
from jaxalign.models._weights import Weights
from jaxalign.pairwise._lattice import weights_of
from jaxalign.pairwise._pairs import Batch

Times = Float[np.ndarray, " times"]

_MOST_ONE_BY_ONE = 64  # times, beyond which they repay a program of their own


def _for_each_time(f: PyTree, times: Array) -> PyTree:
    return jax.vmap(f)(times) if times.ndim else f(times)


@Program
def _plain(conditional: bool, model: AnyModel, times: Array) -> Weights:
    return _for_each_time(lambda t: weights_of(model, t, conditional), times)


@Program
def _linearized(options: tuple[bool, tuple[str, ...]], model: AnyModel, times: Array) -> tuple[Weights, Weights]:
    conditional, names = options
    leaves = {name: named_parameters(model)[name].value for name in names}
    stops = np.cumsum([leaf.size for leaf in leaves.values()], dtype=int)

    def weights(vector: Array) -> tuple[Weights, Weights]:
        *parts, t = jnp.split(vector, stops)
        values = {name: part.reshape(leaf.shape) for part, (name, leaf) in zip(parts, leaves.items())}
        found = weights_of(with_parameters(model, values), t[0], conditional)
        return found, found

    def linearize(t: Array) -> tuple[Weights, Weights]:
        point = jnp.concatenate([*map(jnp.ravel, leaves.values()), t[None]])
        jacobian, found = jax.jacfwd(weights, has_aux=True)(point)
        return found, jacobian

    return _for_each_time(linearize, times)


def _at_times(program: Program, options: PyTree, model: AnyModel, times: np.ndarray) -> PyTree:
    """`times` is a scalar, or has one for each row of the results."""
    dtype = precision_of(model, times)
    model = on_host(model, dtype)
    times = times.astype(dtype)
    distinct, places = np.unique(times, return_inverse=True)
    if not times.ndim or len(distinct) > _MOST_ONE_BY_ONE:
        return program(options, model, times)
    return jax.tree.map(lambda *rows: np.stack(rows)[places], *(program(options, model, t) for t in distinct))


def linearized(
    model: AnyModel, times: np.ndarray, conditional: bool, free: Collection[str] = ()
) -> tuple[Weights, Weights]:
    """The weights, and along a last axis their derivatives by the model's `_differentiated` numbers and then by t."""
    return _at_times(_linearized, (conditional, model._differentiated(free)), model, times)


def weights_at(model: AnyModel, times: np.ndarray, conditional: bool = False) -> Weights:
    """A small model has often just been fitted, so it uses the program that the fit compiled."""
    if len(model._differentiated(())) == len(named_parameters(model)) and times.size <= _MOST_ONE_BY_ONE:
        return linearized(model, times, conditional)[0]
    return _at_times(_plain, conditional, model, times)


@Program
def weights_of_models(conditional: bool, models: AnyModel, times: Array) -> Weights:
    """For a batch of models, each with its time."""
    return jax.vmap(lambda model, t: weights_of(model, t, conditional))(models, times)


class WeightsByBatch:
    """For one time that all pairs share, which is computed once, or for a time for each pair."""

    def __init__(self, model: AnyModel, times: Times, conditional: bool = False) -> None:
        self._model = model
        self._times = times
        self._conditional = conditional
        self._shared = weights_at(model, times.reshape(()), conditional) if len(times) == 1 else None

    def of(self, batch: Batch) -> Weights:
        return self._shared or weights_at(self._model, batch.rows(self._times), self._conditional)
