"""Merging a core in rounds: a first alignment, then a tree and a model that are fitted to it, and a better alignment.

There are two ways to merge. Merging by likelihood is the better as far as the model describes the sites. Merging by
evidence is the better for sites that prefer some amino acids, as those of a folded protein do.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxalign._runtime._devices import expect_cells
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import warn_unused
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import as_alignment
from jaxalign.data._tips import subtree, with_tip_names
from jaxalign.data._tree import NO_PARENT, Tree
from jaxalign.estimation._result import Fit
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters
from jaxalign.models._weights import Form
from jaxalign.msa._columns import Columns, Rows, compacted
from jaxalign.msa._members import Members
from jaxalign.msa._method import Method
from jaxalign.msa._options import LIKELIHOOD_OPTIONS, AlignmentOptions
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._consistency import Consistency
from jaxalign.msa.evidence._source import Evidence
from jaxalign.msa.finish._confidence import ByResidue, core_confidence
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._joining import nearest_linkage
from jaxalign.msa.guide._trees import guide_tree, is_complete, unaligned_tree
from jaxalign.msa.merging._along_tree import columns_of, merge_along
from jaxalign.msa.merging._by_evidence import EvidenceMerger
from jaxalign.msa.merging._merger import LikelihoodMerger, Merge
from jaxalign.msa.merging._mixed import MixedMerger
from jaxalign.msa.merging._phylogeny_aware import PhylogenyAwareMerger
from jaxalign.msa.merging._pip import PipMerger
from jaxalign.msa.merging._sites import fit_sites

_MERGERS: dict[Form, type[LikelihoodMerger]] = {"chain": PhylogenyAwareMerger, "counted": PipMerger}


class Core(NamedTuple):
    """The aligned core.

    Attributes:
        columns, confidence: for the residues of `rows`. The confidence is NaN where it is not known.
        tree: binary, with its tips first.
        method: that of the last round, with the model as it was fitted.
        merges: those of the last round, by node, if they were by likelihood.
        tips: the rows that are in the tree, if not all are.
    """

    rows: Rows
    columns: Columns
    confidence: ByResidue
    tree: Tree
    method: Method
    fit: Fit | None = None
    merges: dict[int, Merge] | None = None
    tips: Rows | None = None


def merger_for(model: AnyModel) -> type[LikelihoodMerger]:
    if (form := model._layout().form) not in _MERGERS:
        raise InputError("this model aligns pairs only; choose a finite model, such as cumulative, or PIP")
    return _MERGERS[form]


def _given_start(everyone: Members, rows: Rows, options: AlignmentOptions) -> Columns | None:
    if options.start is None:
        return None
    start = as_alignment(options.start)
    if start.sequences != everyone.sequences.strings():
        raise InputError("`start` must be an alignment of these sequences, in their order")
    return compacted(everyone.columns_in(start)[everyone.residues_of(rows)])


def _has_free_parameters(method: Method) -> bool:
    return not named_parameters(method.model).keys() <= {*method.options.fixed}


def _later_rounds(method: Method, tree: Tree | None) -> int:
    """A `start` takes the place of the first round, and is never returned as it is."""
    options = method.options
    wanted = (options.rounds or TUNED.rounds) - 1
    if method.evidence:
        # The first round is by evidence alone, so it cannot honour the options of merging by likelihood.
        return max(wanted, bool(options.given("start", "gap_weight", *LIKELIHOOD_OPTIONS)))
    can_improve = _has_free_parameters(method) or not is_complete(tree)
    return max(wanted if can_improve else 0, options.start is not None)


def _likelihood_merger(method: Method, core: Members, consistency: Consistency | None) -> LikelihoodMerger:
    if consistency:
        return MixedMerger(method.model, consistency, method.evidence_share, method.options)
    return merger_for(method.model)(method.model, core.sequences, method.options)


def merge_core(
    everyone: Members, rows: Rows, consistency: Consistency | None, given: Tree | None, method: Method
) -> Core:
    """Align these rows of the family with each other. `given` is a tree of the whole family."""
    core = everyone.subset(rows)
    columns = _given_start(everyone, rows, method.options)
    if len(core) == 1:
        alone = Tree(np.array([NO_PARENT]), np.zeros(1), core.names)
        return Core(rows, np.arange(len(core.owners)), np.ones(len(core.owners)), alone, method)
    if given and len(core) < len(everyone):
        given = subtree(given, rows)
    later_rounds = _later_rounds(method, given)
    tree, merges, found = None, None, None

    if consistency:
        by_evidence = EvidenceMerger(consistency, method.options.gap_weight_or(0), consistency.table)
        by_likeness = nearest_linkage(consistency.unlikeness())
        if columns is None:
            columns = columns_of(given or by_likeness, merge_along(by_evidence, given or by_likeness))
        if method.suited_to:
            method = method.suited_to(fit_sites(method.model, consistency.table, core.symbol_rows(columns)))
    elif columns is None:
        expect_cells(float(np.square(core.lengths, dtype=float).sum()))
        tree = unaligned_tree(method.model, core, given)
        merges = merge_along(_likelihood_merger(method, core, None), tree)
        columns = columns_of(tree, merges)

    for _ in range(later_rounds):
        table = DistanceTable(method.distance_model or method.model)
        tree, distances = guide_tree(table, core.symbol_rows(columns), given)
        tree = with_tip_names(tree, core.names)
        uses_model = method.evidence_share < 1
        if _has_free_parameters(method) and (uses_model or method.options.reports_estimates):
            found = _likelihood_merger(method, core, consistency).refit(core.alignment(columns), tree, distances)
            method = dataclasses.replace(method, model=found.model)
        if uses_model:
            merges = merge_along(_likelihood_merger(method, core, consistency), tree)
            columns = columns_of(tree, merges)
        else:
            columns = by_evidence.refined(columns, by_likeness)

    if tree is None:
        table = DistanceTable(method.distance_model or method.model)
        tree, _ = guide_tree(table, core.symbol_rows(columns), given)
    if found is None and method.options.priors:
        warn_unused(["priors"], "when nothing is fitted")
    return Core(rows, columns, core_confidence(columns, tree, merges, consistency), tree, method, found, merges)


def existing_core(members: Members, existing: Alignment, evidence: Evidence, method: Method) -> Core:
    """For first rows that are aligned already. Only some of them are given a tree."""
    rows = np.arange(len(existing.rows))
    columns = members.columns_in(existing)
    tips = members.words.representatives(rows[members.lengths[rows] > 0], TUNED.largest_core)
    symbols = members.subset(tips).symbol_rows(columns[members.residues_of(tips)])
    if method.suited_to and len(tips) > 1:
        suited = method.suited_to(fit_sites(method.model, evidence.table, symbols))
        method = dataclasses.replace(method, evidence_share=suited.evidence_share)
    tree, _ = guide_tree(evidence.table, symbols)
    return Core(rows, columns, np.full(len(columns), np.nan), tree, method, tips=tips)
