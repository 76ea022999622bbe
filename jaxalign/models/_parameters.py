"""How a model declares its parameters, what they are called, and how they are checked."""

import collections
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete
from jaxalign.models._domains import RANGES, SUM_TOLERANCE, Domain, check_scalar, check_value

T = TypeVar("T")
Scalar = Float[Array, ""]
Number = float | Scalar
Field = Any  # to a type checker, a field's declaration must pass for its value

_SCALAR_TYPES = (float, Number, float | None, Number | None, "float", "float | None")


def is_float(leaf: object) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


class PlainNumber(np.float64):
    """A Python number in a model. Equinox takes it for an array, and so differentiates it; it decides no precision."""

    def __repr__(self) -> str:
        return repr(float(self))


def _as_floats(value: PyTree) -> PyTree:
    if isinstance(value, Mapping):
        return {key: _as_floats(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple) and not any(isinstance(entry, eqx.Module) for entry in value):
        entries = list(map(_as_floats, value))
        if all(type(entry) is PlainNumber for entry in entries):
            return jnp.stack(list(map(float, entries)))  # weakly typed, so that it decides no precision
        if all(isinstance(entry, np.ndarray | np.generic) for entry in entries):
            return np.array(entries)
        return jnp.stack(entries)
    if eqx.is_array(value):
        return value if eqx.is_inexact_array(value) else value.astype(float)
    return PlainNumber(value) if isinstance(value, int | float) else value


def traceable(part: T) -> T:
    """With any functions in it, such as a network's activation, made static, so that it passes through `jit`."""

    def converted(leaf: object) -> object:
        if type(leaf) is float:
            return PlainNumber(leaf)
        return jax.tree_util.Partial(leaf) if callable(leaf) else leaf

    needs_it = any(type(leaf) is float or callable(leaf) for leaf in jax.tree.leaves(part))
    return jax.tree.map(converted, part) if needs_it else part


def parameter(domain: Domain, **field: object) -> Field:
    """Declare a field of a model as a parameter, so that it is checked and fitted within its domain.

    A field whose type is `float` must hold one number when the model is used.

    Args:
        domain: "rate" (at least 0), "probability" (0 to 1), "positive" (fitted within 0.001 to 1,000),
            "intensity" (positive, and of any size), "frequencies" (a vector that sums to 1), "ratios"
            (a positive vector whose scale does not matter) or "real".
        **field: passed on to `equinox.field`, such as `default`.

    Returns:
        The field.
    """
    if domain not in RANGES:
        raise ValueError(f"the domain must be one of {tuple(RANGES)}, not {domain!r}")
    options: dict[str, Any] = field
    return eqx.field(converter=_as_floats, metadata={"domain": domain}, **options)


def parameter_of_a_class(domain: Domain, default: float) -> Field:
    """Declare a parameter that has its meaning only within a class of a structure. Elsewhere it is always held."""
    return eqx.field(converter=_as_floats, metadata={"domain": domain, "of_a_class": True}, default=default)


def numbered(name: str) -> Field:
    """Declare a list of parts. The names of the second one's parameters begin with NAME2."""
    return eqx.field(converter=lambda parts: tuple(map(traceable, parts)), metadata={"numbered": name})


def alternatives() -> Field:
    """Declare a dict of probabilities that exclude each other, and so sum to at most 1."""
    return eqx.field(converter=_as_floats, metadata={"domain": "probability", "exclusive": True}, default_factory=dict)


def constant(kind: type, default: float) -> Field:
    """Declare a field for `named_constants`."""
    return eqx.field(static=True, converter=kind, default=default, metadata={"constant": True})


class Checked(eqx.Module):
    """A model, or a part of one. Its values are checked when it is made, and its shapes when it is used."""

    # Where a fit starts, for the fields that have no default and for which their domain's typical value will not do.
    _starts: ClassVar[Mapping[str, float]] = {}

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "domain" in field.metadata:
                for leaf in filter(is_float, jax.tree.leaves(getattr(self, field.name))):
                    check_value(field.name, field.metadata["domain"], leaf)

    @classmethod
    def _typical(cls) -> Self:
        """With values from which a fit can start. As NumPy's arrays, they cost no compilation."""
        values = {}
        for field in dataclasses.fields(cls):
            if (domain := field.metadata.get("domain")) and field.default is not None:
                default = RANGES[domain].typical if field.default is dataclasses.MISSING else field.default
                values[field.name] = np.array(cls._starts.get(field.name, default), float)
        return cls(**values)

    def __repr__(self) -> str:
        def shown(leaf: PyTree) -> PyTree:
            return leaf.item() if eqx.is_array(leaf) and not leaf.ndim and is_concrete(leaf) else leaf

        return eqx.tree_pformat(jax.tree.map(shown, self))

    def __hash__(self) -> int:
        """By value, so that a model can be a static argument."""
        return hash(tuple(np.asarray(p.value, float).tobytes() for p in named_parameters(self).values()))


class Parameter(NamedTuple):
    domain: Domain
    value: Float[Any, "*shape"]
    is_scalar: bool = False
    group: str = ""  # shared by `alternatives`
    is_always_held: bool = False


def _described(model: PyTree, path: tuple[Any, ...]) -> tuple[str, Parameter]:
    """The name is that of the innermost field. Inside a module that has a `name`, that is a prefix."""
    node = model
    prefix = name = ""
    metadata: Mapping[str, Any] = {}
    described = Parameter("real", None)
    for key in path:
        if isinstance(key, jax.tree_util.GetAttrKey):
            fields = {field.name: field for field in dataclasses.fields(node)} if dataclasses.is_dataclass(node) else {}
            prefix += f"{getattr(node, 'name', '')}." if "name" in fields else ""
            name = key.name
            node, metadata = getattr(node, name), fields[name].metadata if name in fields else {}
            if "domain" in metadata:
                group = prefix + name if metadata.get("exclusive") else ""
                is_scalar = bool(group) or fields[name].type in _SCALAR_TYPES
                described = Parameter(
                    metadata["domain"], None, is_scalar, group, "of_a_class" in metadata and not prefix
                )
        else:
            index = key.idx if isinstance(key, jax.tree_util.SequenceKey) else key.key
            node = node[index]
            prefix += f"{metadata['numbered']}{index + 1}." if "numbered" in metadata else ""
            name = f"{name}.{index}"
    return prefix + name, described._replace(value=node)


def named_parameters(model: PyTree) -> dict[str, Parameter]:
    """The leaves that hold floats, in order. Integer arrays are constants."""
    found = {}
    for path, leaf in jax.tree.leaves_with_path(model):
        if is_float(leaf):
            name, described = _described(model, path)
            found[name if name not in found else jax.tree_util.keystr(path)[1:]] = described
    return found


def always_held(model: PyTree) -> list[str]:
    return [name for name, described in named_parameters(model).items() if described.is_always_held]


def with_parameters(model: T, values: Mapping[str, ArrayLike]) -> T:
    """A copy with some parameters replaced, unchecked."""
    replaced = iter([values.get(name, p.value) for name, p in named_parameters(model).items()])
    return jax.tree.map(lambda leaf: next(replaced) if is_float(leaf) else leaf, model)


def groups_of(parameters: Mapping[str, Parameter]) -> list[list[str]]:
    """The names of each set of `alternatives`."""
    groups = collections.defaultdict(list)
    for name, described in parameters.items():
        groups[described.group].append(name)
    return [names for group, names in groups.items() if group]


def check_parameters(model: PyTree) -> None:
    """Before use. An optimiser's update makes a model without checking it, and a batch of models is only for `vmap`."""
    parameters = named_parameters(model)
    for name, described in parameters.items():
        if described.is_scalar:
            check_scalar(name, described.value)
        check_value(name, described.domain, described.value)
    for names in groups_of(parameters):
        values = [parameters[name].value for name in names]
        if is_concrete(values) and sum(map(float, values)) > 1 + 1e-6:
            raise InputError(f"{' and '.join(names)} sum to more than 1")


def has_valid_parameters(model: PyTree) -> Bool[ArrayLike, ""]:
    """`check_parameters` for traced arrays of one type."""
    parameters = named_parameters(jax.lax.stop_gradient(model))
    if not parameters:
        return True
    values = jnp.concatenate([jnp.ravel(p.value) for p in parameters.values()])
    ranges = [RANGES[p.domain][1:4] for p in parameters.values()]
    low, high, has_zero = np.repeat(ranges, [np.size(p.value) for p in parameters.values()], 0).astype(values.dtype).T
    is_valid = (((low < values) & (values < high)) | ((values == 0) & (has_zero > 0))).all()
    for described in parameters.values():
        if described.domain == "frequencies":
            is_valid &= (abs(described.value.sum(-1) - 1) < SUM_TOLERANCE).all()
    for names in groups_of(parameters):
        if len(names) > 1:
            is_valid &= sum(parameters[name].value for name in names) <= 1 + 1e-6
    return is_valid


def _fields(part: object) -> Iterator[tuple[dataclasses.Field[Any], Any]]:
    if isinstance(part, Checked):
        yield from ((field, getattr(part, field.name)) for field in dataclasses.fields(part))


def named_constants(model: object) -> dict[str, float]:
    """The numbers that a user may set but that are never traced or fitted, such as `max_length`."""
    found: dict[str, float] = {}
    for field, value in _fields(model):
        found |= {field.name: value} if field.metadata.get("constant") else named_constants(value)
    return found


def with_constants(model: T, values: Mapping[str, ArrayLike]) -> T:
    if not named_constants(model).keys() & values.keys():
        return model
    parts = {
        field.name: values.get(field.name, value) if field.metadata.get("constant") else with_constants(value, values)
        for field, value in _fields(model)
    }
    return type(model)(**parts)
