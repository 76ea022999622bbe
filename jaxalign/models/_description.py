"""A model as plain data, which files store and digests are made of."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import Alphabet

Json = Any  # what a file holds is not known until it has been checked


def plain(value: object) -> Json:
    """As strict JSON can hold it: a module becomes its type and its fields, and a number that is not finite null."""
    if isinstance(value, eqx.Module | Alphabet):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | plain(fields)
    if callable(value):
        raise InputError("a model that holds a function cannot be saved as JSON; use equinox.tree_serialise_leaves")
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and np.isfinite(value).all():
        return value.tolist()
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
