"""Chop tables: our own JSON, and SimBa-SAl's tab-separated files."""

from typing import Any

from jaxalign._runtime._errors import InputError
from jaxalign.io._outputs import write_text
from jaxalign.io._text import FilePath, naming, read_text
from jaxalign.io.stored._json import FORMAT, format_json, parsed
from jaxalign.models.indel._chops import ChopTable

_FIELDS = ("time", "chops", "N", "L", "R", "B")


def table_document(table: ChopTable) -> dict[str, Any]:
    return {"format": FORMAT} | {name: getattr(table, name) for name in _FIELDS}


def save_chop_table(path: FilePath, table: ChopTable) -> None:
    """Write a table as JSON, whole or not at all.

    Args:
        path: where to write, or "-" for standard output.
        table: from `sim.chop_table`.

    Raises:
        InputError: if the file cannot be written.
    """
    write_text(path, format_json(table_document(table)))


def _from_simba(text: str) -> ChopTable:
    """Below a header: the type, deleted, inserted, count, total of the type, and their ratio."""
    tables: dict[str, Any] = {name: [] for name in "NLRB"} | {"chops": 0}
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.upper().split()) or (words[0] not in tuple("NLRB") and not any(tables.values())):
            continue
        try:
            deleted, inserted, count, total = map(int, words[1:5])
            tables[words[0]].append((deleted, inserted, count / total))
        except (KeyError, ValueError, ZeroDivisionError, OverflowError):
            raise InputError(f"line {number} is not a chop: a type N, L, R or B, and five numbers") from None
        tables["chops"] = total if words[0] == "N" else tables["chops"]
    if not tables["N"]:
        raise InputError("this is not a chop table; make one with `jaxalign chops`")
    return ChopTable(**tables)


def load_chop_table(source: FilePath) -> ChopTable:
    """Read what `save_chop_table` or `jaxalign chops` wrote, or a table from SimBa-SAl's simulator.

    Args:
        source: a path, or "-" for standard input.

    Returns:
        A `ChopTable`.

    Raises:
        InputError: if the file cannot be used. Its one line names the cause and the remedy.
    """
    text = read_text(source)
    with naming(source):
        if "{" not in text:
            return _from_simba(text)
        return parsed(
            text, lambda d: ChopTable(**{name: d[name] for name in _FIELDS}), "a chop table", "see `jaxalign chops`"
        )
