"""Maximum likelihood for families on trees."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import jax

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import AlignmentLike, TreeLike
from jaxalign.fit._ascent import Outcome, Stopping
from jaxalign.fit._result import Fit
from jaxalign.fit._space import check_names
from jaxalign.fit._square_roots import climb
from jaxalign.fit._summed import fit_summed
from jaxalign.fit._tree_inputs import Data, Input, Request, prepared
from jaxalign.fit._tree_objective import ExactObjective, Lengths, OnTree
from jaxalign.fit._tree_result import fit_of
from jaxalign.fit._uncertainty import estimates_at
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import TreeModel, checked_parts, has_free_ends
from jaxalign.models._precision import on_host
from jaxalign.phylo._arrays import as_arrays
from jaxalign.phylo._chain import closed
from jaxalign.phylo._likelihood import columns_of
from jaxalign.phylo._sampler import MAX_RESIDUES

_MOST_BRANCHES_WITH_ERRORS = 200
_FEWEST_DRAWS = 40


def _fit_exactly(request: Request, family: Input, alignment: Alignment) -> Fit:
    tree = family.tree
    lengths, branches = Lengths.of(tree, family.fits_lengths)
    space = request.space(OnTree(on_host(request.model, float), branches), () if family.fits_lengths else ["branches"])
    arrays, _ = as_arrays(Alignment(alignment.rows, tree.tip_names), tree, family.sequences.alphabet)
    exact = ExactObjective(space, tree, lengths, columns_of(arrays))
    stopping = Stopping(request.tolerance or 1e-6, request.max_steps)
    if not (first := exact(space.start)).finite:
        raise InputError("at the parameters given, the alignment has probability zero; choose other values")
    outcome = climb(exact, first, stopping) if space.size else Outcome(first, True)
    found = estimates_at(exact, outcome.best, stopping.tolerance, request.standard_errors)
    return fit_of(exact, found, outcome.converged, tree, lengths)


def fit_inputs(request: Request, families: Sequence[Input], *, is_pooled: bool) -> Fit:
    """`families` are this process's."""
    check_names(request.model, [*request.fixed, *request.priors])
    if "t" in request.fixed:
        families = [family._replace(fits_lengths=False) for family in families]
    if not is_pooled:
        (family,) = families
        if (
            request.standard_errors
            and family.fits_lengths
            and len(family.tree.parents) - 2 > _MOST_BRANCHES_WITH_ERRORS
        ):
            log.info("a tree of over %d branches gets no standard errors", _MOST_BRANCHES_WITH_ERRORS)
            request = dataclasses.replace(request, standard_errors=False)
        if family.alignment is not None and checked_parts(request.model).chain is None and family.labels is None:
            unused = {"start": family.start, "draws": request.draws}
            warn_unused([name for name, value in unused.items() if value], "in an exact likelihood")
            return _fit_exactly(request, family, family.alignment)
    if request.draws is not None and request.draws < _FEWEST_DRAWS:
        raise InputError(f"`draws` must be at least {_FEWEST_DRAWS}")
    warn_unused(["start"] * any(own.alignment and own.start for own in families), "when the alignment is given")
    return fit_summed(request, families, is_pooled=is_pooled)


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
) -> Fit:
    """Fit a model to families on trees, from alignments or summed over them. Runs on the host, in float64.

    Under a substitution model or `PIP` the likelihood of an alignment is exact. Under a finite indel model the
    ancestors' residues, and for sequences the alignment too, are summed over by Markov chain Monte Carlo.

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
        seed: for the chains. There is one for each core.
        max_residues: as for `phylo.sample_alignments`.
        branch_classes: a label for the branch above each node of the tree, as `io.read_branch_classes` gives. Each
            label gets a multiplier of the rates of indels. The reference is "", or else the first in the alphabet.
        log_likelihood: estimate the likelihood of sequences, summed over their alignments. That takes several times as
            long as the fit, and needs closed ends. More `draws` make it more exact.
        distributed: the lists hold this process's share of the families, and every process of the cluster calls this.

    Returns:
        A `Fit` whose `tree` is binary and whose `t` holds its lengths. After Monte Carlo its standard errors include
        the uncertainty of what was summed over, it has `monte_carlo_errors`, and its `log_likelihood` is NaN unless
        it was asked for. For many families it has no tree.

    Raises:
        InputError: if the model cannot go on a tree, the names do not match, or the family is too large.
    """
    # The branches have closed ends. Free ones say only that the tips may lack theirs.
    request = Request(
        model=closed(cast(AnyModel, model))[0] if has_free_ends(model) else model,
        has_free_ends=has_free_ends(model),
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
    if not isinstance(tree, list | tuple):
        if distributed:
            raise InputError("one family is fitted on one host; give lists of families and of trees")
        own = cast(Any, (data, tree, start, branch_classes))
        return fit_inputs(request, [prepared(request, *own, fit_branches=fit_branches)], is_pooled=False)

    closed(cast(AnyModel, model))
    lists = {"data": data, "tree": tree, "start": start, "branch_classes": branch_classes}
    families = []
    for number, own in enumerate(zip(*(_one_for_each(name, values, len(tree)) for name, values in lists.items()))):
        try:
            families.append(prepared(request, *own, fit_branches=fit_branches))
        except InputError as error:
            log.warning("family %d was left out: %s", number, error)
    return fit_inputs(request, families, is_pooled=True)
