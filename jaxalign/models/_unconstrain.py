"""A model's parameters as real numbers that any optimiser or sampler can move."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete
from jaxalign.models._coordinates import Coordinates, values_of
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import Checked, check_parameters, with_parameters
from jaxalign.models._precision import precision_of

M = TypeVar("M", bound=Checked)
Free = dict[str, Float[Array, "*shape"]]


def unconstrain(model: M) -> tuple[Free, Callable[[Mapping[str, ArrayLike]], M]]:
    """The parameters on a scale without constraints, and a pure function that makes a model of any such values.

    Rates become logarithms and probabilities logits. Frequencies and ratios become the logarithms of their ratios to
    the last entry, so they have one entry fewer. If a TKF model has `ins_rate` below `del_rate` it stays so, since the
    ancestor's length has a law only then: `ins_rate` becomes the logit of their ratio.

    Args:
        model: a whole model or a part of one, with concrete values. A value of 0 becomes its lower bound.

    Returns:
        `free`, a dict of arrays by the names in `Fit.estimates`; and `constrain`. That always gives a valid model:
        it clips to the bounds of fitting, or to the model's own values if those lie further out. A name that is left
        out of its argument keeps its value.

    Example:
        free, constrain = unconstrain(model)
        slopes = jax.grad(lambda free: log_likelihood(constrain(free), x, y, t).sum())(free)
    """
    if not isinstance(model, Checked):
        raise TypeError(f"expected a model, or a part of one, not a {type(model).__name__}")
    check_parameters(model)
    if not is_concrete(model):
        raise InputError("unconstrain needs concrete values; call it outside jit, and its `constrain` inside")
    dtype, given = precision_of(model), values_of(model)
    ordered = model._ordered_rates() if isinstance(model, AnyModel) and model._has_length_law() else None
    coordinates = Coordinates.of(model, (), {}, ordered)
    (low, high), first = coordinates.limits, coordinates.vector(given)
    first = np.where(np.isneginf(first), low, first)
    low, high = np.minimum(low, first).astype(dtype), np.maximum(high, first).astype(dtype)
    start = {block.name: jnp.asarray(block.part_of(first), dtype) for block in coordinates.blocks}

    def constrain(free: Mapping[str, ArrayLike]) -> M:
        if unknown := free.keys() - start.keys():
            raise InputError(f"the model has no parameter {unknown.pop()!r}; it has {', '.join(start)}")
        parts = (jnp.asarray(free.get(name, value), dtype).ravel() for name, value in start.items())
        vector = jnp.concatenate([jnp.zeros(0, dtype), *parts])
        # Unlike `clip`, this has the whole slope at a bound.
        vector = jnp.where(vector < low, low, jnp.where(vector > high, high, vector))
        return with_parameters(model, coordinates.values(jnp, vector, given))

    return dict(start), constrain
