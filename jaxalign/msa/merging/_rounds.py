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
from jaxalign.msa.evidence._consistency import Consistency
from jaxalign.msa.evidence._source import Evidence
from jaxalign.msa.finish._confidence import ByResidue, core_confidence
from jaxalign.msa.guide._distances import Distances, DistanceTable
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


def _alone(core: Members, rows: Rows, method: Method) -> Core:
    tree = Tree(np.array([NO_PARENT]), np.zeros(1), core.names)
    return Core(rows, np.arange(len(core.owners)), np.ones(len(core.owners)), tree, method)


def _guide(core: Members, columns: Columns, given: Tree | None, method: Method) -> tuple[Tree, Distances]:
    tree, distances = guide_tree(DistanceTable(method.distance_model or method.model), core.symbol_rows(columns), given)
    return with_tip_names(tree, core.names), distances


def _warn_if_priors_are_unused(found: Fit | None, method: Method) -> None:
    warn_unused(["priors"] * bool(found is None and method.options.priors), "when nothing is fitted")


def merge_under_the_model(members: Members, given: Tree | None, method: Method) -> Core:
    """Every round merges all the members by likelihood. Between two, the tree and the model are estimated again."""
    rows, options = np.arange(len(members)), method.options
    columns = _given_start(members, rows, options)
    if len(members) == 1:
        return _alone(members, rows, method)
    merger, found = merger_for(method.model), None
    can_improve = _has_free_parameters(method) or not is_complete(given)
    # A `start` takes the place of the first round, and is never returned as it is.
    later_rounds = max(((options.rounds or method.tuning.merging.rounds) - 1) * can_improve, columns is not None)
    if columns is None:
        expect_cells(float(np.square(members.lengths, dtype=float).sum()))
        tree = unaligned_tree(method.model, members, given)
        merges = merge_along(merger(method.model, members.sequences, options), tree)
        columns = columns_of(tree, merges)
    for _ in range(later_rounds):
        tree, distances = _guide(members, columns, given, method)
        if _has_free_parameters(method):
            found = merger(method.model, members.sequences, options).refit(members.alignment(columns), tree, distances)
            method = dataclasses.replace(method, model=found.model)
        merges = merge_along(merger(method.model, members.sequences, options), tree)
        columns = columns_of(tree, merges)
    _warn_if_priors_are_unused(found, method)
    return Core(rows, columns, core_confidence(columns, tree, merges, None), tree, method, found, merges)


def merge_with_evidence(
    everyone: Members, rows: Rows, consistency: Consistency | None, given: Tree | None, first: Method
) -> Core:
    """The first round merges these rows by evidence alone. Later ones weigh that against a model that suits the sites.

    `given` is a tree of the whole family.
    """
    core, columns, tuning = everyone.subset(rows), _given_start(everyone, rows, first.options), first.tuning.merging
    if consistency is None:
        return _alone(core, rows, first)
    if given and len(core) < len(everyone):
        given = subtree(given, rows)
    by_evidence = EvidenceMerger(consistency, first.options.gap_weight_or(0), consistency.table, tuning)
    by_likeness = nearest_linkage(consistency.unlikeness)
    if columns is None:
        columns = columns_of(given or by_likeness, merge_along(by_evidence, given or by_likeness))
    method = first.for_sites(fit_sites(first.model, consistency.table, core.symbol_rows(columns)))

    # The first round cannot honour the options of merging by likelihood, and a `start` is never returned as it is.
    needs_a_round = bool(first.options.given("start", "gap_weight", *LIKELIHOOD_OPTIONS))
    tree, merges, found = None, None, None
    for _ in range(max((first.options.rounds or tuning.rounds) - 1, needs_a_round)):
        tree, distances = _guide(core, columns, given, method)
        uses_model = method.evidence_share < 1
        if _has_free_parameters(method) and (uses_model or method.options.reports_estimates):
            found = MixedMerger(method, consistency).refit(core.alignment(columns), tree, distances)
            method = dataclasses.replace(method, model=found.model)
        if uses_model:
            merges = merge_along(MixedMerger(method, consistency), tree)
            columns = columns_of(tree, merges)
        else:
            columns = by_evidence.refined(columns, by_likeness)
    tree = tree or _guide(core, columns, given, method)[0]
    _warn_if_priors_are_unused(found, method)
    return Core(rows, columns, core_confidence(columns, tree, merges, consistency), tree, method, found, merges)


def existing_core(members: Members, existing: Alignment, evidence: Evidence, method: Method) -> Core:
    """For first rows that are aligned already. Only some of them are given a tree."""
    rows = np.arange(len(existing.rows))
    columns = members.columns_in(existing)
    tips = members.words.representatives(rows[members.lengths[rows] > 0], method.tuning.core.largest)
    symbols = members.subset(tips).symbol_rows(columns[members.residues_of(tips)])
    if len(tips) > 1:
        suited = method.for_sites(fit_sites(method.model, evidence.table, symbols))
        method = dataclasses.replace(method, evidence_share=suited.evidence_share)
    tree, _ = guide_tree(evidence.table, symbols)
    return Core(rows, columns, np.full(len(columns), np.nan), tree, method, tips=tips)
