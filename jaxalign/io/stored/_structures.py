"""Structure models as versioned JSON. docs/structure.md describes the format."""

from typing import Any

from jaxalign.io._outputs import write_text
from jaxalign.io._text import FilePath, naming, read_text
from jaxalign.io.stored._json import FORMAT, built, format_json, parsed
from jaxalign.models._catalogue import stored_types
from jaxalign.models._description import plain
from jaxalign.models.structures._structure import StructureModel


def save_structure(path: FilePath, model: StructureModel) -> None:
    """Write a model as JSON, whole or not at all.

    Args:
        path: where to write, or "-" for standard output.
        model: a `StructureModel`.

    Raises:
        InputError: if the file cannot be written.
    """
    write_text(path, format_json({"format": FORMAT} | plain(model)))


def _model_of(document: dict[str, Any]) -> StructureModel:
    classes = [{"type": "StructureClass"} | entry for entry in document["classes"]]
    for entry in classes:
        if isinstance(entry["substitution"], str):
            entry["substitution"] = {"type": entry["substitution"]}
    fields = {key: value for key, value in document.items() if key != "format"}
    return built(fields | {"type": "StructureModel", "classes": classes}, stored_types())


def load_structure(source: FilePath) -> StructureModel:
    """Read what `save_structure` wrote, or a file written by hand.

    Args:
        source: a path, or "-" for standard input.

    Returns:
        A `StructureModel`.

    Raises:
        InputError: if the file cannot be used. Its one line names the cause and the remedy.
    """
    text = read_text(source)
    with naming(source):
        return parsed(text, _model_of, "a structure model", "see docs/structure.md")
