"""An alignment as one HTML page that needs nothing else. The scripts beside this file draw it on a canvas."""

import base64
import json
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import doubtful_rows, is_unaligned, sequence_confidence
from jaxalign.data._tree import Tree, children_of, depths_of
from jaxalign.jobs.ancestors._summary import Ancestors
from jaxalign.plot._family import heights_of

Supports = Float[np.ndarray, " nodes"]

_SCRIPTS = ("page_family.js", "page_drawing.js", "page_controls.js")
_NOT_KNOWN = 255
_NONE = np.zeros(0)

_CONFIDENCE = (
    "Each residue is shaded by its confidence: the share of the other residues in its column that are expected to be"
    " truly homologous with it. The bars give each column's mean, and the numbers beside the names each sequence's."
)
_PROBABILITY = (
    "The ancestors are in italics. Each of their residues is shaded by the probability that the ancestor had that"
    " residue there. The numbers beside the names are the means."
)
_SUPPORT = " A branch's support is the probability that the true tree splits the sequences there."


class Heading(NamedTuple):
    """What stands above the alignment. The title names the input."""

    title: str
    estimates: str = ""
    warnings: Sequence[str] = ()


class _Row(NamedTuple):
    """What is shown of a row beside its letters. A plain row is not shaded, and a mean that is not known is NaN."""

    kind: Literal["sequence", "ancestor", "plain"]
    residues: Float[np.ndarray, " residues"] = _NONE
    gaps: Float[np.ndarray, " gaps"] = _NONE
    mean: float = np.nan


def is_page(path: str | os.PathLike[str]) -> bool:
    return os.path.splitext(path)[1].lower() in (".html", ".htm")


def alignment_page(alignment: Alignment, tree: Tree, heading: Heading, supports: Supports | None = None) -> str:
    if alignment.residue_confidence is None:
        rows = [_Row("sequence")] * len(alignment.rows)
    else:
        means = sequence_confidence(alignment)
        rows = [_Row("sequence", own, mean=mean) for own, mean in zip(alignment.residue_confidence, means)]
    columns = {
        "measure": "confidence",
        "meaning": _CONFIDENCE + _SUPPORT * (supports is not None),
        "columns": "" if alignment.confidence is None else _hundredths(alignment.confidence),
        "unaligned": np.flatnonzero(is_unaligned(alignment.present)).tolist(),
        "unsure": [[int(start), int(stop)] for start, stop in alignment.unsure],
        "hasUnknown": alignment.residue_confidence is None or any(np.isnan(row.residues).any() for row in rows),
    }
    return _page(alignment, rows, tree, heading, supports, columns)


def ancestors_page(found: Ancestors, heading: Heading, supports: Supports | None = None) -> str:
    rows = []
    for name, present in zip(found.alignment.names, found.alignment.present):
        if name not in found.probabilities:
            rows.append(_Row("plain"))
            continue
        probabilities = found.probabilities[name].repeat(found.alphabet._width, 0)
        residues = probabilities[present, :-1].max(1)
        rows.append(
            _Row("ancestor", residues, probabilities[~present, -1], residues.mean() if len(residues) else np.nan)
        )
    meaning = _PROBABILITY + _SUPPORT * (supports is not None)
    columns = {"measure": "probability", "meaning": meaning, "columns": "", "unaligned": [], "unsure": []}
    return _page(found.alignment, rows, found.tree, heading, supports, columns)


def _hundredths(values: Float[np.ndarray, " values"]) -> str:
    """A byte for each, in base64."""
    rounded = np.where(np.isnan(values), _NOT_KNOWN, np.rint(100 * np.clip(values, 0, 1)))
    return base64.b64encode(rounded.astype(np.uint8).tobytes()).decode()


def _rounded(values: Float[np.ndarray, " values"]) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.astype(float).round(4).tolist()]


def _laid_out(tree: Tree, nodes: Int[np.ndarray, " rows"]) -> tuple[list[int], Float[np.ndarray, " nodes"]]:
    """The rows' order and the nodes' heights. An ancestor lies between its children, and a row of no node last."""
    children = children_of(tree)
    places = heights_of(tree).astype(float)
    lowest = places.copy()
    for node, own in enumerate(children):
        if own:
            places[node], lowest[node] = lowest[own].min() + 0.5, lowest[own].max()
    order = np.argsort(np.where(nodes < 0, np.inf, places[nodes]), kind="stable")
    row_of = {node: row for row, node in enumerate(nodes[order].tolist())}
    heights = np.zeros(len(children))
    for node, own in enumerate(children):
        heights[node] = row_of[node] if node in row_of else heights[own].mean()
    return order.tolist(), heights


def _page(
    alignment: Alignment,
    rows: list[_Row],
    tree: Tree,
    heading: Heading,
    supports: Supports | None,
    columns: Mapping[str, object],
) -> str:
    is_inner = ~np.isin(np.arange(len(tree.parents)), tree.tips)
    node_of = {name: node for node, name in enumerate(tree.names)} | dict(zip(tree.tip_names, tree.tips.tolist()))
    nodes = np.array([node_of.get(name, -1) for name in alignment.names])
    order, heights = _laid_out(tree, nodes)
    means = np.array([rows[row].mean for row in order])
    is_split = is_inner & (tree.parents >= 0)
    data = {**heading._asdict(), **columns}
    data |= {
        "names": [alignment.names[row] for row in order],
        "rows": [alignment.rows[row] for row in order],
        "kinds": [rows[row].kind for row in order],
        "residues": [_hundredths(rows[row].residues) for row in order],
        "gaps": [_hundredths(rows[row].gaps) if len(rows[row].gaps) else "" for row in order],
        "sequences": _rounded(means),
        "doubtful": doubtful_rows(means).tolist(),
        "nodes": nodes[order].tolist(),
        "parents": tree.parents.tolist(),
        "isInner": is_inner.astype(int).tolist(),
        "nodeNames": [name if inner else "" for name, inner in zip(tree.names, is_inner)],
        "depths": depths_of(tree).round(7).tolist(),
        "heights": heights.round(2).tolist(),
        "supports": None if supports is None else _rounded(np.where(is_split, supports, np.nan)),
    }
    folder = resources.files(__package__)
    before, after = (folder / "page.html").read_text("utf-8").split("DATA")
    script = "\n".join((folder / name).read_text("utf-8") for name in _SCRIPTS)
    # With no < in it, no name can end the script.
    return before.replace("SCRIPT", script) + json.dumps(data).replace("<", "\\u003c") + after
