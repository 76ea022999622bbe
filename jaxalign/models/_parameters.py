"""What a model's leaves are called, which values they may take, and in which precision they are computed."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, TypeVar, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._errors import InputError

T = TypeVar("T")
Scalar = Float[Array, ""]
Number = Any  # of a field: a float or an array from the user, and an array once promoted
Domain = Literal["rate", "probability", "positive", "intensity", "frequencies", "ratios", "real"]

_RULES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "rate": ("finite and not negative", lambda v: (v >= 0) & (v < math.inf)),
    "probability": ("at least 0 and below 1", lambda v: (v >= 0) & (v < 1)),
    "positive": ("finite and positive", lambda v: (v > 0) & (v < math.inf)),
    "intensity": ("finite and positive", lambda v: (v > 0) & (v < math.inf)),
    "frequencies": ("positive and sum to 1", lambda v: (v > 0).all() & (abs(v.sum(-1) - 1) < 1e-3)),
    "ratios": ("finite and positive", lambda v: (v > 0) & (v < math.inf)),
    "real": ("finite", np.isfinite),
}


def _as_floats(value: Any) -> Any:
    """Python's numbers stay weakly typed, so that they do not decide the precision."""
    if isinstance(value, Mapping):
        return {key: _as_floats(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return jnp.stack([jnp.asarray(_as_floats(v)) for v in value])
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value if jnp.issubdtype(value.dtype, jnp.floating) else value.astype(float)
    return float(value) if isinstance(value, int) else value


def parameter(domain: Domain, **field: Any) -> Any:
    """Declare a field of a model as a parameter, so that it is checked and fitted within its domain.

    Args:
        domain: "rate" (at least 0), "probability" (0 to 1), "positive" (fitted within 0.001 to 1,000),
            "intensity" (positive, and of any size), "frequencies" (a vector that sums to 1), "ratios"
            (a positive vector whose scale does not matter) or "real".
        **field: passed on to `equinox.field`, such as `default`.
    """
    if domain not in get_args(Domain):
        raise ValueError(f"the domain must be one of {get_args(Domain)}, not {domain!r}")
    return eqx.field(converter=_as_floats, metadata={"domain": domain}, **field)


def constant(kind: type, default: float) -> Any:
    """Declare a field for `named_constants`."""
    return eqx.field(static=True, converter=kind, default=default, metadata={"constant": True})


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def check_value(name: str, domain: Domain, value: Any) -> None:
    """Traced values cannot be checked; invalid ones give NaN downstream."""
    rule, holds = _RULES[domain]
    value = list(value.values()) if isinstance(value, dict) else value
    is_known = value is not None and not is_traced(value) and getattr(value, "is_fully_addressable", True)
    if is_known and not np.all(holds(values := np.asarray(value, float))):
        raise InputError(f"{name} must be {rule}, not {np.array2string(values, threshold=8, max_line_width=999)}")


class Checked(eqx.Module):
    """A module whose parameters are checked when it is made."""

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "domain" in field.metadata:
                check_value(field.name, field.metadata["domain"], getattr(self, field.name))


class Parameter(NamedTuple):
    domain: Domain
    value: Any


def named_parameters(model: Any) -> dict[str, Parameter]:
    """The leaves in order, each under its field's name. Inside a module that has a `name`, that is a prefix."""
    found = {}
    for path, leaf in jax.tree.leaves_with_path(model):
        node, prefix, name, domain = model, "", "", "real"
        for key in path:
            if isinstance(key, jax.tree_util.GetAttrKey):
                fields = {field.name: field for field in dataclasses.fields(node)}
                prefix += f"{node.name}." if "name" in fields else ""
                node, name, domain = getattr(node, key.name), key.name, fields[key.name].metadata.get("domain", "real")
            else:
                index = key.idx if isinstance(key, jax.tree_util.SequenceKey) else key.key
                node, name = node[index], f"{name}.{index}"
        found[prefix + name if prefix + name not in found else jax.tree_util.keystr(path)[1:]] = Parameter(domain, leaf)  # type: ignore[arg-type]
    return found


def with_parameters(model: T, values: Mapping[str, Any]) -> T:
    """A copy with some leaves replaced, unchecked."""
    leaves = [values.get(name, value) for name, (_, value) in named_parameters(model).items()]
    return jax.tree.unflatten(jax.tree.structure(model), leaves)


def _parts(model: Any) -> list[tuple[dataclasses.Field[Any], Any]]:
    return [(f, getattr(model, f.name)) for f in dataclasses.fields(model)] if isinstance(model, eqx.Module) else []


def named_constants(model: Any) -> dict[str, Any]:
    """The numbers that a user may set but that are never traced or fitted, such as `max_length`."""
    found: dict[str, Any] = {}
    for field, value in _parts(model):
        found |= {field.name: value} if field.metadata.get("constant") else named_constants(value)
    return found


def with_constants(model: Any, values: Mapping[str, Any]) -> Any:
    if not named_constants(model).keys() & values.keys():
        return model
    parts = {
        field.name: values.get(field.name, value) if field.metadata.get("constant") else with_constants(value, values)
        for field, value in _parts(model)
    }
    return dataclasses.replace(model, **parts)


def precision_of(*trees: Any) -> np.dtype:
    """The widest type among the arrays, and at least float32. Python's numbers alone give JAX's default."""
    types = [jax.typeof(leaf) for leaf in jax.tree.leaves(trees)]
    sizes = [t.dtype.itemsize for t in types if jnp.issubdtype(t.dtype, jnp.floating) and not t.weak_type]
    return jax.dtypes.canonicalize_dtype(np.float64 if max(sizes, default=8) == 8 else np.float32)


def promoted(model: T, t: ArrayLike) -> tuple[T, Scalar]:
    """The model and the time as arrays of one precision."""
    cast = functools.partial(jnp.asarray, dtype=precision_of(model, t))
    return jax.tree.map(cast, model), cast(t)
