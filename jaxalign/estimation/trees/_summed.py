"""A fit on trees that sums over histories: of one family or many, with one rate of indels or one for each class."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import TypeVar, cast

import jax
import numpy as np

from jaxalign._runtime._devices import gathered
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._tree import Tree
from jaxalign.estimation._result import Fit
from jaxalign.estimation._space import WeakPrior, weak_priors_of
from jaxalign.estimation._uncertainty import estimates_at
from jaxalign.estimation.search._ascent import Stopping
from jaxalign.estimation.trees._branch_classes import ClassRate, class_test
from jaxalign.estimation.trees._monte_carlo import FamilyChains, Search, Top, default_draws
from jaxalign.estimation.trees._reweighting import BranchMap
from jaxalign.estimation.trees._selection import OmegaFit, Selection
from jaxalign.estimation.trees._tree_inputs import Input, Request
from jaxalign.estimation.trees._tree_objective import Lengths, OnTree
from jaxalign.estimation.trees._tree_result import fit_of
from jaxalign.mcmc._chain import Chain, Move
from jaxalign.mcmc._sampler import Sampler
from jaxalign.models._model import AnyModel
from jaxalign.models._on_trees import may_lack_ends, with_omega_classes
from jaxalign.models._precision import on_host

T = TypeVar("T")

_CHAINS = 2
_STEPS = 300  # of the annealing, unless `draws` is given
_TOLERANCE_OF_A_TEST = 0.002  # nats
_ANY_TREE = Tree(np.array([2, 2, -1]), np.array([1.0, 1.0, 0.0]), ("", "", ""))


def _of_all(request: Request, values: list[T]) -> list[T]:
    return [value for own in gathered(values) for value in own] if request.distributed else values


def _classes(request: Request, inputs: Sequence[Input]) -> list[str]:
    """The reference comes first. Empty if none were asked for."""
    own = {
        label
        for family in inputs
        for label, length in zip(family.labels or (), family.tree.lengths[:-1])
        if length > 0 or label
    }
    classes = sorted({*_of_all(request, list(own))})
    if len(classes) == 1:
        raise InputError("all branches are of one class; mark some in the tree, as in (a #1, b) or (a{Test}, b)")
    if classes and classes[0]:
        log.info("every branch has a label, so the class %r is the reference", classes[0])
    return classes


def _started(
    request: Request, family: Input, lengths: Lengths, classes: list[str], seeds: list[tuple[int, ...]]
) -> FamilyChains:
    moves: list[Move] = ["alignment"] if family.alignment is None else []
    chain = Chain(cast(AnyModel, request.model), family.sequences, family.tree.tip_names, moves=moves)
    sampler = Sampler(chain if family.missing is None else chain._observed_as(family.missing))
    if not family.fits_lengths:
        sampler.warn_of_short_branches(family.tree)
    walkers = parallel_map(lambda seed: sampler.start(seed, family.tree, family.alignment or family.start), seeds)
    labels = family.labels or [""] * len(family.tree.parents)
    numbers = np.array([classes.index(label) if label in classes else 0 for label in labels])
    return FamilyChains(sampler, family.tree, BranchMap(family.tree.parents, lengths, numbers), walkers)


def _climbed(request: Request, search: Search, whole: OnTree, held: Collection[str], draws: int) -> Top:
    space = request.space(whole, held)
    without_prior = space.slices.keys() - {space.follows.get(name, name) for name in space.priors}
    weak = weak_priors_of(cast(AnyModel, request.model)) | {"class_rates": WeakPrior(1.0, 1.5)}
    z = search.approach(request.space(whole, held, {name: weak[name] for name in without_prior & weak.keys()}))
    return search.finish(space, z, draws, Stopping(request.tolerance or 1e-4, request.max_steps))


def _selection(request: Request, search: Search, whole: OnTree, held: Collection[str], draws: int) -> Selection:
    """Each model starts from the estimates of the one before."""
    tops: list[Top] = []
    for _ in range(2):
        whole = dataclasses.replace(whole, model=on_host(with_omega_classes(whole.model), float))
        own = dataclasses.replace(request, fixed=[name for name in request.fixed if name != "omega"], priors={})
        space = own.space(whole, [*held, "freqs"])
        z = space.start if tops else search.step_of_em(space, space.start)
        tops.append(search.finish(space, z, draws, Stopping(_TOLERANCE_OF_A_TEST * draws, request.max_steps)))
        whole = space.model(tops[-1].outcome.best.z)
    m1a, m2a = (OmegaFit.of(top.objective.space.model(top.outcome.best.z).model) for top in tops)
    classes = tops[1].objective.families[0].processes_of_residues(whole)
    return Selection(class_test(search.log_ratio(*tops), 2), m1a, m2a, classes)


def fit_summed(request: Request, inputs: Sequence[Input], *, is_pooled: bool) -> Fit:
    sizes = _of_all(request, [int(family.sequences.lengths.sum()) for family in inputs])
    are_aligned = _of_all(request, [family.alignment is not None for family in inputs])
    if not sizes:
        raise InputError("no family is left to fit")
    if request.log_likelihood and (may_lack_ends(request.model) or any(are_aligned)):
        raise InputError(
            "`log_likelihood=True` sums over all alignments with closed ends; give sequences, and no free `ends`"
        )
    classes = _classes(request, inputs)
    if is_pooled:
        lengths, branches, held = Lengths.held(_ANY_TREE), np.ones(1), ["branches"]

        def started(number: int) -> FamilyChains:
            own, seed = inputs[number], (request.seed, jax.process_index() * request.distributed, number)
            family = _started(request, own, Lengths.held(own.tree), classes, [seed])
            return dataclasses.replace(family, fits_own_lengths=own.fits_lengths)

        families = parallel_map(started, range(len(inputs)))
    else:
        lengths, branches = Lengths.of(inputs[0].tree, inputs[0].fits_lengths)
        held = [] if inputs[0].fits_lengths else ["branches"]
        families = [_started(request, inputs[0], lengths, classes, [(request.seed, k) for k in range(_CHAINS)])]
    search, draws = Search(families, request.distributed), request.draws or default_draws(sum(sizes))

    whole = OnTree(on_host(request.model, float), branches, np.ones(len(classes) - 1) if classes else None)
    top = _climbed(request, search, whole, held, draws)
    objective, best = top.objective, top.outcome.best
    size, whole = objective.space.size, objective.space.model(best.z)
    noise = objective.gradient_noise(best.z) if request.standard_errors and size else np.zeros((size, size))
    found = estimates_at(objective, best, request.tolerance or 1e-4, request.standard_errors, noise)
    fit = fit_of(objective, found, top.outcome.converged, _ANY_TREE if is_pooled else inputs[0].tree, lengths)
    fit = dataclasses.replace(fit, log_likelihood=np.nan, aligned=all(are_aligned))
    if is_pooled:
        fit = _with_tree_lengths(request, fit, families)
    if request.log_likelihood:
        value, error = search.log_likelihood(whole, max(request.draws or 0, _STEPS))
        fit = dataclasses.replace(fit, log_likelihood=value, log_likelihood_error=error)
    if request.tests_selection:
        fit = dataclasses.replace(fit, _selection=_selection(request, search, whole, held, draws))
    if classes:
        for family in families:
            family.fits_own_lengths = False  # so that both tops are on the same trees
        same = OnTree(whole.model, whole.branches, np.ones(len(classes) - 1))
        null = _climbed(request, search, same, [*held, "class_rates"], draws)
        rates = zip(objective.space.values(found.z)["class_rates"], found.standard_errors["class_rates"])
        fit = dataclasses.replace(
            fit,
            class_rates={label: ClassRate(*map(float, rate)) for label, rate in zip(classes[1:], rates)},
            class_test=class_test(search.log_ratio(null, top), len(classes) - 1),
            converged=fit.converged and bool(null.outcome.converged),
        )
    return fit


def _with_tree_lengths(request: Request, fit: Fit, families: Sequence[FamilyChains]) -> Fit:
    """For many families, t holds the length of each one's tree."""
    t = np.array(_of_all(request, [float(family.tree.lengths[:-1].sum()) for family in families]))
    fitted = sum(_of_all(request, [len(own.tree.parents) - 2 for own in families if own.fits_own_lengths]))
    return dataclasses.replace(
        fit,
        t=t,
        tree=None,
        standard_errors=fit.standard_errors | {"t": np.nan * t},
        monte_carlo_errors=fit.monte_carlo_errors | {"t": np.nan * t},
        num_parameters=fit.num_parameters + fitted,
        fixed=tuple(name for name in fit.fixed if name != "t" or not fitted),
    )
