"""Maximum likelihood for families on trees."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

import jax

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import TreeLike
from jaxalign.estimation._result import Fit
from jaxalign.estimation._uncertainty import estimates_at
from jaxalign.estimation.search._ascent import Outcome, Stopping
from jaxalign.estimation.search._square_roots import climb
from jaxalign.estimation.trees._summed import fit_summed
from jaxalign.estimation.trees._tree_inputs import Input, Request, prepared
from jaxalign.estimation.trees._tree_objective import ExactObjective, Lengths, OnTree
from jaxalign.estimation.trees._tree_result import fit_of
from jaxalign.models._coordinates import check_names
from jaxalign.models._domains import Prior
from jaxalign.models._on_trees import TreeModel, checked_parts
from jaxalign.models._precision import on_host
from jaxalign.trees._arrays import as_arrays
from jaxalign.trees._likelihood import columns_of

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
    return fit_summed(request, families, is_pooled=is_pooled)


@jax.enable_x64(True)
def fit_alignment(
    model: TreeModel,
    alignment: Alignment,
    tree: TreeLike,
    *,
    fit_branches: bool,
    fixed: Collection[str],
    priors: Mapping[str, Prior] | None = None,
    tolerance: float | None = None,
    max_steps: int = 500,
    standard_errors: bool = True,
) -> Fit:
    """`fit.on_tree` for one alignment, which is not screened."""
    request = Request(
        model=model,
        fixed=[fixed] if isinstance(fixed, str) else fixed,
        priors=priors or {},
        tolerance=tolerance,
        max_steps=max_steps,
        standard_errors=standard_errors,
    )
    return fit_inputs(request, [prepared(request, alignment, tree, fit_branches=fit_branches)], is_pooled=False)
