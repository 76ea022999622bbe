"""Maximum likelihood for a family on a tree."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import cast

import jax
import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import (
    AlignmentLike,
    SequencesLike,
    TreeLike,
    as_alignment,
    is_alignment,
)
from jaxalign.data._tips import subtree
from jaxalign.data._tree import Tree, labelled
from jaxalign.fit._ascent import Outcome, Stopping
from jaxalign.fit._missing import rows_with_data
from jaxalign.fit._monte_carlo import Search, default_draws
from jaxalign.fit._result import Fit
from jaxalign.fit._space import Space, check_names, weak_priors_of
from jaxalign.fit._square_roots import climb
from jaxalign.fit._tree_objective import ExactObjective, Lengths, OnTree, TreeObjective
from jaxalign.fit._uncertainty import Estimates, estimates_at
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import TreeModel, checked_parts, has_free_ends
from jaxalign.models._precision import on_host
from jaxalign.phylo._arrays import as_arrays
from jaxalign.phylo._branches import ROOT_LENGTH
from jaxalign.phylo._chain import Chain, closed
from jaxalign.phylo._likelihood import columns_of
from jaxalign.phylo._sampler import MAX_RESIDUES, Sampler, check_size
from jaxalign.phylo._sampling import check_samplable, family_on

_MOST_BRANCHES_WITH_ERRORS = 200
_UNKNOWN_LENGTH = 0.1
_FEWEST_DRAWS = 40


def _result(objective: TreeObjective, found: Estimates, tree: Tree, lengths: Lengths, converged: bool) -> Fit:
    """The branches are called t."""
    space = objective.space
    whole = space.model(found.z)
    t = lengths.by_node(whole.branches) if "branches" in space.slices else tree.lengths

    def renamed(names: Collection[str]) -> tuple[str, ...]:
        return tuple("t" if name == "branches" else name for name in names if name != "t")

    def by_name(errors: dict[str, np.ndarray]) -> dict[str, float | np.ndarray]:
        own: dict[str, float | np.ndarray] = {name: error[()] for name, error in errors.items() if name != "branches"}
        if errors:
            own["t"] = lengths.by_node(errors["branches"])
        return own

    return Fit(
        model=cast(AnyModel, whole.model),
        t=t,
        standard_errors=by_name(found.standard_errors),
        monte_carlo_errors=by_name(found.monte_carlo_errors),
        log_likelihood=found.log_likelihood,
        converged=bool(converged),
        conditional=False,
        fixed=renamed(space.fixed),
        at_bound=renamed(found.at_bound),
        undetermined=renamed(found.undetermined),
        num_parameters=space.size,
        evaluations=objective.evaluations,
        tree=Tree(tree.parents, t, tree.names),
        priors=dict(zip(renamed(space.priors), space.priors.values())),
        aligned=True,
    )


@jax.enable_x64(True)
def on_tree(
    model: TreeModel,
    data: AlignmentLike | SequencesLike,
    tree: TreeLike,
    *,
    fit_branches: bool = False,
    fixed: Collection[str] = (),
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    tolerance: float | None = None,
    max_steps: int = 500,
    standard_errors: bool = True,
    start: AlignmentLike | None = None,
    draws: int | None = None,
    seed: int = 0,
    max_residues: float = MAX_RESIDUES,
) -> Fit:
    """Fit a model to a family on a tree, from its alignment or summed over alignments. Runs on the host, in float64.

    Under a substitution model or `PIP` the likelihood of an alignment is exact. Under a finite indel model the
    ancestors' residues, and for sequences the alignment too, are summed over by Markov chain Monte Carlo.

    Args:
        model: where the search starts. Any that `phylo.log_likelihood` takes.
        data: an alignment of the tips, which is taken as given; or their sequences, as for `phylo.sample_alignments`.
        tree: its topology is kept. Tips without a sequence are pruned. Under a model of indels so are
            those whose sequence is empty, which is missing data.
        fit_branches: fit the lengths too, as is done if any is missing. Only the sum of the two at the root can be
            known, so their ratio is kept.
        fixed, tied, priors, tolerance, max_steps, standard_errors: as for `maximize`.
        start: for sequences, an alignment from which the chains start.
        draws: how many histories the estimates rest on. By default 2,000 for a small family and 100 for a large one.
        seed: for the chains. There is one for each core.
        max_residues: as for `phylo.sample_alignments`.

    Returns:
        A `Fit` whose `tree` is binary and whose `t` holds its lengths. After Monte Carlo its standard errors include
        the uncertainty of what was summed over, it has `monte_carlo_errors`, and its `log_likelihood` is NaN.

    Raises:
        InputError: if the model cannot go on a tree, the names do not match, or the family is too large.
    """
    # The branches have closed ends. Free ones say only that the tips may lack theirs.
    asked = model
    if has_free_ends(model):
        model, _ = closed(cast(AnyModel, model))
    parts = checked_parts(model)
    given = as_alignment(data) if is_alignment(data) else None
    if given is None:
        check_samplable(cast(AnyModel, model))
    rows = cast(SequencesLike, data) if given is None else _by_name(given)
    sequences, tree = family_on(rows, tree, parts.substitution.alphabet)
    names = tree.names[: len(sequences.lengths)]
    # To a substitution model every gap is missing data already.
    has_indels = parts.chain is not None or parts.poisson is not None
    if has_indels and len(kept := rows_with_data(names, sequences.lengths)) < len(names):
        sequences, tree = sequences[np.array(kept)], labelled(subtree(tree, np.array(kept)))
        given = None if given is None else _with_residues(given)
        start = None if start is None else _with_residues(as_alignment(start))
    if np.isnan(tree.lengths[:-1]).any():
        log.info("the tree lacks branch lengths, so they are fitted")
        tree = Tree(tree.parents, np.nan_to_num(tree.lengths, nan=_UNKNOWN_LENGTH), tree.names)
        fit_branches = True
    lengths, branches = Lengths.of(tree, fit_branches)
    if standard_errors and fit_branches and len(branches) > _MOST_BRANCHES_WITH_ERRORS:
        log.info("a tree of over %d branches gets no standard errors", _MOST_BRANCHES_WITH_ERRORS)
        standard_errors = False

    fixed = [fixed] if isinstance(fixed, str) else fixed
    check_names(model, [*fixed, *(priors or ())])
    held = [*fixed, "t", *([] if fit_branches and "t" not in fixed else ["branches"])]
    priors = {"branches" if name == "t" else name: prior for name, prior in (priors or {}).items()}
    whole = OnTree(on_host(model, float), branches)
    ordered = parts.chain._ordered_rates("closed") if parts.chain else None
    space = Space(whole, np.ones(1), held, tied, priors, ordered)

    if given is not None and parts.chain is None:
        warn_unused([name for name, value in (("start", start), ("draws", draws)) if value], "in an exact likelihood")
        arrays, _ = as_arrays(Alignment(given.rows, tree.names[: len(given.rows)]), tree, sequences.alphabet)
        exact = ExactObjective(space, tree, lengths, columns_of(arrays))
        stopping = Stopping(tolerance or 1e-6, max_steps)
        if not (first := exact(space.start)).finite:
            raise InputError("at the parameters given, the alignment has probability zero; choose other values")
        outcome = climb(exact, first, stopping) if space.size else Outcome(first, True)
        found = estimates_at(exact, outcome.best, stopping.tolerance, standard_errors)
        return _result(exact, found, tree, lengths, outcome.converged)

    check_size(sequences, max_residues)
    if draws is not None and draws < _FEWEST_DRAWS:
        raise InputError(f"`draws` must be at least {_FEWEST_DRAWS}")
    warn_unused(["start"] if given and start else [], "when the alignment is given")
    names = tree.names[: len(sequences.lengths)]
    sampler = Sampler(Chain(cast(AnyModel, asked), sequences, names, moves=["alignment"] if given is None else []))
    if not fit_branches:
        sampler.warn_of_short_branches(tree)
    without_prior = space.slices.keys() - {space.follows.get(name, name) for name in space.priors}
    weak = {name: prior for name, prior in weak_priors_of(cast(AnyModel, model)).items() if name in without_prior}
    search = Search.started(
        sampler, tree, lengths, ROOT_LENGTH, given or (None if start is None else as_alignment(start)), seed
    )
    z = search.approach(Space(whole, np.ones(1), held, tied, weak | space.priors, ordered))
    stopping = Stopping(tolerance or 1e-4, max_steps)
    objective, outcome = search.finish(space, z, draws or default_draws(int(sequences.lengths.sum())), stopping)
    noise = objective.gradient_noise(outcome.best.z) if standard_errors else np.zeros((space.size, space.size))
    found = estimates_at(objective, outcome.best, stopping.tolerance, standard_errors, noise)
    result = _result(objective, found._replace(log_likelihood=np.nan), tree, lengths, outcome.converged)
    if asked is not model:
        result = dataclasses.replace(result, model=result.model._with_ends("free"))
    return dataclasses.replace(result, aligned=given is not None)


def _with_residues(alignment: Alignment) -> Alignment:
    return Alignment(row for row, sequence in zip(alignment.rows, alignment.sequences) if sequence)


def _by_name(alignment: Alignment) -> dict[str, str]:
    if len(set(alignment.names)) < len(alignment.names):
        raise InputError("each sequence needs a name of its own")
    return dict(zip(alignment.names, alignment.sequences))
