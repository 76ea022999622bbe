"""What `jaxalign align` does: the models and styles that measure best, for whatever the user leaves open."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack

import jax
import numpy as np

from jaxalign._errors import InputError
from jaxalign._messages import log, progress, warn_unused
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike, as_family
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import NO_PARENT, Tree, labelled
from jaxalign.dp._decoding import Decode
from jaxalign.fit import Prior
from jaxalign.fit._choice import ModelChoice, observed_frequencies
from jaxalign.fit._for_aligning import fit_for_aligning, weak_priors
from jaxalign.fit._many_pairs import PairOptions
from jaxalign.models._empirical import LG
from jaxalign.models._model import AnyModel
from jaxalign.models._named_structures import protein_structure
from jaxalign.models._structure import StructureClass, StructureModel
from jaxalign.models._substitution import HKY85
from jaxalign.msa._family import Family, Node
from jaxalign.msa._merger import Constraints, Style
from jaxalign.msa._rounds import ROUNDS, Rounds, warn_of_style
from jaxalign.pairwise._align import GAP_WEIGHT, align
from jaxalign.pairwise._banding import chosen_band, surveyed
from jaxalign.pairwise._classes import Region, annotate
from jaxalign.pairwise._lattice import check_band

PROTEIN_GAP_WEIGHT = 0.8  # for pairs under `protein_structure`
_FAMILY_GAP_WEIGHT = 0.3
_TOLERANCE = 1e-3  # nats: a twentieth of a standard error


@dataclasses.dataclass(frozen=True, kw_only=True)
class AlignOptions(PairOptions):
    """As for `msa.align`. None leaves the choice open; for `priors` it gives weak ones."""

    rounds: int | None = None
    start: AlignmentLike | None = None
    tied: Mapping[str, str] | None = None
    priors: Mapping[str, Prior] | None = None
    permanent_insertions: bool | None = None
    max_distance: float | None = None
    decode: Decode = "mea"
    gap_weight: float | None = None
    cubic: bool = False
    regions: Sequence[Sequence[Region]] | None = None  # of known class, for each sequence

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) != getattr(AlignOptions(), name)]

    def style(self, usual: Style) -> Style:
        names = [field.name for field in dataclasses.fields(Style)]
        return dataclasses.replace(usual, **{name: getattr(self, name) for name in self.given(*names)})

    def annotated(self, model: AnyModel, sequences: Sequences) -> Sequences:
        return sequences if self.regions is None else annotate(model, sequences, self.regions)


def _pair(choice: ModelChoice, sequences: Sequences, names: Sequence[str], options: AlignOptions) -> Family:
    warn_unused(options.given("rounds", "permanent_insertions", "max_distance", "cubic"), "for a pair without a tree")
    trained = protein_structure() if sequences.alphabet == PROTEIN else None
    default = None if options.given("search", "conditional") else trained
    model, t, fixed, tied = choice.setting(sequences.alphabet, sequences.strings(), aligning=True, default=default)
    sequences = options.annotated(model, sequences)
    x, y = sequences[0], sequences[1]
    band = chosen_band(options.band, int(x.lengths), int(y.lengths), options.max_cells)
    check_band(model._layout(), bool(band))
    if not band and (trouble := surveyed(x, y).trouble):
        log.warning("%s", trouble)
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
    is_trained = trained is not None and model._class_names == trained.names and options.decode == "mea"
    style = options.style(Style(gap_weight=PROTEIN_GAP_WEIGHT if is_trained else GAP_WEIGHT))
    best = align(found.model, x, y, found.t, decode=style.decode, gap_weight=style.gap_weight, band=found.band)
    assert not isinstance(best, list) and best.confidence is not None
    tree = labelled(Tree(np.array([2, 2, NO_PARENT]), np.array([0.5, 0.5, 0]) * found.t, (*names, "")))
    return Family(
        alignment=dataclasses.replace(best, names=tuple(names)),
        tree=tree,
        model=found.model,
        fit=found,
        nodes={tree.names[-1]: Node(np.arange(best.num_columns), best.confidence, best.classes)},
        log_likelihood=np.nan,
        shortfall=0.0,
    )


def _default_family(sequences: Sequences, passes: Rounds, rounds: int, options: AlignOptions) -> Family:
    if options.regions is not None:
        raise InputError("classes belong to a StructureModel; give one as the `structure`")
    is_protein = sequences.alphabet == PROTEIN
    substitution = LG() if is_protein else HKY85(3.0, observed_frequencies(sequences.strings(), DNA))
    model = StructureModel((StructureClass("all", substitution, 0.012, 0.35, long_rate=0.004, long_ext=0.88),), 1.0)
    style = options.style(Style(permanent_insertions=True, gap_weight=_FAMILY_GAP_WEIGHT))
    warn_of_style(model, style)
    first = passes.run(model, style, Constraints(model._held(aligning=True)), min(rounds, 1), options.start)
    if rounds == 1:
        return first
    if is_protein and rates_vary(model._stand_in(), first.alignment, first.tree):
        model = protein_structure()
        style = options.style(Style(gap_weight=_FAMILY_GAP_WEIGHT))
    constraints = Constraints(model._held(aligning=True), options.tied, options.priors)
    return passes.run(model, style, constraints, rounds, first.alignment)


def align_as_chosen(
    choice: ModelChoice, sequences: Sequences, names: Sequence[str], tree: TreeLike | None, options: AlignOptions
) -> Family:
    """A pair is fitted and aligned as one, unless a tree or the model makes a family of it."""
    if len(names) == 2 and tree is None and options.start is None and not choice.scores_whole_alignments:
        return _pair(choice, sequences, names, options)
    if "t" in choice.values:
        raise InputError("a family's times are those of its `tree`; leave t out of `values`")
    warn_unused(options.given("band", "search", "conditional"), "for a family, or with a tree")
    rounds = ROUNDS if options.rounds is None else options.rounds
    if choice.is_empty:
        return _default_family(sequences, Rounds(sequences, names, tree), rounds, options)

    model, _, fixed, tied = choice.setting(sequences.alphabet, sequences.strings(), aligning=True)
    style = options.style(Style())
    warn_of_style(model, style)
    if rounds == 1 and choice.free:
        warn_unused(["free"], "in a single round, which fits nothing")
    priors = weak_priors(model, fixed) if options.priors is None and rounds > 1 else options.priors
    constraints = Constraints([name for name in fixed if name != "t"], tied, priors)
    return Rounds(options.annotated(model, sequences), names, tree).run(
        model, style, constraints, rounds, options.start
    )


class Options(TypedDict, total=False):
    rounds: int
    start: AlignmentLike | None
    tied: Mapping[str, str] | None
    priors: Mapping[str, Prior] | None
    permanent_insertions: bool
    max_distance: float
    decode: Decode
    gap_weight: float
    cubic: bool
    max_cells: float


def align_by_default(
    sequences: SequencesLike,
    names: Sequence[str] | None = None,
    tree: TreeLike | None = None,
    **options: Unpack[Options],
) -> Family:
    """Align two sequences or more exactly as `jaxalign align` does without flags. Runs on the host, in float64.

    A pair of proteins gets `protein_structure`, and a pair of DNA the cumulative model. In a family, sites start out
    alike, with short and long gaps and permanent insertions. If a first round shows that a protein's sites differ in
    their rates, as a structure's do, the rest use `protein_structure`.

    Args:
        sequences, names, tree: as for `align`. The alphabet of text is guessed, and any gaps are removed.
        **options: those of `align` but `fixed`, in place of the default's choices. `priors={}` turns the weak ones off.
    """
    encoded, names = as_family(sequences, names, None)
    if encoded.alphabet not in (DNA, PROTEIN):
        raise InputError(f"there is no default for {encoded.alphabet.name}; give msa.align a model")
    with jax.enable_x64(True):
        return align_as_chosen(ModelChoice(), encoded, names, tree, AlignOptions(**options))
