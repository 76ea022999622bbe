"""Trees, and alignments of more than two sequences."""

from jaxalign.data._tips import matched as match_tree
from jaxalign.msa._default import add, align_by_default
from jaxalign.msa._family import Family, Node
from jaxalign.msa._history import History, Indel, history
from jaxalign.msa._joining import neighbour_joining
from jaxalign.msa._on_tree import fit, log_likelihood
from jaxalign.msa._rounds import align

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
