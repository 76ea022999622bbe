"""The one alignment that agrees best with many draws of it."""

from collections.abc import Sequence

import numpy as np

from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import with_confidence
from jaxalign.data._tree import Tree
from jaxalign.msa._columns import Columns, are_alone
from jaxalign.msa._members import Members
from jaxalign.msa._method import Method
from jaxalign.msa._tuning import MergingTuning
from jaxalign.msa.evidence._consistency import SparseEvidence
from jaxalign.msa.evidence._gathering import evidence_of_all
from jaxalign.msa.merging._along_tree import columns_of, merge_along
from jaxalign.msa.merging._by_evidence import EvidenceMerger
from jaxalign.msa.merging._sites import fit_sites

_GAP_WEIGHT = 0.5  # Every residue then counts alike.
_MOST_PAIRS = 0.75  # the share of the pairs' evidence beside the draws, for a folded protein


def _shares_of_draws(members: Members, draws: Sequence[Alignment]) -> SparseEvidence:
    from scipy import sparse

    offsets = np.cumsum([0, *(draw.num_columns for draw in draws)])
    columns = np.concatenate([members.columns_in(draw) + offset for draw, offset in zip(draws, offsets)])
    residues = np.tile(np.arange(len(members.owners)), len(draws))
    membership = sparse.csr_array(
        (np.ones(len(columns), np.float32), (residues, columns)), (len(members.owners), offsets[-1])
    )
    shares = sparse.triu(membership @ membership.T, 1, "csr") / len(draws)
    return SparseEvidence(members, sparse.csr_array(shares + shares.T))


def _best(merger: EvidenceMerger, tree: Tree) -> Columns:
    return merger.refined(columns_of(tree, merge_along(merger, tree)), tree)


def _with_pairs(found: Columns, of_draws: SparseEvidence, tree: Tree, method: Method) -> Columns:
    """A model on a tree knows nothing of a protein's fold, and the pairs' model does. So, as in the default's merges,
    the pairs count the more, the more the sites prefer some amino acids.
    """
    assert method.evidence is not None
    members = of_draws.core
    pairs = method.evidence(members)
    sites = fit_sites(method.model, pairs.table, members.symbol_rows(found))
    share = _MOST_PAIRS * sites.foldedness
    if share == 0:
        return found
    matrix = (1 - share) * of_draws.matrix + share * evidence_of_all(members, pairs, method.tuning.gathering).matrix
    return _best(EvidenceMerger(SparseEvidence(members, matrix), 0, pairs.table, method.tuning.merging), tree)


def decoded(members: Members, draws: Sequence[Alignment], tree: Tree, for_proteins: Method | None = None) -> Alignment:
    """The share of the draws that match two residues is the evidence for that match. The tree's tips come first."""
    of_draws = _shares_of_draws(members, draws)
    found = _best(EvidenceMerger(of_draws, _GAP_WEIGHT, None, MergingTuning()), tree)
    if for_proteins:
        found = _with_pairs(found, of_draws, tree, for_proteins)
    alone_in_draws = np.mean([are_alone(members.columns_in(draw)) for draw in draws], 0)
    confidence = np.where(are_alone(found), alone_in_draws, of_draws.support(found)).clip(0, 1)
    return with_confidence(members.alignment(found), confidence.repeat(members.alphabet._width))
