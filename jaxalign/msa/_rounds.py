"""Multiple alignment: a guide tree, a progressive pass, new estimates, and another pass."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np

from jaxalign._runtime._devices import expect_cells
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike, as_alignment, as_family
from jaxalign.data._sequences import Sequences
from jaxalign.data._tips import as_guide, matched
from jaxalign.data._tree import Tree, labelled
from jaxalign.fit import Prior
from jaxalign.fit._space import check_names
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._parameters import named_parameters
from jaxalign.models._weights import Form
from jaxalign.msa._family import Family, family_of
from jaxalign.msa._guide import Distances, aligned_distances, first_distances, with_lengths
from jaxalign.msa._joining import neighbour_joining
from jaxalign.msa._merger import Constraints, Merger, Style
from jaxalign.msa._phylogeny_aware import PhylogenyAwareMerger
from jaxalign.msa._pip_merger import PipMerger
from jaxalign.msa._progressive import merge_along
from jaxalign.pairwise._align import GAP_WEIGHT
from jaxalign.pairwise._arguments import checked
from jaxalign.pairwise._banding import MAX_CELLS

ROUNDS = 2

_MERGERS: dict[Form, type[Merger]] = {"chain": PhylogenyAwareMerger, "counted": PipMerger}


def _merger_for(model: AnyModel) -> type[Merger]:
    if (form := model._layout().form) not in _MERGERS:
        raise InputError("this model aligns pairs only; choose a finite model or PIP")
    return _MERGERS[form]


def warn_of_style(model: AnyModel, style: Style) -> None:
    unused = [name for name in _merger_for(model).unused if getattr(style, name) != getattr(Style(), name)]
    warn_unused(unused, "under this model")


class Rounds:
    """Passes over one family. The tree, if one is given, is matched with the names once."""

    def __init__(self, sequences: Sequences, names: Sequence[str], tree: TreeLike | None) -> None:
        self._sequences = sequences
        self._names = names
        self._given = None if tree is None else as_guide(tree, names)
        self._is_complete = self._given is not None and not np.isnan(self._given.lengths[:-1]).any()
        if self._given and not self._is_complete:
            log.info("the tree lacks branch lengths, so they are estimated")
        expect_cells(float(np.square(sequences.lengths, dtype=float).sum()))

    def _guide(self, distances: Distances) -> Tree:
        if self._given is None:
            return labelled(matched(neighbour_joining(distances, self._names), self._names))
        return labelled(self._given if self._is_complete else with_lengths(self._given, distances))

    def first(self, model: AnyModel, style: Style) -> Family:
        merger = _merger_for(model)(model, self._sequences, style)
        tree = (
            labelled(self._given)
            if self._given and self._is_complete
            else self._guide(first_distances(model, self._sequences))
        )
        return family_of(model, self._sequences, tree, merge_along(merger, tree), None)

    def following(self, model: AnyModel, style: Style, constraints: Constraints, alignment: Alignment) -> Family:
        """With the free parameters, and whatever the tree lacked, estimated from an earlier alignment."""
        distances = aligned_distances(model, alignment)
        tree = self._guide(distances)
        merger = _merger_for(model)(model, self._sequences, style)
        found = None
        if _has_free_parameters(model, constraints):
            found = merger.refit(alignment, tree, distances, constraints)
            model = found.model
            merger = _merger_for(model)(model, self._sequences, style)
        return family_of(model, self._sequences, tree, merge_along(merger, tree), found)

    def run(
        self, model: AnyModel, style: Style, constraints: Constraints, rounds: int, start: AlignmentLike | None = None
    ) -> Family:
        """`start` takes the place of the first round."""
        checked(model, self._sequences, self._sequences, 0.0)
        check_names(model, [*constraints.fixed, *(constraints.priors or ())])
        if rounds < 1:
            raise InputError("`rounds` must be positive")
        if start is None:
            family = self.first(model, style)
        elif as_alignment(start).sequences == self._sequences.strings():
            family = self.following(model, style, constraints, Alignment(as_alignment(start).rows, self._names))
        else:
            raise InputError("`start` must be an alignment of these sequences, in their order")
        if _has_free_parameters(model, constraints) or not self._is_complete:
            for _ in range(rounds - 1 - (start is not None)):
                family = self.following(family.model, style, constraints, family.alignment)
        if family.fit is None and constraints.priors:
            warn_unused(["priors"], "when nothing is fitted")
        return family


def _has_free_parameters(model: AnyModel, constraints: Constraints) -> bool:
    return not named_parameters(model).keys() <= {*constraints.fixed}


def align(
    model: AnyModel,
    sequences: SequencesLike,
    names: Sequence[str] | None = None,
    tree: TreeLike | None = None,
    *,
    rounds: int = ROUNDS,
    start: AlignmentLike | None = None,
    fixed: Collection[str] = (),
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    permanent_insertions: bool = False,
    max_distance: float = math.inf,
    decode: Literal["mea", "viterbi"] = "mea",
    gap_weight: float = GAP_WEIGHT,
    cubic: bool = False,
    max_cells: float = MAX_CELLS,
) -> Family:
    """Align a batch of sequences progressively: by maximum likelihood under `PIP`, else phylogeny-aware. Host.

    Args:
        model: with `PIP` or a finite indel model, or a `StructureModel`.
        fixed: the parameters that keep their values.
        max_cells: as for `find_band`.
        sequences: `Sequences`, what `io.read_sequences` gives, or a list or dict of str or of Biopython's records.
        names: by default the sequences' own, or else "1", "2", ...
        tree: the guide. Without one, or without its lengths, they are estimated.
        rounds: between two, the parameters that are not `fixed` and whatever the tree lacked are estimated again.
        start: an earlier alignment of these sequences, which takes the place of the first round.
        tied, priors: as for `fit.maximize`.
        permanent_insertions: never match a site again once it has been skipped, as with PRANK's +F.
        max_distance: treat two profiles as no further apart than this, which leaves doubtful regions unaligned.
        decode, gap_weight: as for pairs.
        cubic: under PIP, use the paper's three-dimensional DP, which finds the same optimum.

    Returns:
        A `Family`.

    Raises:
        InputError: if the model aligns pairs only, or the tree's tips are not the names.
    """
    check_model(model)
    style = Style(
        permanent_insertions=permanent_insertions,
        max_distance=max_distance,
        decode=decode,
        gap_weight=gap_weight,
        cubic=cubic,
        max_cells=max_cells,
    )
    warn_of_style(model, style)
    constraints = Constraints([fixed] if isinstance(fixed, str) else fixed, tied, priors)
    return Rounds(*as_family(sequences, names, model.alphabet), tree).run(model, style, constraints, rounds, start)
