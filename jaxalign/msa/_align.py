"""Multiple alignment: a guide tree, a progressive pass, new estimates, and another pass."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign._devices import expect_cells
from jaxalign._errors import InputError
from jaxalign._messages import log
from jaxalign.data._alignment import Alignment, from_present, unsure_stretches, without_empty_columns
from jaxalign.data._sequences import Sequences
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree, labelled
from jaxalign.fit import Fit, Prior
from jaxalign.fit._adapt import adapt
from jaxalign.models._parameters import check_value, named_parameters
from jaxalign.models._processes import PIP
from jaxalign.models._structure import AnyModel
from jaxalign.msa._aware import AwareMerger, Style
from jaxalign.msa._fit import fit
from jaxalign.msa._guide import aligned_distances, first_distances, with_lengths
from jaxalign.msa._joining import neighbour_joining
from jaxalign.msa._pip import PipMerger
from jaxalign.msa._progressive import Merge, Merger, merge_along, places_of
from jaxalign.pairwise._arguments import checked
from jaxalign.pairwise._banding import MAX_CELLS

_TOLERANCE, _MOST_PAIRS = 0.01, 24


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


def _family(model: AnyModel, sequences: Sequences, tree: Tree, merges: dict[int, Merge], found: Fit | None) -> Family:
    places, count, root = places_of(tree, merges), len(sequences.lengths), merges[len(tree.parents) - 1]
    present, names = np.zeros((count, len(root.moves)), bool), getattr(model, "names", ())
    for row, columns in zip(present, places):
        row[columns] = True
    alignment, nodes = from_present(sequences.strings(), present, tree.names[:count]), {}
    if root.confidence is not None:
        confidence, classes = np.ones(len(root.moves)), np.zeros((len(root.moves), len(names)))
        for node, merge in sorted(merges.items()):
            own: Any = np.zeros((len(merge.moves), 0)) if merge.classes is None else merge.classes
            nodes[tree.names[node]] = Node(places[node], merge.confidence, dict(zip(names, own.T)))  # type: ignore[arg-type]
            confidence[places[node]] *= merge.confidence
            classes[places[node]] = np.where(np.isnan(own), classes[places[node]], own)
        alignment = Alignment(
            alignment.rows,
            alignment.names,
            confidence,
            unsure_stretches(confidence, False),
            dict(zip(names, classes.T)),
        )
    shortfall = sum(merge.shortfall for merge in merges.values())
    return Family(
        alignment=alignment,
        tree=tree,
        model=model,
        fit=found,
        nodes=nodes,
        log_likelihood=root.log_likelihood,
        shortfall=shortfall,
    )


def _fit_to_neighbours(
    model: AnyModel,
    sequences: Sequences,
    alignment: Alignment,
    distances: np.ndarray,
    fixed: Collection[str],
    **options: Any,
) -> Fit:
    """To the alignment's own pairs of nearest neighbours, which are its surest."""
    nearest = np.where(np.eye(len(distances), dtype=bool), np.inf, distances).argmin(1)
    pairs = np.unique(np.sort([np.arange(len(nearest)), nearest], 0), axis=1)
    first, second = pairs[:, :: math.ceil(pairs.shape[1] / _MOST_PAIRS)]
    given = [without_empty_columns(Alignment([alignment.rows[a], alignment.rows[b]])) for a, b in zip(first, second)]
    x, y, times = sequences[first], sequences[second], distances[first, second].clip(1e-3, 1.5)
    return adapt(model, x, y, times, alignment=given, conditional=True, fixed=[*fixed, "t"], **options)


def align(
    model: AnyModel,
    sequences: Sequences,
    names: Sequence[str] | None = None,
    tree: Tree | None = None,
    *,
    rounds: int = 2,
    start: Alignment | None = None,
    fixed: Collection[str] = (),
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    permanent_insertions: bool = False,
    max_distance: float = math.inf,
    decode: Literal["mea", "viterbi"] = "mea",
    gap_weight: float = 0.5,
    cubic: bool = False,
    max_cells: float = MAX_CELLS,
) -> Family:
    """Align a batch of sequences progressively: by maximum likelihood under `PIP`, else phylogeny-aware. Host.

    Args:
        names: "1", "2", ... unless given.
        tree: the guide. Without one, or without its lengths, they are estimated.
        rounds: between two, the parameters that are not `fixed` and whatever the tree lacked are estimated again.
        start: an earlier alignment of these sequences, which takes the place of the first round.
        tied, priors: as for `fit.maximize`.
        permanent_insertions: never match a site again once it has been skipped, as with PRANK's +F.
        max_distance: treat two profiles as no further apart than this, which leaves doubtful regions unaligned.
        decode, gap_weight: as for pairs.
        cubic: under PIP, use the paper's three-dimensional DP, which finds the same optimum.
    """
    checked(model, sequences, sequences, 0.0)
    check_value("gap_weight", "rate", gap_weight)
    if len(sequences.batch_shape) != 1 or len(sequences.lengths) < 2:
        raise InputError("this needs a list of two sequences or more")
    if rounds < 1 or not max_distance > 0 or decode not in ("mea", "viterbi"):
        raise InputError("rounds and max_distance must be positive, and decode mea or viterbi")
    names = [str(k + 1) for k in range(len(sequences.lengths))] if names is None else names
    if not len(set(names)) == len(names) == len(sequences.lengths):
        raise InputError("each sequence needs a name of its own")
    given, is_pip = tree and matched(tree, names), isinstance(getattr(model, "indel", None), PIP)
    is_complete, is_free = given and not np.isnan(given.lengths[:-1]).any(), named_parameters(model).keys() - {*fixed}
    if given and not is_complete:
        log.info("the tree lacks branch lengths, so they are estimated")

    expect_cells(float(np.square(sequences.lengths, dtype=float).sum()))

    def guide(distances: Any) -> Tree:
        return labelled(
            with_lengths(given, distances) if given else matched(neighbour_joining(distances, names), names)
        )

    def aligned(model: Any, tree: Tree, found: Fit | None) -> Family:
        style = Style(permanent_insertions, max_distance, decode, gap_weight, max_cells)
        merger: Merger = (
            PipMerger(model, sequences, cubic, max_cells) if is_pip else AwareMerger(model, sequences, style)
        )
        return _family(model, sequences, tree, merge_along(merger, tree), found)

    def improved(model: Any, alignment: Alignment) -> Family:
        distances = aligned_distances(model, alignment)
        tree, found = labelled(given) if given and is_complete else guide(distances), None
        options: Any = {"fixed": fixed, "priors": priors, "tolerance": _TOLERANCE}
        if is_free and is_pip:
            found = fit(model, alignment, tree, **options)
        elif is_free:
            found = _fit_to_neighbours(model, sequences, alignment, distances, tied=tied, **options)
        return aligned(found.model if found else model, tree, found)

    if start is None:
        family = aligned(
            model, labelled(given) if given and is_complete else guide(first_distances(model, sequences)), None
        )
    elif start.sequences == sequences.strings():
        family = improved(model, Alignment(start.rows, names))
    else:
        raise InputError("start must be an alignment of these sequences, in their order")
    for _ in range(rounds - 1 - (start is not None) if is_free or not is_complete else 0):
        family = improved(family.model, family.alignment)
    return family
