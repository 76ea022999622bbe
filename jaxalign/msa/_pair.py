"""The default for two sequences: a model is fitted to them, and they are aligned under it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxalign._runtime._messages import listed, log, progress, warn_unused
from jaxalign.data._alignment import MATCH, Alignment
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._confidence import of_pair
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import NO_PARENT, Tree, labelled
from jaxalign.dp import Band
from jaxalign.estimation._choice import FitStart, ModelChoice
from jaxalign.estimation._result import Fit
from jaxalign.estimation.pairs._for_aligning import fit_for_aligning, takes_a_stand_in, weak_priors
from jaxalign.models._model import AnyModel
from jaxalign.models._parameters import named_parameters
from jaxalign.models.structures._named_structures import protein_structure
from jaxalign.msa._family import Family, Node
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa.screen._strands import REVERSED, are_reversed
from jaxalign.pairwise._align import GAP_WEIGHT, align
from jaxalign.pairwise._banding import chosen_band, surveyed, threshold_of
from jaxalign.pairwise._classes import annotate
from jaxalign.pairwise._lattice import check_band
from jaxalign.pairwise._long_pair import LongPair

PROTEIN_GAP_WEIGHT = 0.8  # what a right gap earns under the trained model for a pair of proteins
_PAIR_TOLERANCE = 1e-3  # nats: a twentieth of a standard error
_FITTED_RESIDUES = 50_000  # So many are enough to fit a model for aligning a much longer pair.
_SHORTEST_SAMPLED = 150_000  # Below this, a sample would save little time.
_NEAR_AN_END = 20  # A gap within this many matches of an end may be missing data.
_OVERHANG_OF_LONG = 0.02  # This share of a long pair must be missing, to repay the slower free ends.


def _is_trained(model: AnyModel) -> bool:
    """Whether its classes have the trained values of `protein_structure`, for which the gap weight was tuned."""
    own, trained = named_parameters(model), named_parameters(protein_structure())
    names = trained.keys() - {"indel_scale"}
    return names <= own.keys() and all(np.allclose(own[name].value, trained[name].value) for name in names)


def _fit(start: FitStart, x: Sequences, y: Sequences, options: AlignmentOptions, band: Band | None = None) -> Fit:
    """A `band` is that of a sample, whose standard errors are never shown."""
    model, t, fixed, tied = start
    shows_errors = options.reports_estimates or not takes_a_stand_in(model, fixed)
    return fit_for_aligning(
        model,
        x,
        y,
        t,
        fixed=fixed,
        tied=tied if options.tied is None else options.tied,
        priors=weak_priors(model, fixed) if options.priors is None else options.priors,
        tolerance=_PAIR_TOLERANCE,
        options=options,
        band=band,
        standard_errors=shows_errors and band is None,
    )


def _fit_to_a_sample(start: FitStart, x: Sequences, y: Sequences, options: AlignmentOptions) -> Fit | None:
    """It has the band of the whole pair. There is none for a short pair, or if the estimates are to be reported."""
    is_plain = all(side.labels is None and side.weights is None for side in (x, y))
    is_long = min(int(x.lengths), int(y.lengths)) > _SHORTEST_SAMPLED
    if options.reports_estimates or options.given("search") or not (options.band and is_plain and is_long):
        return None
    pair = LongPair(start.model, x, y, threshold_of(options.band), options.max_cells)
    if (sample := pair.sample(_FITTED_RESIDUES)) is None:
        return None
    found = _fit(start, sample.x, sample.y, options, sample.band)
    log.info(
        "the model was fitted to %s of the residues; with --report it is fitted to all", f"{int(sample.x.lengths):,}"
    )
    simplest = found.stand_in or found
    return dataclasses.replace(found, band=pair.band(simplest.model, simplest.t), log_likelihood=np.nan)


def _fitted(start: FitStart, x: Sequences, y: Sequences, options: AlignmentOptions) -> tuple[Fit, Alignment]:
    model = start.model
    found = _fit_to_a_sample(start, x, y, options) or _fit(start, x, y, options)
    progress("decoding")
    is_tuned = model.alphabet == PROTEIN and options.decode == "mea" and _is_trained(model)
    gap_weight = options.gap_weight_or(PROTEIN_GAP_WEIGHT if is_tuned else GAP_WEIGHT)
    best = align(found.model, x, y, found.t, decode=options.decode, gap_weight=gap_weight, band=found.band)
    assert isinstance(best, Alignment)
    return found, best


def _looks_ragged(pair: Alignment, is_long: bool) -> bool:
    """Whether gaps near its ends may be missing data."""
    moves = pair.moves
    matches = np.cumsum(moves == MATCH)
    is_outer = (matches < _NEAR_AN_END) | (matches > matches[-1:] - _NEAR_AN_END)
    return bool((is_outer & (moves != MATCH)).sum() > (_OVERHANG_OF_LONG * len(moves) if is_long else 0))


def align_pair(choice: ModelChoice, sequences: Sequences, names: Sequence[str], options: AlignmentOptions) -> Family:
    warn_unused(options.given("rounds", "permanent_insertions", "max_distance", "cubic"), "for a pair without a tree")
    trained = protein_structure() if sequences.alphabet == PROTEIN else None
    default = None if options.given("search", "conditional") else trained
    start = choice.fit_start(sequences.alphabet, sequences.strings(), aligning=True, default=default)
    if options.regions is not None:
        sequences = annotate(start.model, sequences, options.regions)
    x, y = sequences[0], sequences[1]
    band = chosen_band(options.band, int(x.lengths), int(y.lengths), options.max_cells)
    options = dataclasses.replace(options, band=band)
    check_band(start.model._layout(), bool(band))
    if not options.adjust_direction and are_reversed(sequences).any():
        log.warning(REVERSED, listed(names[1:]))
    elif not band and (trouble := surveyed(x, y).trouble):
        log.warning("%s", trouble)

    found, best = _fitted(start, x, y, options)
    may_free_the_ends = choice.names_no_model and not options.given("search", "conditional") and trained is None
    if may_free_the_ends and best.num_columns and _looks_ragged(best, bool(band)):
        found, best = _fitted(start._replace(model=start.model._with_ends("free")), x, y, options)
    assert best.confidence is not None
    tree = labelled(Tree(np.array([2, 2, NO_PARENT]), np.array([0.5, 0.5, 0]) * found.t, (*names, "")))
    return Family(
        alignment=of_pair(dataclasses.replace(best, names=tuple(names))),
        tree=tree,
        model=found.model,
        fit=found,
        nodes={tree.names[-1]: Node(np.arange(best.num_columns), best.confidence, best.classes)},
        log_likelihood=np.nan,
        shortfall=0.0,
    )
