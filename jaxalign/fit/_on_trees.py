"""Fitting a model to screened families on trees."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import jax

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._conversion import AlignmentLike, TreeLike, own_tree
from jaxalign.data._tree import Tree, labelled
from jaxalign.estimation._result import Fit
from jaxalign.estimation.trees._branch_classes import carried_over
from jaxalign.estimation.trees._on_tree import fit_inputs
from jaxalign.estimation.trees._tree_inputs import Data, Input, Request, prepared
from jaxalign.mcmc._sampler import MAX_RESIDUES, check_size
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import TreeModel, check_samplable, checked_parts
from jaxalign.msa.screen._screening import Screened, ScreenOptions, members_of, screened


def input_of(family: Screened, tree: Tree, labels: list[str] | None, *, fits_lengths: bool) -> Input:
    start = None if family.held else family.start
    own = Input(family.members.sequences, labelled(tree), family.held, start, labels, fits_lengths, family.missing)
    return own.with_all_lengths()


def _given_input(
    request: Request,
    screening: ScreenOptions,
    fit_branches: bool,
    data: Data,
    tree: TreeLike,
    start: AlignmentLike | None,
    labels: Sequence[str] | None,
) -> Input:
    """An exact likelihood takes its alignment as it is. Any other family is screened."""
    if checked_parts(request.model).chain is None or tree is None:
        return prepared(request, data, tree, start, labels, fit_branches=fit_branches)
    model = cast(AnyModel, request.model)
    check_size(members_of(data, model.alphabet)[0].sequences, request.max_residues)
    family = screened(data, model, tree, screening, start)
    assert family.tree is not None
    classes = None if labels is None else carried_over(own_tree(tree), labels, family.tree)
    warn_unused(["start"] * bool(family.held and start), "when the alignment is given")
    return input_of(family, family.tree, classes, fits_lengths=fit_branches)


def _one_for_each(name: str, values: Any, count: int) -> Sequence[Any]:  # noqa: ANN401
    if values is None:
        return [None] * count
    if not isinstance(values, list | tuple) or len(values) != count:
        raise InputError(f"with {count} trees, `{name}` must be a list of {count}")
    return values


@jax.enable_x64(True)
def on_tree(
    model: TreeModel,
    data: Data | Sequence[Data],
    tree: TreeLike | list[TreeLike],
    *,
    fit_branches: bool = False,
    fixed: Collection[str] = (),
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    tolerance: float | None = None,
    max_steps: int = 500,
    standard_errors: bool = True,
    start: AlignmentLike | list[AlignmentLike] | None = None,
    draws: int | None = None,
    seed: int = 0,
    max_residues: float = MAX_RESIDUES,
    branch_classes: Sequence[str] | list[Sequence[str]] | None = None,
    log_likelihood: bool = False,
    distributed: bool = False,
    adjust_direction: bool = True,
    keep_unrelated: bool = False,
) -> Fit:
    """Fit a model to families on trees, from alignments or summed over them. Runs on the host, in float64.

    Under a substitution model or `PIP` the likelihood of an alignment is exact. Under a finite indel model the
    ancestors' residues, and for sequences the alignment too, are summed over by Markov chain Monte Carlo. Each family
    is then screened as `jaxalign fit` screens it, and for artefacts too if the model has `ends="observed"`.

    Args:
        model: where the search starts. Any that `phylo.log_likelihood` takes.
        data: an alignment of the tips, which is taken as given; or their sequences, as for `phylo.sample_alignments`.
        tree: its topology is kept. Tips without a sequence are pruned. Under a model of indels so are
            those whose sequence is empty, which is missing data. With a list of trees, one finite indel model is
            fitted to many families: `data`, and any `start` and `branch_classes`, are then lists too. A family that
            cannot be used is left out, with a warning.
        fit_branches: fit the lengths too, as is done if any is missing. Only the sum of the two at the root can be
            known, so their ratio is kept. The lengths of many families are fitted first and then held, so the
            standard errors leave out their uncertainty.
        fixed, tied, priors, tolerance, max_steps, standard_errors: as for `maximize`.
        start: for sequences, an alignment from which the chains start.
        draws: how many histories of each family the estimates rest on. By default from 2,000 for few residues to
            100 for many.
        seed: for the chains. The result does not depend on the number of cores.
        max_residues: as for `phylo.sample_alignments`.
        branch_classes: a label for the branch above each node of the tree, as `io.read_branch_classes` gives. Each
            label gets a multiplier of the rates of indels. The reference is "", or else the first in the alphabet.
        log_likelihood: estimate the likelihood of sequences, summed over their alignments. That takes several times as
            long as the fit, and needs closed ends. More `draws` make it more exact.
        distributed: the lists hold this process's share of the families, and every process of the cluster calls this.
        adjust_direction, keep_unrelated: as for `phylo.sample_trees`.

    Returns:
        A `Fit` whose `tree` is binary and whose `t` holds its lengths. After Monte Carlo its standard errors include
        the uncertainty of what was summed over, it has `monte_carlo_errors`, and its `log_likelihood` is NaN unless
        it was asked for. For many families it has no tree.

    Raises:
        InputError: if the model cannot go on a tree, the names do not match, or the family is too large.
    """
    request = Request(
        model=model,
        fixed=[fixed] if isinstance(fixed, str) else fixed,
        tied=tied,
        priors=priors or {},
        tolerance=tolerance,
        max_steps=max_steps,
        standard_errors=standard_errors,
        draws=draws,
        seed=seed,
        max_residues=max_residues,
        log_likelihood=log_likelihood,
        distributed=distributed,
    )
    screening = ScreenOptions(adjust_direction=adjust_direction, keep_unrelated=keep_unrelated)
    if not isinstance(tree, list | tuple):
        if distributed:
            raise InputError("one family is fitted on one host; give lists of families and of trees")
        own = cast(Any, (data, tree, start, branch_classes))
        return fit_inputs(request, [_given_input(request, screening, fit_branches, *own)], is_pooled=False)

    check_samplable(model)
    lists = {"data": data, "tree": tree, "start": start, "branch_classes": branch_classes}
    families = []
    for number, own in enumerate(zip(*(_one_for_each(name, values, len(tree)) for name, values in lists.items()))):
        try:
            families.append(_given_input(request, screening, fit_branches, *own))
        except InputError as error:
            log.warning("family %d was left out: %s", number, error)
    return fit_inputs(request, families, is_pooled=True)
