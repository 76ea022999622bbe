"""Fits of a multiple alignment, with whatever its tree lacks estimated from it."""

from collections.abc import Collection, Mapping

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment, symbols_in
from jaxalign.data._conversion import AlignmentLike, TreeLike, as_alignment
from jaxalign.data._tips import as_guide
from jaxalign.data._tree import Tree
from jaxalign.estimation._result import Fit
from jaxalign.estimation.trees._missing import without_empty_rows
from jaxalign.estimation.trees._on_tree import fit_alignment
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel, check_model
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._joining import neighbour_joining
from jaxalign.msa.guide._trees import is_complete, with_lengths


def completed(model: AnyModel, alignment: Alignment, tree: TreeLike | None) -> tuple[Tree, bool]:
    """The tree with all its lengths, and whether any had to be guessed. Without one, neighbour joining gives it."""
    if len(alignment.rows) < 2:
        raise InputError("this needs two sequences or more")
    tree = None if tree is None else as_guide(tree, alignment.names)
    if tree and is_complete(tree):
        return tree, False
    distances = DistanceTable(model).of_rows(symbols_in(alignment, model.alphabet))
    if tree is None:
        return neighbour_joining(distances, alignment.names), True
    log.info("the tree lacks branch lengths, so they are fitted")
    return with_lengths(tree, distances), True


def fit(
    model: AnyModel,
    alignment: AlignmentLike,
    tree: TreeLike | None = None,
    *,
    fit_branches: bool = False,
    fixed: Collection[str] = (),
    priors: Mapping[str, Prior] | None = None,
    tolerance: float | None = None,
    max_steps: int = 500,
    standard_errors: bool = True,
) -> Fit:
    """`fit.on_tree` for an alignment that need not have a tree, and that is taken as it is. Runs on the host.

    Args:
        tree: without one, neighbour joining gives it, and its lengths are fitted.
        model, alignment, fit_branches, fixed, priors, tolerance, max_steps, standard_errors: as for `fit.on_tree`.

    Returns:
        A `Fit` whose `tree` is that of `match_tree`, and whose `t` holds its lengths. A row of gaps alone is missing
        data, and its tip is pruned.

    Raises:
        InputError: if the model cannot go on a tree, or if the names do not match.
    """
    check_model(model)
    alignment = without_empty_rows(as_alignment(alignment))
    tree, is_guessed = completed(model, alignment, tree)
    return fit_alignment(
        model,
        alignment,
        tree,
        fit_branches=fit_branches or is_guessed,
        fixed=fixed,
        priors=priors,
        tolerance=tolerance,
        max_steps=max_steps,
        standard_errors=standard_errors,
    )
