"""Simulating evolution, and what is measured on it."""

from jaxalign.sim._chops import Check, check_chops, chop_table
from jaxalign.sim._letters import letters
from jaxalign.sim._simulate import simulate
from jaxalign.sim._skeleton import Skeleton, skeleton
from jaxalign.sim._statistics import GapStatistics, gap_statistics

__all__ = [
    "Check",
    "GapStatistics",
    "Skeleton",
    "check_chops",
    "chop_table",
    "gap_statistics",
    "letters",
    "simulate",
    "skeleton",
]
