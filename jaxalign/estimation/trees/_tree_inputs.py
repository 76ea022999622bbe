"""What a fit on trees is asked for, and its families once they are checked and matched with their trees."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._conversion import (
    AlignmentLike,
    SequencesLike,
    TreeLike,
    as_alignment,
    as_family,
    is_alignment,
    own_tree,
)
from jaxalign.data._sequences import Sequences
from jaxalign.data._tips import as_guide, names_for, subtree
from jaxalign.data._tree import Tree, labelled
from jaxalign.estimation._space import Space
from jaxalign.estimation.trees._branch_classes import carried_over
from jaxalign.estimation.trees._missing import rows_with_data
from jaxalign.estimation.trees._tree_objective import OnTree
from jaxalign.mcmc._sampler import MAX_RESIDUES, check_size
from jaxalign.models._domains import Prior
from jaxalign.models._on_trees import TreeModel, check_samplable, checked_parts, may_lack_ends
from jaxalign.trees._observation import Missing

Data = AlignmentLike | SequencesLike

_UNKNOWN_LENGTH = 0.1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """As for `on_tree`."""

    model: TreeModel
    fixed: Collection[str]
    tied: Mapping[str, str] | None = None
    priors: Mapping[str, Prior] = dataclasses.field(default_factory=dict)
    tolerance: float | None = None
    max_steps: int = 500
    standard_errors: bool = True
    draws: int | None = None
    seed: int = 0
    max_residues: float = MAX_RESIDUES
    log_likelihood: bool = False
    distributed: bool = False
    tests_selection: bool = False

    def space(
        self, whole: OnTree, held: Collection[str], weak_priors: Mapping[str, Prior] | None = None
    ) -> Space[OnTree]:
        priors = {"branches" if name == "t" else name: prior for name, prior in self.priors.items()}
        chain = checked_parts(self.model).chain
        ordered = chain._ordered_rates("closed") if chain else None
        return Space(
            whole, np.ones(1), [*self.fixed, "t", *held], self.tied, {**(weak_priors or {}), **priors}, ordered
        )


class Input(NamedTuple):
    """One family. `alignment` is held, and `start` is where chains begin. `labels` are its branches' classes.

    `missing` says how the tips were observed, if the family was screened.
    """

    sequences: Sequences
    tree: Tree
    alignment: Alignment | None
    start: Alignment | None
    labels: list[str] | None
    fits_lengths: bool
    missing: Missing | None = None

    def with_all_lengths(self) -> "Input":
        tree = self.tree
        if not np.isnan(tree.lengths[:-1]).any():
            return self
        log.info("the tree lacks branch lengths, so they are fitted")
        lengths = np.nan_to_num(tree.lengths, nan=_UNKNOWN_LENGTH)
        return self._replace(tree=Tree(tree.parents, lengths, tree.names), fits_lengths=True)


def prepared(
    request: Request,
    data: Data,
    given: TreeLike,
    start: AlignmentLike | None = None,
    labels: Sequence[str] | None = None,
    *,
    fit_branches: bool,
) -> Input:
    parts = checked_parts(request.model)
    alignment = as_alignment(data) if is_alignment(data) else None
    if alignment is None or labels is not None or may_lack_ends(request.model):
        check_samplable(request.model)
    rows = cast(SequencesLike, data) if alignment is None else _by_name(alignment)
    sequences, tree = _family_on(rows, given, parts.substitution.alphabet)
    names = tree.names[: len(sequences.lengths)]
    first = None if start is None else as_alignment(start)
    # To a substitution model every gap is missing data already.
    has_indels = parts.chain is not None or parts.poisson is not None
    if has_indels and len(kept := rows_with_data(names, sequences.lengths)) < len(names):
        sequences, tree = sequences[np.array(kept)], labelled(subtree(tree, np.array(kept)))
        alignment, first = (None if own is None else _with_residues(own) for own in (alignment, first))
    if parts.chain is not None:
        check_size(sequences, request.max_residues)
    classes = None if labels is None else carried_over(own_tree(given), labels, tree)
    return Input(sequences, tree, alignment, first, classes, fit_branches).with_all_lengths()


def _with_residues(alignment: Alignment) -> Alignment:
    return Alignment(row for row, sequence in zip(alignment.rows, alignment.sequences) if sequence)


def _by_name(alignment: Alignment) -> dict[str, str]:
    if len(set(alignment.names)) < len(alignment.names):
        raise InputError("each sequence needs a name of its own")
    return dict(zip(alignment.names, alignment.sequences))


def _family_on(sequences: SequencesLike, tree: TreeLike, alphabet: Alphabet) -> tuple[Sequences, Tree]:
    """With a binary tree whose node k is the tip of sequence k."""
    if tree is None:
        raise InputError("this needs a tree; msa.align_by_default(sequences).tree is a guide tree")
    encoded, names = as_family(sequences, None, alphabet)
    return encoded, labelled(as_guide(tree, names_for(names, tree)))
