"""A model's parameters as real numbers that any optimiser or sampler can move."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete
from jaxalign.models._domains import RANGES, Domain, from_coordinates, on_free_scale, to_coordinates
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import Checked, check_parameters, groups_of, named_parameters, with_parameters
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
    parameters = named_parameters(model)
    if not is_concrete(model):
        raise InputError("unconstrain needs concrete values; call it outside jit, and its `constrain` inside")
    dtype = precision_of(model)
    values = {name: np.asarray(p.value, float) for name, p in parameters.items()}
    domains: dict[str, Domain] = {name: p.domain for name, p in parameters.items()}

    ordered = model._ordered_rates() if isinstance(model, AnyModel) and model._has_length_law() else None
    if ordered:
        values[ordered[0]] = values[ordered[0]] / values[ordered[1]]
        domains[ordered[0]] = "probability"
    # Alternatives become odds against taking none of them.
    groups = groups_of(parameters)
    for names in groups:
        rest = max(1 - sum(float(values[name]) for name in names), 1e-6)
        values |= {name: values[name] / rest for name in names}
        domains |= dict.fromkeys(names, "rate")

    start = {}
    bounds = {}
    for name, domain in domains.items():
        low, high = on_free_scale(domain, RANGES[domain].limits)
        z = to_coordinates(domain, values[name])
        z = np.where(np.isneginf(z), low, z)
        start[name] = jnp.asarray(z, dtype)
        bounds[name] = np.minimum(low, z).astype(dtype), np.maximum(high, z).astype(dtype)

    def constrain(free: Mapping[str, ArrayLike]) -> M:
        if unknown := free.keys() - start.keys():
            raise InputError(f"the model has no parameter {unknown.pop()!r}; it has {', '.join(start)}")
        found = {}
        for name, (low, high) in bounds.items():
            z = jnp.asarray(free.get(name, start[name]), dtype)
            # Unlike `clip`, this has the whole slope at a bound.
            found[name] = from_coordinates(jnp, domains[name], jnp.where(z < low, low, jnp.where(z > high, high, z)))
        for names in groups:
            total = 1 + sum(found[name] for name in names)
            found |= {name: found[name] / total for name in names}
        if ordered:
            found[ordered[0]] *= found[ordered[1]]
        return with_parameters(model, found)

    return dict(start), constrain
