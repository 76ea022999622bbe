"""What `jaxalign distances` does."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log
from jaxalign.data._arrays import groups_of
from jaxalign.data._conversion import Records
from jaxalign.data._findings import Findings
from jaxalign.data._tree import Tree
from jaxalign.estimation._choice import FitStart, ModelChoice
from jaxalign.estimation._result import Fit
from jaxalign.estimation._space import TIME_LIMITS
from jaxalign.estimation.pairs._distances import Rows, times_of_pairs
from jaxalign.estimation.pairs._for_aligning import PairOptions
from jaxalign.estimation.pairs._maximize import maximize
from jaxalign.estimation.trees._on_tree import fit_alignment
from jaxalign.jobs._overlaps import Overlaps
from jaxalign.jobs._site_rates import judged_rows, with_gamma_rates, with_site_rates
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.models._weights import Ends
from jaxalign.msa._members import Members
from jaxalign.msa._methods import pair_evidence
from jaxalign.msa.screen._joined_tree import through_the_others
from jaxalign.msa.screen._outliers import look_unrelated
from jaxalign.msa.screen._screening import Screened, ScreenOptions, screened
from jaxalign.pairwise._banding import chosen_band
from jaxalign.trees._tip_paths import design_effect

_SAMPLE = 48  # pairs, to which the model is fitted
_MOST_ALIGNED_WELL = 64  # members. A rough alignment understates how much the sites' rates differ.
_FEW_WORDS = 0.03  # Pairs that share more are plainly related.
_DISTANT = 0.6  # the time at which the others are compared
_MOST_COMPARED = 20_000


class Distances(NamedTuple):
    """
    Attributes:
        fit: of the model, to a sample of the pairs.
        matrix: of all the sequences. One that is left out is as far from each other as a time can be.
        members: the rows of those that are not left out.
        bridged: the pairs that hardly overlap, whose distance comes through the others.
        uninformative: the pairs whose distance means nothing.
    """

    fit: Fit
    matrix: Float[np.ndarray, "sequences sequences"]
    members: Rows
    bridged: list[tuple[str, str]]
    uninformative: list[tuple[str, str]]
    findings: Findings


def _with_the_familys_shape(start: FitStart, family: Screened) -> tuple[FitStart, dict[str, Prior]]:
    """A pair can hardly tell uneven rates from a shorter time, but the columns of an alignment can.

    What they say of the gamma shape becomes its prior, and so its uncertainty reaches the other errors.
    """
    if "alpha" not in named_parameters(start.model).keys() - start.fixed or len(family.members) < 3:
        return start, {}
    substitution = start.model._stand_in().substitution
    fixed = {*start.fixed} & {*named_parameters(substitution)}
    found = fit_alignment(substitution, *judged_rows(family), fit_branches=True, fixed=fixed, tolerance=1e-2)
    shape, error = float(found.estimates["alpha"]), float(found.standard_errors["alpha"])
    start = start._replace(model=with_parameters(start.model, {"alpha": np.array(shape)}))
    if np.isfinite(error):
        return start, {"alpha": Prior(shape, error / shape)}
    return start._replace(fixed=[*start.fixed, "alpha"]), {}


def _fit_to_a_sample(
    start: FitStart, family: Screened, tree: Tree, overlaps: Overlaps, first: Rows, second: Rows, options: PairOptions
) -> Fit:
    """Each pair has its own time. The errors allow for the branches that the pairs share."""
    start, priors = _with_the_familys_shape(start, family)
    effect = design_effect(tree, first, second)
    x, y = overlaps.shared_parts(first, second, cuts_every_end=True)

    def fitted(model: AnyModel, times: np.ndarray, fixed: list[str], priors: dict[str, Prior]) -> Fit:
        search = {"band": options.band, "max_cells": options.max_cells, "conditional": options.conditional}
        return maximize(model, x, y, times, fixed=fixed, tied=start.tied, priors=priors, **search)  # type: ignore[arg-type]

    # The pairs count each change `effect` times, so a prior must count as often.
    repeated = {name: Prior(prior.median, prior.width / np.sqrt(effect)) for name, prior in priors.items()}
    model = _for_shared_parts(start.model, family)
    found = fitted(model, np.full(len(first), start.t), [name for name in start.fixed if name != "t"], repeated)
    errors = {name: error * np.sqrt(effect) for name, error in found.standard_errors.items()}
    # A time's own pair is counted once. Only what it inherits from the model's error is widened.
    own = fitted(found.model, np.asarray(found.t), list(named_parameters(model)), {}).standard_errors["t"]
    errors["t"] = np.sqrt(own**2 + effect * np.maximum(found.standard_errors["t"] ** 2 - own**2, 0))
    return dataclasses.replace(found, standard_errors=errors, priors=priors)


def _for_shared_parts(model: AnyModel, family: Screened) -> AnyModel:
    """In a family the screening has told artefacts from the long indels of clades, which no pair could do."""
    return model._with_ends("native") if model._layout().has_artefacts and len(family.members) > 2 else model


def _are_apart(are_linked: Bool[np.ndarray, "members members"]) -> Bool[np.ndarray, "members members"]:
    """The pairs that no chain of links joins."""
    groups = groups_of(are_linked)
    return groups[:, None] != groups[None]


def _are_unrelated(members: Members, max_cells: float) -> Bool[np.ndarray, "members members"]:
    """The pairs that show no kinship, either themselves or through other members."""
    rows = np.arange(len(members))
    shared = members.words.shared(rows, rows)
    is_read = ~members.are_unknown & (members.lengths > 0)
    are_read = is_read[:, None] & is_read[None]
    are_linked = are_read & (shared >= _FEW_WORDS)
    first, second = np.nonzero(np.triu(are_read & _are_apart(are_linked)))
    likeliest = np.argsort(-shared[first, second], kind="stable")[:_MOST_COMPARED]
    first, second, times = first[likeliest], second[likeliest], np.full(len(likeliest), _DISTANT)
    evidence = pair_evidence(members, max_cells)
    significance = evidence.significance(
        first, second, evidence.compare(first, second, times, again=False).log_odds, times
    )
    are_linked[first, second] = ~look_unrelated(
        significance, np.minimum(members.lengths[first], members.lengths[second])
    )
    return _are_apart(are_linked)


def _named(names: tuple[str, ...], marks: Bool[np.ndarray, "rows rows"]) -> list[tuple[str, str]]:
    return [(names[a], names[b]) for a, b in zip(*np.nonzero(np.triu(marks, 1)))]


def _shown(pairs: list[tuple[str, str]]) -> str:
    return listed([f"{a} and {b}" for a, b in pairs])


def fit_distances(
    choice: ModelChoice,
    records: Records,
    options: PairOptions,
    screening: ScreenOptions,
    *,
    equal_rates: bool,
    distributed: bool,
) -> Distances:
    """The model is fitted to a few random pairs of the screened family, and then each pair's time under it."""
    if "t" in choice.values:
        raise InputError("t is what this estimates, so it cannot be in `values`")
    n, m = sorted(map(len, records.sequences))[-2:]
    options = dataclasses.replace(options, band=chosen_band(options.band, n, m, options.max_cells))
    choice = choice.as_observed()
    asked = with_gamma_rates(choice, equal_rates) if choice.names_a_shape else choice
    asked_model = asked.fit_start(records.alphabet, records.sequences).model
    ends: Ends = "observed" if asked_model._layout().has_artefacts else "native"
    screening = dataclasses.replace(screening, is_rough=len(records.names) > _MOST_ALIGNED_WELL)
    family = screened(records, asked_model._stand_in()._with_ends(ends), None, screening)
    members, overlaps = family.members, Overlaps(family)
    tree = family.complete_tree[0]
    choice, shape = with_site_rates(choice, [family], equal_rates=equal_rates)
    start = choice.fit_start(records.alphabet, members.sequences.strings())
    start = start._replace(model=with_parameters(start.model, shape))

    are_unrelated = _are_unrelated(members, options.max_cells) | _are_apart(overlaps.are_enough)
    is_bridged = ~overlaps.are_enough & ~are_unrelated
    first, second = np.nonzero(np.triu(~is_bridged, 1))
    related = np.flatnonzero(~are_unrelated[first, second])
    candidates = related if len(related) else np.arange(len(first))
    chosen = np.sort(
        np.random.default_rng(options.seed).choice(candidates, min(len(candidates), _SAMPLE), replace=False)
    )
    found = _fit_to_a_sample(start, family, tree, overlaps, first[chosen], second[chosen], options)

    matrix = np.zeros((len(members),) * 2)
    matrix[first, second] = times_of_pairs(
        found.model,
        overlaps.shared_parts,
        first,
        second,
        float(start.t),
        members.lengths.max(),
        options,
        distributed=distributed,
    )
    matrix = through_the_others(matrix + matrix.T, overlaps.are_enough, tree)
    matrix[are_unrelated & ~overlaps.are_enough] = TIME_LIMITS[1]
    if bridged := _named(members.names, is_bridged):
        log.info("these pairs hardly overlap, so their distances come through the others: %s", _shown(bridged))
    if apart := _named(members.names, are_unrelated):
        log.warning("these pairs do not overlap or are unrelated, so their distances mean nothing: %s", _shown(apart))
    if saturated := int(((matrix > TIME_LIMITS[1] / 5) & ~are_unrelated).sum()) // 2:
        log.warning("%d pairs look unrelated, and their distances mean little", saturated)

    rows = np.flatnonzero(np.isin(records.names, members.names))
    whole = TIME_LIMITS[1] * (1 - np.eye(len(records.names)))
    means_nothing = np.ones(whole.shape, bool)
    whole[np.ix_(rows, rows)], means_nothing[np.ix_(rows, rows)] = matrix, are_unrelated
    if left_out := list(family.findings.left_out):
        log.warning("no distance can be known from %s; it is written as %g", listed(left_out), TIME_LIMITS[1])
    found = dataclasses.replace(found, model=found.model._with_ends(ends) if ends == "observed" else found.model)
    return Distances(found, whole, rows, bridged, _named(records.names, means_nothing), family.findings)
