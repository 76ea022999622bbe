"""Likelihoods on a tree, and trees, alignments and ancestors from their posterior."""

from jaxalign.mcmc._chain import Chain
from jaxalign.phylo._sample_alignments import Samples, sample_alignments
from jaxalign.phylo._sample_trees import sample_trees
from jaxalign.phylo._splits import Support
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.phylo.ancestry._summary import Ancestors, SupportedIndel, ancestors
from jaxalign.phylo.joint._summary import GeneSamples, JointSamples
from jaxalign.phylo.joint._votes import Votes
from jaxalign.trees._arrays import AlignmentArrays, TreeArrays, as_arrays
from jaxalign.trees._likelihood import log_likelihood
from jaxalign.trees._site_likelihoods import site_log_likelihoods

__all__ = [
    "AlignmentArrays",
    "Ancestors",
    "Chain",
    "GeneSamples",
    "JointSamples",
    "Samples",
    "Support",
    "SupportedIndel",
    "TreeArrays",
    "TreeSamples",
    "Votes",
    "ancestors",
    "as_arrays",
    "log_likelihood",
    "sample_alignments",
    "sample_trees",
    "site_log_likelihoods",
]
