"""Trees, and alignments of more than two sequences."""

from jaxalign.data._tips import matched as match_tree
from jaxalign.msa._align import add, align, align_by_default
from jaxalign.msa._family import Family, Node
from jaxalign.msa._history import History, Indel, history
from jaxalign.msa._on_tree import fit
from jaxalign.msa.guide._joining import neighbour_joining
from jaxalign.trees._likelihood import log_likelihood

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
