"""An aligned family, and how it is put together from its merges."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign.data._alignment import Alignment, from_present, unsure_stretches
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree
from jaxalign.fit._result import Fit, held_fit
from jaxalign.models._model import AnyModel
from jaxalign.msa._merger import Merge
from jaxalign.msa._progressive import places_of


class Node(NamedTuple):
    """The merge at one inner node of the tree.

    Attributes:
        columns: those of the whole alignment that hold a residue below this node.
        confidence: for each of them, the probability that this merge got it right.
        classes: under a `StructureModel`, the probability of each class. NaN for an insertion that was set aside.
    """

    columns: Int[np.ndarray, " columns"]
    confidence: Float[np.ndarray, " columns"]
    classes: dict[str, Float[np.ndarray, " columns"]]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """What `align` found.

    Attributes:
        alignment: with the rows in the order given. The confidence of a column is the product of its nodes'.
        tree: the last guide tree. Node k is the tip of row k, and every node has a name.
        model: with which the alignment was made.
        fit: where that model came from, if it was estimated.
        nodes: by name. Empty under PIP, which gives no confidences.
        log_likelihood: under PIP, of the alignment on the tree. Otherwise NaN.
        shortfall: under PIP, a bound on the nats by which merges missed their optimum; 0 if each is proven best.
    """

    alignment: Alignment
    tree: Tree
    model: AnyModel
    fit: Fit | None
    nodes: dict[str, Node] = dataclasses.field(repr=False)
    log_likelihood: float
    shortfall: float


def family_of(model: AnyModel, sequences: Sequences, tree: Tree, merges: dict[int, Merge], found: Fit | None) -> Family:
    places = places_of(tree, merges)
    root = merges[len(tree.parents) - 1]
    width = model.alphabet._width
    present = np.zeros((len(sequences.lengths), len(root.moves)), bool)
    for row, columns in zip(present, places):
        row[columns] = True

    nodes = {}
    confidence = np.ones(len(root.moves))
    classes = np.zeros((len(root.moves), len(model._class_names)))
    for node, merge in sorted(merges.items()):
        if merge.confidence is not None:
            own = np.zeros((len(merge.moves), 0)) if merge.classes is None else merge.classes
            confidence[places[node]] *= merge.confidence
            classes[places[node]] = np.where(np.isnan(own), classes[places[node]], own)
            columns = (places[node][:, None] * width + np.arange(width)).ravel()
            by_name = dict(zip(model._class_names, own.repeat(width, 0).T))
            nodes[tree.names[node]] = Node(columns, merge.confidence.repeat(width), by_name)
    alignment = from_present(
        sequences.strings(),
        present,
        tree.names[: len(present)],
        confidence if nodes else None,
        unsure=unsure_stretches(confidence, False),
        classes=dict(zip(model._class_names, classes.T)),
        width=width,
    )
    return Family(
        alignment=alignment,
        tree=tree,
        model=model,
        fit=found,
        nodes=nodes,
        log_likelihood=root.log_likelihood,
        shortfall=sum(merge.shortfall for merge in merges.values()),
    )


def pair_fit(family: Family) -> Fit | None:
    """If it is a pair that was fitted and aligned as one, with no tree."""
    return family.fit if family.fit and not np.ndim(family.fit.t) else None


def fit_to_report(family: Family) -> Fit:
    """With the tree's lengths as its times, so that it can stand for the model of another job."""
    if found := pair_fit(family):
        return found
    lengths = family.tree.lengths
    found = family.fit or held_fit(family.model, lengths)
    errors = found.standard_errors | {"t": np.nan * lengths}
    return dataclasses.replace(
        found, t=lengths, tree=family.tree, log_likelihood=family.log_likelihood, standard_errors=errors
    )
