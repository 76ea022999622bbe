"""Estimating models from data."""

from jaxalign.estimation._result import Fit
from jaxalign.estimation.pairs._maximize import maximize
from jaxalign.estimation.sparta._sparta import SpartaFit, sparta
from jaxalign.estimation.trees._branch_classes import ClassRate, ClassTest
from jaxalign.fit._adequacy import Adequacy, PairStatistics, adequacy
from jaxalign.fit._distances import distances
from jaxalign.fit._on_trees import on_tree
from jaxalign.models._domains import Prior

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
