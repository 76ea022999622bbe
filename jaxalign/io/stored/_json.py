"""Strict, versioned JSON, and models within it."""

import dataclasses
import json
import re
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from jaxtyping import PyTree

from jaxalign._runtime._errors import InputError
from jaxalign.models._description import Json, plain

T = TypeVar("T")

FORMAT = 1

# In files that are edited by hand: outside strings, comments and a comma before a closing bracket are ignored.
_LENIENT = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?)|(?://|#).*|,(?=\s*+[]}])""")


def format_json(document: dict[str, Any]) -> str:
    """One line for each entry, each estimate, and each object in a list."""

    def listed(value: Json, indent: str) -> str:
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


def built(entry: Json, types: dict[str, type]) -> PyTree:
    """The inverse of `plain`, for a model."""
    if isinstance(entry, list):
        numeric = bool(entry) and all(type(v) in (int, float) for v in entry)
        if numeric:
            return np.array(entry)
        parts = tuple(built(v, types) for v in entry)
        is_matrix = all(isinstance(part, np.ndarray) for part in parts) and len({part.shape for part in parts}) == 1
        return np.array(parts) if is_matrix else parts
    if not isinstance(entry, dict):
        return entry.strip() if isinstance(entry, str) else entry
    if not isinstance(entry.get("type"), str):
        return entry
    if not (kind := {name.lower(): kind for name, kind in types.items()}.get(entry["type"].strip().lower())):
        raise InputError(f"its model has a part of the unknown type {entry['type']!r}; pass that class as `types`")
    fields = {key: built(value, types) for key, value in entry.items() if key != "type"}
    for field in dataclasses.fields(kind):
        value, domain = fields.get(field.name), field.metadata.get("domain")
        if isinstance(value, float) and field.type is int and value.is_integer():
            fields[field.name] = int(value)
        values: Any = value.values() if isinstance(value, dict) else [value]
        if domain and kind.__module__.startswith("jaxalign.") and value is not None:
            rank = domain in ("frequencies", "ratios") or field.name == "weights"
            if isinstance(value, dict) != (field.name == "to") or any(
                np.ndim(v) != rank or isinstance(v, str) for v in values
            ):
                raise InputError(
                    f"{field.name} must be {'a list of numbers' if rank else 'a number'}, not {str(value)[:40]}"
                )
    return kind(**fields)


def parsed(text: str, read: Callable[[Any], T], what: str, remedy: str) -> T:
    """`read` of a document whose version is known. Whatever it stumbles over becomes an `InputError`."""
    try:
        document = json.loads(_LENIENT.sub(lambda found: found[1] or re.sub(r".", " ", found[0]), text))
        if not isinstance(document["format"], int | float) or document["format"] % 1 or document["format"] < 1:
            raise ValueError("its format is not a version number")
        if document["format"] > FORMAT:
            raise InputError(f"it has format {document['format']}, which is newer than this jaxalign; upgrade jaxalign")
        return read(document)
    except InputError:
        raise
    except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0][:200]
        raise InputError(f"not {what} ({cause}); {remedy}") from None
