"""An alignment as one HTML page that needs nothing else. page.html draws it on a canvas."""

import json
import os
from collections.abc import Sequence
from importlib import resources

import numpy as np

from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import is_unaligned, sequence_confidence
from jaxalign.data._tree import Tree, depths_of
from jaxalign.plot._family import heights_of


def is_page(path: str | os.PathLike[str]) -> bool:
    return os.path.splitext(path)[1].lower() in (".html", ".htm")


def _tenths(confidence: np.ndarray) -> str:
    """A digit for each, and ? where it is not known."""
    digits = np.minimum(np.nan_to_num(confidence) * 10, 9).astype(np.uint8) + ord("0")
    return np.where(np.isnan(confidence), ord("?"), digits).astype(np.uint8).tobytes().decode()


def page(alignment: Alignment, tree: Tree, estimates: str, warnings: Sequence[str]) -> str:
    """For a tree whose node k is the tip of row k."""
    heights = heights_of(tree)
    order = np.argsort(heights[: len(alignment.rows)]).tolist()
    by_residue = alignment.residue_confidence
    by_row = np.full(len(order), np.nan) if by_residue is None else sequence_confidence(alignment)
    data = {
        "names": [alignment.names[row] for row in order],
        "rows": [alignment.rows[row] for row in order],
        "residues": ["" if by_residue is None else _tenths(by_residue[row]) for row in order],
        "sequences": ["" if np.isnan(by_row[row]) else f"{by_row[row]:.2f}" for row in order],
        "columns": "" if alignment.confidence is None else _tenths(alignment.confidence),
        "unaligned": np.flatnonzero(is_unaligned(alignment.present)).tolist(),
        "parents": tree.parents.tolist(),
        "depths": depths_of(tree).round(6).tolist(),
        "heights": heights.round(2).tolist(),
        "estimates": estimates,
        "warnings": list(warnings),
    }
    template = (resources.files(__package__) / "page.html").read_text("utf-8")
    # With no < in it, no name can end the script.
    return template.replace('"DATA"', json.dumps(data).replace("<", "\\u003c"))
