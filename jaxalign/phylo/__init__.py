"""Likelihoods on a tree, and trees, alignments and ancestors from their posterior."""

import importlib as _importlib
import typing as _typing

from jaxalign.phylo._arrays import AlignmentArrays, TreeArrays, as_arrays
from jaxalign.phylo._chain import Chain
from jaxalign.phylo._likelihood import log_likelihood
from jaxalign.phylo._sampling import Samples

if _typing.TYPE_CHECKING:
    from jaxalign.jobs._sample import sample_alignments
    from jaxalign.jobs._trees import TreeSamples, sample_trees
    from jaxalign.jobs.ancestors._summary import Ancestors, SupportedIndel, ancestors
else:

    def __getattr__(name: str) -> object:
        """These need a screening or a summary, so their code is in `jobs`, a layer above."""
        if name == "sample_alignments":
            return getattr(_importlib.import_module("jaxalign.jobs._sample"), name)
        if name in ("TreeSamples", "sample_trees"):
            return getattr(_importlib.import_module("jaxalign.jobs._trees"), name)
        if name in ("Ancestors", "SupportedIndel", "ancestors"):
            return getattr(_importlib.import_module("jaxalign.jobs.ancestors._summary"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "AlignmentArrays",
    "Ancestors",
    "Chain",
    "Samples",
    "SupportedIndel",
    "TreeArrays",
    "TreeSamples",
    "ancestors",
    "as_arrays",
    "log_likelihood",
    "sample_alignments",
    "sample_trees",
]
