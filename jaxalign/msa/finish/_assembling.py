"""Putting the result together: the alignment of every row with its confidences, and the tree of them all."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import with_confidence
from jaxalign.data._tips import with_tip_names
from jaxalign.data._tree import Tree, labelled
from jaxalign.msa._columns import Columns, Rows, are_alone
from jaxalign.msa._family import Family, Node, NodesOfRows
from jaxalign.msa._members import Copies, Members
from jaxalign.msa.finish._confidence import ByResidue
from jaxalign.msa.finish._repeats import doubted_in_repeats
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._trees import guide_tree, is_complete, with_attached
from jaxalign.msa.merging._along_tree import places_of
from jaxalign.msa.merging._merger import Merge
from jaxalign.msa.merging._rounds import Core
from jaxalign.msa.place._placing import Placement
from jaxalign.msa.screen._outliers import Kind, Outliers
from jaxalign.msa.screen._unknown_runs import UnknownRuns

_UNRELATED_CONFIDENCE = 0.1  # the chance that a match between two unrelated groups is right all the same


def assembled(
    unknown: UnknownRuns, copies: Copies, core: Core, placement: Placement, outliers: Outliers, given: Tree | None
) -> Family:
    everyone = unknown.trimmed
    residues = everyone.subset(copies.originals).residues_of(copies.original_of)
    columns, confidence = placement.columns[residues], placement.confidence[residues]
    odd = outliers.kinds
    confidence = doubted_in_repeats(confidence, columns, everyone)
    confidence = _doubted_if_unrelated(confidence, columns, everyone, outliers.groups[copies.original_of], odd)
    confidence = _with_copies(confidence, columns, everyone, copies)

    all_columns, confidence = unknown.laid(columns, confidence)
    alignment = unknown.members.alignment(all_columns)
    if core.method.evidence or not np.isnan(core.confidence).all():
        alignment = with_confidence(alignment, confidence.repeat(everyone.alphabet._width), odd)

    tree = labelled(_whole_tree(everyone, copies, core, placement, columns, given))
    family = Family(
        alignment=alignment,
        tree=tree,
        model=core.method.model,
        fit=core.fit,
        nodes=NodesOfRows(alignment, tree),
        log_likelihood=np.nan,
        shortfall=0.0,
        odd={everyone.names[row]: kind for row, kind in odd.items()},
    )
    # Unless rows were placed or tidied afterwards, each merge can say more about its own node.
    return _with_merges(family, core.merges) if core.merges and not core.method.evidence else family


def _share_alike(labels: Rows, columns: Columns) -> ByResidue:
    """For each residue, the share of the others in its column that have its label."""
    _, kinds, counts = np.unique(
        columns * (labels.max(initial=0) + 1) + labels, return_inverse=True, return_counts=True
    )
    return (counts[kinds] - 1) / np.maximum(np.bincount(columns)[columns] - 1, 1)


def _doubted_if_unrelated(
    confidence: ByResidue, columns: Columns, everyone: Members, groups: Rows, odd: dict[int, Kind]
) -> ByResidue:
    """A lone stranger lowers only its own confidence, so that the others' is as it would be without it."""
    floor = _UNRELATED_CONFIDENCE

    def are_of(*kinds: Kind) -> Bool[np.ndarray, " residues"]:
        return np.isin(everyone.owners, [row for row, kind in odd.items() if kind in kinds])

    most = floor + (1 - floor) * _share_alike(groups[everyone.owners], columns) if groups.any() else 1
    if_matched = np.minimum(confidence, np.where(are_of("unrelated", "reversed"), floor, most))
    # A member that is out of order has homologues that cannot be aligned with it.
    if_alone = np.minimum(confidence, np.where(are_of("reversed", "rotated"), floor, 1))
    return np.where(are_alone(columns), if_alone, if_matched)


def _with_copies(confidence: ByResidue, columns: Columns, everyone: Members, copies: Copies) -> ByResidue:
    """A residue's copies are its homologues for certain."""
    own_copies = (np.bincount(copies.original_of) - 1)[copies.original_of][everyone.owners]
    return confidence + (1 - confidence) * own_copies / np.maximum(np.bincount(columns)[columns] - 1, 1)


def _whole_tree(
    everyone: Members, copies: Copies, core: Core, placement: Placement, columns: Columns, given: Tree | None
) -> Tree:
    tips: Rows = core.rows if core.tips is None else core.tips
    if len(tips) == len(everyone):
        return with_tip_names(core.tree, everyone.names)
    if given:
        if is_complete(given):
            return given
        return guide_tree(DistanceTable(core.method.model), everyone.symbol_rows(columns), given)[0]
    originals = copies.originals.tolist()
    placed = np.setdiff1d(np.arange(len(originals)), tips).tolist()
    attached = [(originals[row], originals[placement.nearest[row]], float(placement.distances[row])) for row in placed]
    attached += [(row, originals[own], 0.0) for row, own in enumerate(copies.original_of) if originals[own] != row]
    return with_attached(core.tree, copies.originals[tips], attached, everyone.names)


def _with_merges(family: Family, merges: dict[int, Merge]) -> Family:
    tree, class_names, width = family.tree, family.model._class_names, family.model.alphabet._width
    places = places_of(tree, merges)
    root = merges[len(tree.parents) - 1]
    nodes = {}
    classes = np.zeros((len(root.moves), len(class_names)))
    for node, merge in sorted(merges.items()):
        if merge.confidence is not None:
            own = np.zeros((len(merge.moves), 0)) if merge.classes is None else merge.classes
            classes[places[node]] = np.where(np.isnan(own), classes[places[node]], own)
            columns = (places[node][:, None] * width + np.arange(width)).ravel()
            by_name = dict(zip(class_names, own.repeat(width, 0).T))
            nodes[tree.names[node]] = Node(columns, merge.confidence.repeat(width), by_name)
    alignment: Alignment = dataclasses.replace(
        family.alignment, classes=dict(zip(class_names, classes.repeat(width, 0).T))
    )
    shortfall = sum(merge.shortfall for merge in merges.values())
    return dataclasses.replace(
        family, alignment=alignment, nodes=nodes, log_likelihood=root.log_likelihood, shortfall=shortfall
    )
