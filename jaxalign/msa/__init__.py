"""Trees, and alignments of more than two sequences."""

import importlib as _importlib
import typing as _typing

from jaxalign.data._tips import matched as match_tree
from jaxalign.msa._family import Family, Node
from jaxalign.msa._history import History, Indel, history
from jaxalign.msa._on_tree import fit, log_likelihood
from jaxalign.msa.guide._joining import neighbour_joining

if _typing.TYPE_CHECKING:
    from jaxalign.jobs._align import add, align, align_by_default
else:

    def __getattr__(name: str) -> object:
        """These choose a method, so their code is in `jobs`, the layer above."""
        if name not in ("add", "align", "align_by_default"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module("jaxalign.jobs._align"), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Family",
    "History",
    "Indel",
    "Node",
    "add",
    "align",
    "align_by_default",
    "fit",
    "history",
    "log_likelihood",
    "match_tree",
    "neighbour_joining",
]
