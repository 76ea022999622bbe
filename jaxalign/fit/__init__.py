"""Estimating models from data."""

from jaxalign.fit._adequacy import Adequacy, PairStatistics, adequacy
from jaxalign.fit._branch_classes import ClassRate, ClassTest
from jaxalign.fit._distances import distances
from jaxalign.fit._maximize import maximize
from jaxalign.fit._on_tree import on_tree
from jaxalign.fit._result import Fit
from jaxalign.fit._sparta import SpartaFit, sparta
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
