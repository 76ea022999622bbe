"""The one alignment that agrees best with many draws of it."""

from collections.abc import Sequence

import numpy as np

from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import with_confidence
from jaxalign.data._tree import Tree
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._consistency import SparseEvidence
from jaxalign.msa.merging._along_tree import columns_of, merge_along
from jaxalign.msa.merging._by_evidence import EvidenceMerger


def decoded(members: Members, draws: Sequence[Alignment], tree: Tree) -> Alignment:
    """The share of the draws that match two residues is the evidence for that match. The tree's tips come first."""
    from scipy import sparse

    offsets = np.cumsum([0, *(draw.num_columns for draw in draws)])
    columns = np.concatenate([members.columns_in(draw) + offset for draw, offset in zip(draws, offsets)])
    residues = np.tile(np.arange(len(members.owners)), len(draws))
    membership = sparse.csr_array(
        (np.ones(len(columns), np.float32), (residues, columns)), (len(members.owners), offsets[-1])
    )
    shares = sparse.triu(membership @ membership.T, 1, "csr") / len(draws)
    evidence = SparseEvidence(members, sparse.csr_array(shares + shares.T))

    merger = EvidenceMerger(evidence, TUNED.gap_weight_of_draws, None)
    found = merger.refined(columns_of(tree, merge_along(merger, tree)), tree)
    confidence = np.where(np.bincount(found)[found] > 1, evidence.support(found), 1).clip(0, 1)
    return with_confidence(members.alignment(found), confidence.repeat(members.alphabet._width))
