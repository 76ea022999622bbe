"""Strict, versioned JSON, and models within it."""

import dataclasses
import json
import math
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from jaxalign._errors import InputError

T = TypeVar("T")

FORMAT = 1


def plain(value: Any) -> Any:
    """As strict JSON can hold it: a module becomes its type and its fields, and a number that is not finite null."""
    if isinstance(value, eqx.Module):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | plain(fields)
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def format_json(document: dict[str, Any]) -> str:
    """One line for each entry, each estimate, and each object in a list."""

    def listed(value: Any, indent: str) -> str:
        if not (isinstance(value, list) and value and isinstance(value[0], dict)):
            return json.dumps(value, allow_nan=False)
        return "[\n" + ",\n".join(f"{indent}    {json.dumps(v, allow_nan=False)}" for v in value) + f"\n{indent}  ]"

    def lines(entries: dict[str, Any], indent: str) -> str:
        texts = {
            key: lines(value, indent + "  ")
            if isinstance(value, dict) and value and not indent
            else listed(value, indent)
            for key, value in entries.items()
        }
        return "{\n" + ",\n".join(f"{indent}  {json.dumps(k)}: {text}" for k, text in texts.items()) + f"\n{indent}}}"

    return lines(plain(document), "") + "\n"


def built(entry: Any, types: dict[str, type]) -> Any:
    """The inverse of `plain`, for a model."""
    if isinstance(entry, list):
        numeric = bool(entry) and all(type(v) in (int, float) for v in entry)
        return np.array(entry) if numeric else tuple(built(v, types) for v in entry)
    if not isinstance(entry, dict):
        return entry
    if not isinstance(entry.get("type"), str):
        return entry
    if not (kind := {name.lower(): kind for name, kind in types.items()}.get(entry["type"].strip().lower())):
        raise InputError(f"its model has a part of the unknown type {entry['type']!r}; pass that class as `types`")
    return kind(**{key: built(value, types) for key, value in entry.items() if key != "type"})


def parsed(text: str, read: Callable[[Any], T], what: str, remedy: str) -> T:
    """`read` of a document whose version is known. Whatever it stumbles over becomes an `InputError`."""
    try:
        document = json.loads(text)
        if not isinstance(document["format"], int) or document["format"] < 1:
            raise ValueError("its format is not a version number")
        if document["format"] > FORMAT:
            raise InputError(f"it has format {document['format']}, which is newer than this jaxalign; upgrade jaxalign")
        return read(document)
    except InputError:
        raise
    except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0][:200]
        raise InputError(f"not {what} ({cause}); {remedy}") from None
