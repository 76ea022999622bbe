"""The default for two sequences: a model is fitted to them, and they are aligned under it."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxalign._runtime._messages import log, progress, warn_unused
from jaxalign.data._alignment import DELETE, INSERT, MATCH, Alignment, from_present, present_in
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._confidence import of_pair
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import NO_PARENT, Tree, labelled
from jaxalign.fit import Fit
from jaxalign.fit._choice import ModelChoice, Setting
from jaxalign.fit._for_aligning import fit_for_aligning, weak_priors
from jaxalign.models._named_structures import protein_structure
from jaxalign.msa._columns import matches_in, moves_of, with_ends_matched
from jaxalign.msa._family import Family, Node
from jaxalign.msa._merger import Style
from jaxalign.msa._options import AlignOptions
from jaxalign.pairwise._align import GAP_WEIGHT, align
from jaxalign.pairwise._banding import chosen_band, surveyed
from jaxalign.pairwise._lattice import check_band

PROTEIN_GAP_WEIGHT = 0.8  # for pairs under `protein_structure`
_TOLERANCE = 1e-3  # nats: a twentieth of a standard error
_NEAR_AN_END = 20  # matches
_STRANDED = 8  # matches, beyond a gap that is longer
_OVERHANG_OF_LONG = 0.02  # the share of a long pair that must be missing at an end, to repay the slower free ends


def _fitted(
    setting: Setting, x: Sequences, y: Sequences, band: bool | float, options: AlignOptions
) -> tuple[Fit, Alignment]:
    model, t, fixed, tied = setting
    found = fit_for_aligning(
        model,
        x,
        y,
        t,
        fixed=fixed,
        tied=tied if options.tied is None else options.tied,
        priors=weak_priors(model, fixed) if options.priors is None else options.priors,
        tolerance=_TOLERANCE,
        band=band,
        max_cells=options.max_cells,
        conditional=options.conditional,
        search=options.search,
        seed=options.seed,
    )
    progress("decoding")
    is_trained = (
        model.alphabet == PROTEIN and model._class_names == protein_structure().names and options.decode == "mea"
    )
    style = options.style(Style(gap_weight=PROTEIN_GAP_WEIGHT if is_trained else GAP_WEIGHT))
    best = align(found.model, x, y, found.t, decode=style.decode, gap_weight=style.gap_weight, band=found.band)
    assert isinstance(best, Alignment)
    return found, best


def _looks_ragged(pair: Alignment, is_long: bool) -> bool:
    """Whether gaps near its ends may be missing data."""
    moves = pair.moves
    matches = np.cumsum(moves == MATCH)
    is_outer = (matches < _NEAR_AN_END) | (matches > matches[-1:] - _NEAR_AN_END)
    return bool((is_outer & (moves != MATCH)).sum() > (_OVERHANG_OF_LONG * len(moves) if is_long else 0))


def _with_ends_joined(pair: Alignment, drops_strays: bool) -> Alignment:
    """No end residue is left across a gap or loose. The columns that change are given a confidence of a half."""
    old = pair.moves
    n, m = pair.present.sum(1)
    i, j = matches_in(old)
    if drops_strays and len(i) > 4 * _STRANDED:
        breaks = np.flatnonzero(abs(np.diff(i - j)) > _STRANDED) + 1
        kept = slice(
            breaks[breaks <= _STRANDED].max(initial=0), breaks[breaks >= len(i) - _STRANDED].min(initial=len(i))
        )
        i, j = i[kept], j[kept]
    moves = moves_of(*with_ends_matched(i, j, n, m), n, m)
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


def align_pair(choice: ModelChoice, sequences: Sequences, names: Sequence[str], options: AlignOptions) -> Family:
    warn_unused(options.given("rounds", "permanent_insertions", "max_distance", "cubic"), "for a pair without a tree")
    trained = protein_structure() if sequences.alphabet == PROTEIN else None
    default = None if options.given("search", "conditional") else trained
    setting = choice.setting(sequences.alphabet, sequences.strings(), aligning=True, default=default)
    sequences = options.annotated(setting.model, sequences)
    x, y = sequences[0], sequences[1]
    band = chosen_band(options.band, int(x.lengths), int(y.lengths), options.max_cells)
    check_band(setting.model._layout(), bool(band))
    if not band and (trouble := surveyed(x, y).trouble):
        log.warning("%s", trouble)

    found, best = _fitted(setting, x, y, band, options)
    if choice.names_no_model and not options.given("search", "conditional") and best.num_columns:
        if default is None and _looks_ragged(best, bool(band)):
            found, best = _fitted(setting._replace(model=setting.model._with_ends("free")), x, y, band, options)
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
