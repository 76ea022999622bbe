"""An alignment as one HTML page that needs nothing else. The scripts beside this file draw it on a canvas."""

import base64
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import doubtful_rows, is_unaligned, sequence_confidence
from jaxalign.data._tree import Tree, children_of, depths_of
from jaxalign.phylo.ancestry._summary import Ancestors
from jaxalign.plot._doubts import DOUBTFUL_BELOW, Cells, worst_of
from jaxalign.plot._family import heights_of

Supports = Float[np.ndarray, " nodes"]

_SCRIPTS = ("family", "names", "words", "view", "colours", "tree", "drawing", "header", "doubts", "controls")
_NOT_KNOWN = 255
_NONE = np.zeros(0)
_MOST_OTHERS = 4  # of the letters that an ancestor may have had in place of the one shown
_SUPPORT_LABEL = re.compile(r"[\d./]+")  # as tree programs name a node: 0.751, 95 or 80.5/95

_CONFIDENCE = (
    "Each residue is shaded by its confidence: the share of the other residues in its column that are expected to be"
    " truly homologous with it, or if it is alone there, the probability that it truly has no partner."
    " The bars give each column's mean, and the numbers beside the names each sequence's."
)
_PROBABILITY = (
    "The ancestors are in italics. Each of their residues is shaded by the probability that the ancestor had that"
    " residue there, and so is each gap below 0.9. The numbers beside the names are the residues' means."
)
_SUPPORT = " A branch's support is the probability that the true tree splits the sequences there."


class Heading(NamedTuple):
    """What stands above the alignment. The title names the input."""

    title: str
    estimates: str = ""
    warnings: Sequence[str] = ()


class _Row(NamedTuple):
    """What is shown of a row beside its letters. A plain row and an alternative are not shaded. NaN is not known."""

    kind: Literal["sequence", "ancestor", "alternative", "plain"]
    residues: Float[np.ndarray, " residues"] = _NONE
    gaps: Float[np.ndarray, " gaps"] = _NONE
    mean: float = np.nan
    others: str = ""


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
        "unsure": [[int(start), int(stop)] for start, stop in alignment.unsure],
        "hasUnknown": alignment.residue_confidence is None or any(np.isnan(row.residues).any() for row in rows),
    }
    return _page(alignment, rows, is_unaligned(alignment.present), tree, heading, supports, columns)


def ancestors_page(found: Ancestors, heading: Heading, supports: Supports | None = None) -> str:
    alignment, width = found.alignment, found.alphabet._width
    alternatives = {f"{name}_alt{k + 1}" for name, own in found.alternatives.items() for k in range(len(own))}
    rows = [
        _ancestor_row(found.probabilities[name], present, width)
        if name in found.probabilities
        else _Row("alternative" if name in alternatives else "plain")
        for name, present in zip(alignment.names, alignment.present)
    ]
    columns = {
        "measure": "probability",
        "meaning": _PROBABILITY + _SUPPORT * (supports is not None),
        "columns": "",
        "unsure": [],
        "hasUnknown": any(np.isnan(row.residues).any() for row in rows),
        "letters": list(found.alphabet.letters),
    }
    return _page(alignment, rows, np.zeros(alignment.num_columns, bool), found.tree, heading, supports, columns)


def _ancestor_row(
    probabilities: Float[np.ndarray, "sites letters+1"], present: Bool[np.ndarray, " columns"], width: int
) -> _Row:
    residues = probabilities[:, :-1].max(1).repeat(width)[present]
    known = residues[~np.isnan(residues)]
    gaps = probabilities[:, -1].repeat(width)[~present]
    mean = known.mean() if len(known) else np.nan
    return _Row("ancestor", residues, gaps, mean, _other_states(probabilities, present[::width]))


def _other_states(probabilities: Float[np.ndarray, "sites letters+1"], present: Bool[np.ndarray, " sites"]) -> str:
    """Each site has a byte that counts the states listed, and then two for each: its number and its hundredths.

    Those states are the likeliest letters and then the gap, without the one that the row shows. In base64.
    """
    others = np.nan_to_num(probabilities)
    sites, gap = len(others), others.shape[1] - 1
    others[np.arange(sites), np.where(present, others[:, :-1].argmax(1), gap)] = 0
    likeliest = np.argsort(-others[:, :-1], 1, kind="stable")[:, :_MOST_OTHERS]
    states = np.column_stack([likeliest, np.full(sites, gap)])
    shares = np.rint(100 * np.take_along_axis(others, states, 1))
    is_listed = shares > 0
    entries = np.column_stack([is_listed.sum(1), np.stack([states, shares], 2).reshape(sites, 2 * states.shape[1])])
    return _base64(entries[np.column_stack([np.ones(sites, bool), is_listed.repeat(2, 1)])])


