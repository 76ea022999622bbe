"""A model and a time as arrays of one precision."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxalign._runtime._tracing import nan_unless
from jaxalign.models._domains import check_scalar, check_value
from jaxalign.models._parameters import PlainNumber, Scalar, check_parameters, has_valid_parameters, is_float, traceable

T = TypeVar("T")


def for_jit(model: T) -> T:
    """With Python's own numbers, which stay weakly typed inside."""
    return jax.tree.map(lambda leaf: float(leaf) if type(leaf) is PlainNumber else leaf, traceable(model))


def precision_of(*trees: PyTree) -> np.dtype:
    """The widest type among the arrays, and at least float32. Python's numbers alone give JAX's default."""
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves(trees) if is_float(leaf) and type(leaf) is not PlainNumber]
    sizes = [kind.dtype.itemsize for kind in types if not kind.weak_type]
    return jax.dtypes.canonicalize_dtype(np.float64 if max(sizes, default=8) == 8 else np.float32)


def promoted(model: T, t: Float[ArrayLike, "*times"]) -> tuple[T, Float[Array, "*times"]]:
    """The time comes back as NaN if it or any parameter is invalid, and so does all that is computed from it."""
    dtype = precision_of(model, t)
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype) if is_float(leaf) else leaf, model)
    t = jnp.asarray(t, dtype)
    return model, t * nan_unless(((t >= 0) & (t < jnp.inf)).all() & has_valid_parameters(model), dtype)


def on_host(model: T, dtype: DTypeLike | None = None) -> T:
    """With NumPy's arrays of one precision, by default its own."""
    dtype = dtype or precision_of(model)
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype if is_float(leaf) else None), model)


def at_one_time(method: Callable[[T, Scalar], Array]) -> Callable[[T, ArrayLike], Array]:
    """For a public method of a time: it is compiled, and gets a checked and `promoted` model and time."""

    @jax.jit
    @functools.wraps(method)
    def compiled(self: T, t: ArrayLike) -> Array:
        return method(*promoted(self, t))

    @functools.wraps(method)
    def checked(self: T, t: ArrayLike) -> Array:
        check_parameters(self)
        check_scalar("t", t)
        check_value("t", "rate", t)
        return compiled(for_jit(self), t)

    return checked
