"""An aligned family."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign.data._alignment import Alignment
from jaxalign.data._confidence import with_confidence
from jaxalign.data._tree import Tree, children_of
from jaxalign.estimation._result import Fit, held_fit
from jaxalign.models._model import AnyModel


class Node(NamedTuple):
    """The merge at one inner node of the tree.

    Attributes:
        columns: those of the whole alignment that hold a residue below this node.
        confidence: for each of them, the probability that this merge got it right. Under the default, which has no
            single merges, the mean confidence of the residues below.
        classes: under a `StructureModel`, the probability of each class. NaN for an insertion that was set aside.
    """

    columns: Int[np.ndarray, " columns"]
    confidence: Float[np.ndarray, " columns"]
    classes: dict[str, Float[np.ndarray, " columns"]]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """What `align` found.

    Attributes:
        alignment: with the rows in the order given.
        tree: the last guide tree. Node k is the tip of row k, and every node has a name.
        model: with which the alignment was made.
        fit: where that model came from, if it was estimated.
        nodes: by name. Empty under PIP, which gives no confidences.
        log_likelihood: under PIP, of the alignment on the tree. Otherwise NaN.
        shortfall: under PIP, a bound on the nats by which merges missed their optimum; 0 if each is proven best.
        odd: by name, the members that are "reversed", "rotated", "unrelated" or of "unknown" letters alone.
        turned: the names of those that were on the other strand. Their rows hold their reverse complements.
        short_codons: with `coding`, by name, the bases at which a frameshift or a partial first codon begins, from 0.
    """

    alignment: Alignment
    tree: Tree
    model: AnyModel
    fit: Fit | None
    nodes: Mapping[str, Node] = dataclasses.field(repr=False)
    log_likelihood: float
    shortfall: float
    odd: Mapping[str, str] = dataclasses.field(default_factory=dict)
    turned: tuple[str, ...] = ()
    short_codons: Mapping[str, list[int]] = dataclasses.field(default_factory=dict)


class NodesOfRows(Mapping[str, Node]):
    """Each is made when it is asked for, since a large family has many."""

    def __init__(self, alignment: Alignment, tree: Tree) -> None:
        self._alignment = alignment
        self._children = children_of(tree)
        self._inner = {name: node for node, name in enumerate(tree.names) if self._children[node]}

    def __iter__(self) -> Iterator[str]:
        return iter(self._inner)

    def __len__(self) -> int:
        return len(self._inner)

    def __getitem__(self, name: str) -> Node:
        below = [self._inner[name]]
        for node in below:
            below += self._children[node]
        rows = [node for node in below if not self._children[node]]
        by_row = self._alignment.residue_confidence or ()
        part = Alignment([self._alignment.rows[row] for row in rows])
        columns = np.flatnonzero(part.present.any(0))
        confidence = with_confidence(part, np.concatenate([by_row[row] for row in rows])).confidence
        return Node(columns, np.asarray(confidence)[columns], {})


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
