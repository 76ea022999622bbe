"""The default for two sequences: a model is fitted to them, and they are aligned under it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxalign._runtime._messages import listed, log, progress, warn_unused
from jaxalign.data._alignment import DELETE, INSERT, MATCH, Alignment, from_present, present_in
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
from jaxalign.msa._columns import matches_in, moves_of
from jaxalign.msa._family import Family, Node
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.merging._by_evidence import completed
from jaxalign.msa.screen._strands import REVERSED, are_reversed
from jaxalign.pairwise._align import GAP_WEIGHT, align
from jaxalign.pairwise._banding import chosen_band, surveyed, threshold_of
from jaxalign.pairwise._classes import annotate
from jaxalign.pairwise._lattice import check_band
from jaxalign.pairwise._long_pair import LongPair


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
        tolerance=TUNED.pair_tolerance,
        options=options,
        band=band,
        standard_errors=shows_errors and band is None,
    )


def _fit_to_a_sample(start: FitStart, x: Sequences, y: Sequences, options: AlignmentOptions) -> Fit | None:
    """It has the band of the whole pair. There is none for a short pair, or if the estimates are to be reported."""
    is_plain = all(side.labels is None and side.weights is None for side in (x, y))
    is_long = min(int(x.lengths), int(y.lengths)) > TUNED.shortest_sampled
    if options.reports_estimates or options.given("search") or not (options.band and is_plain and is_long):
        return None
    pair = LongPair(start.model, x, y, threshold_of(options.band), options.max_cells)
    if (sample := pair.sample(TUNED.fitted_residues)) is None:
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
    gap_weight = options.gap_weight_or(TUNED.protein_gap_weight if is_tuned else GAP_WEIGHT)
    best = align(found.model, x, y, found.t, decode=options.decode, gap_weight=gap_weight, band=found.band)
    assert isinstance(best, Alignment)
    return found, best


def _looks_ragged(pair: Alignment, is_long: bool) -> bool:
    """Whether gaps near its ends may be missing data."""
    moves = pair.moves
    matches = np.cumsum(moves == MATCH)
    is_outer = (matches < TUNED.near_an_end) | (matches > matches[-1:] - TUNED.near_an_end)
    return bool((is_outer & (moves != MATCH)).sum() > (TUNED.overhang_of_long * len(moves) if is_long else 0))


def _with_ends_joined(pair: Alignment, drops_strays: bool) -> Alignment:
    """No end residue is left across a gap or loose. The columns that change are given a confidence of a half."""
    old = pair.moves
    n, m = pair.present.sum(1)
    i, j = matches_in(old)
    few = TUNED.stranded_matches
    if drops_strays and len(i) > 4 * few:
        breaks = np.flatnonzero(abs(np.diff(i - j)) > few) + 1
        kept = slice(breaks[breaks <= few].max(initial=0), breaks[breaks >= len(i) - few].min(initial=len(i)))
        i, j = i[kept], j[kept]
    moves = moves_of(*completed(i, j, n, m), n, m)
    if np.array_equal(moves, old):
        return pair

    def cells(moves: np.ndarray) -> np.ndarray:
        return np.cumsum(moves != INSERT) * (moves != INSERT) * (m + 1) + np.cumsum(moves != DELETE) * (moves != DELETE)

    order = np.argsort(cells(old))
    sources = order[np.searchsorted(cells(old), cells(moves), sorter=order).clip(0, len(old) - 1)]
    confidence = np.where(cells(old)[sources] == cells(moves), np.asarray(pair.confidence)[sources], 0.5)
    unsure = [(min(start, len(moves)), min(stop, len(moves))) for start, stop in pair.unsure]
    classes = {name: values[sources] for name, values in pair.classes.items()}
    return from_present(pair.sequences, present_in(moves), None, confidence, unsure=unsure, classes=classes)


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
    if choice.names_no_model and not options.given("search", "conditional") and best.num_columns:
        if default is None and _looks_ragged(best, bool(band)):
            found, best = _fitted(start._replace(model=start.model._with_ends("free")), x, y, options)
        best = _with_ends_joined(best, bool(band)) if options.decode == "mea" else best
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