def _base64(numbers: Float[np.ndarray, " bytes"]) -> str:
    return base64.b64encode(numbers.astype(np.uint8).tobytes()).decode()


def _hundredths(values: Float[np.ndarray, " values"]) -> str:
    """A byte for each, in base64."""
    return _base64(np.where(np.isnan(values), _NOT_KNOWN, np.rint(100 * np.clip(values, 0, 1))))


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


def _doubts(
    alignment: Alignment, rows: list[_Row], order: list[int], is_alone: Bool[np.ndarray, " columns"]
) -> dict[str, object]:
    """Rows are numbered as the page shows them, and the ruler is row -1."""
    present, width = alignment.present, alignment.num_columns
    doubtful = doubtful_rows(np.array([rows[row].mean for row in order])).tolist()
    # A doubtful sequence has an entry of its own, and its residues would crowd out all others.
    left_out = {place for place in doubtful if rows[order[place]].kind == "sequence"}

    kept = [(place, row) for place, row in enumerate(order) if place not in left_out]
    residues = [(place, present[row], rows[row].residues) for place, row in kept if len(rows[row].residues)]
    gaps = ((place, np.flatnonzero(~present[row]), rows[row].gaps) for place, row in kept if len(rows[row].gaps))

    def residues_in(is_wanted: Bool[np.ndarray, " columns"]) -> Iterator[Cells]:
        return ((place, np.flatnonzero(own & is_wanted), values[is_wanted[own]]) for place, own, values in residues)

    ruler = [] if alignment.confidence is None else [(-1, np.flatnonzero(~is_alone), alignment.confidence[~is_alone])]
    return {
        "below": DOUBTFUL_BELOW,
        "rows": doubtful,
        "columns": worst_of(ruler, width)._asdict(),
        "residues": worst_of(residues_in(~is_alone), width)._asdict(),
        "gaps": worst_of(gaps, width)._asdict(),
        "unaligned": worst_of(residues_in(is_alone), width)._asdict(),
    }


def _page(
    alignment: Alignment,
    rows: list[_Row],
    is_alone: Bool[np.ndarray, " columns"],
    tree: Tree,
    heading: Heading,
    supports: Supports | None,
    columns: Mapping[str, object],
) -> str:
    is_inner = ~np.isin(np.arange(len(tree.parents)), tree.tips)
    tip_of, node_of = dict(zip(tree.tip_names, tree.tips.tolist())), {name: k for k, name in enumerate(tree.names)}
    nodes = np.array(
        [node_of[name] if row.kind == "ancestor" else tip_of.get(name, -1) for name, row in zip(alignment.names, rows)]
    )
    order, heights = _laid_out(tree, nodes)
    is_split = is_inner & (tree.parents >= 0)
    data = {**heading._asdict(), **columns}
    data |= {
        "names": [alignment.names[row] for row in order],
        "rows": [alignment.rows[row] for row in order],
        "kinds": [rows[row].kind for row in order],
        "residues": [_hundredths(rows[row].residues) for row in order],
        "gaps": [_hundredths(rows[row].gaps) if len(rows[row].gaps) else "" for row in order],
        "others": [rows[row].others for row in order],
        "sequences": _rounded(np.array([rows[row].mean for row in order])),
        "unaligned": np.flatnonzero(is_alone).tolist(),
        "doubts": _doubts(alignment, rows, order, is_alone),
        "nodes": nodes[order].tolist(),
        "parents": tree.parents.tolist(),
        "isInner": is_inner.astype(int).tolist(),
        "nodeNames": [
            name if inner and not _SUPPORT_LABEL.fullmatch(name) else "" for name, inner in zip(tree.names, is_inner)
        ],
        "depths": depths_of(tree).round(7).tolist(),
        "heights": heights.round(2).tolist(),
        "supports": None if supports is None else _rounded(np.where(is_split, supports, np.nan)),
    }
    folder = resources.files(__package__)
    before, after = (folder / "page.html").read_text("utf-8").split("DATA")
    script = "\n".join((folder / f"page_{name}.js").read_text("utf-8") for name in _SCRIPTS)
    # With no < in it, no name can end the script.
    return before.replace("SCRIPT", script) + json.dumps(data).replace("<", "\\u003c") + after
