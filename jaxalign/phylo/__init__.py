"""Likelihoods on a tree, and alignments from their posterior."""

from jaxalign.phylo._arrays import AlignmentArrays, TreeArrays, as_arrays
from jaxalign.phylo._likelihood import log_likelihood
from jaxalign.phylo._sampling import Samples, sample_alignments

__all__ = ["AlignmentArrays", "Samples", "TreeArrays", "as_arrays", "log_likelihood", "sample_alignments"]
