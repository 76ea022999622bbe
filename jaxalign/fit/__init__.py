"""Estimating models from data."""

import importlib as _importlib
import typing as _typing

from jaxalign.fit._adequacy import Adequacy, PairStatistics, adequacy
from jaxalign.fit._branch_classes import ClassRate, ClassTest
from jaxalign.fit._maximize import maximize
from jaxalign.fit._result import Fit
from jaxalign.fit._sparta import SpartaFit, sparta
from jaxalign.models._domains import Prior

if _typing.TYPE_CHECKING:
    from jaxalign.jobs._distances import distances
    from jaxalign.jobs._fit_on_trees import on_tree
else:
    _IN_JOBS = {"distances": "jaxalign.jobs._distances", "on_tree": "jaxalign.jobs._fit_on_trees"}

    def __getattr__(name: str) -> object:
        """These screen their families, which takes the aligner. So their code is in `jobs`, a layer above."""
        if name not in _IN_JOBS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(_IN_JOBS[name]), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Adequacy",
    "ClassRate",
    "ClassTest",
    "Fit",
    "PairStatistics",
    "Prior",
    "SpartaFit",
    "adequacy",
    "distances",
    "maximize",
    "on_tree",
    "sparta",
]
