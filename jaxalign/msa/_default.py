"""What `jaxalign align` does: the models and styles that measure best, for whatever the user leaves open."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack

import jax
import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alignment import without_empty_columns
from jaxalign.data._alphabet import DNA, PROTEIN, guess_alphabet
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike, as_alignment, as_family
from jaxalign.data._sequences import Sequences, encode
from jaxalign.data._tips import as_guide
from jaxalign.dp._decoding import Decode
from jaxalign.fit import Prior
from jaxalign.fit._choice import ModelChoice
from jaxalign.fit._for_aligning import weak_priors
from jaxalign.models.substitution._whole_codons import CODONS
from jaxalign.msa import _genes
from jaxalign.msa._any_size import add_to, align_any_size
from jaxalign.msa._core import Wishes
from jaxalign.msa._family import Family
from jaxalign.msa._merger import Constraints, Style
from jaxalign.msa._odd_ones import are_reversed, turned, warn_of
from jaxalign.msa._options import AlignOptions
from jaxalign.msa._pair import align_pair
from jaxalign.msa._rounds import ROUNDS, Rounds, warn_of_style
from jaxalign.pairwise._banding import MAX_CELLS

_LONGEST_PEPTIDE = 40  # that may pass for DNA


def _default_family(sequences: Sequences, names: Sequence[str], tree: TreeLike | None, options: AlignOptions) -> Family:
    if options.regions is not None:
        raise InputError("classes belong to a StructureModel; give one as the `structure`")
    warn_unused(options.given("cubic"), "under this model")
    options.style(Style())  # which checks them
    style = {
        name: getattr(options, name)
        for name in options.given("permanent_insertions", "max_distance", "decode", "gap_weight")
    }
    guide = None if tree is None else as_guide(tree, names)
    if guide and np.isnan(guide.lengths[:-1]).any():
        log.info("the tree lacks branch lengths, so they are estimated")
    start = None if options.start is None else as_alignment(options.start)
    if start and start.sequences != sequences.strings():
        raise InputError("`start` must be an alignment of these sequences, in their order")
    if options.rounds is not None and options.rounds < 1:
        raise InputError("`rounds` must be positive")
    wishes = Wishes(options.rounds or ROUNDS, style, Constraints((), options.tied, options.priors), guide)
    return align_any_size(sequences, names, wishes, start, options.max_cells, options.genetic_code)


def _family(
    choice: ModelChoice, sequences: Sequences, names: Sequence[str], tree: TreeLike | None, options: AlignOptions
) -> Family:
    if "t" in choice.values:
        raise InputError("a family's times are those of its `tree`; leave t out of `values`")
    warn_unused(options.given("band", "search", "conditional"), "for a family, or with a tree")
    if choice.is_empty:
        return _default_family(sequences, names, tree, options)
    warn_of(dict.fromkeys(np.flatnonzero(are_reversed(sequences)).tolist(), "reversed"), names)
    rounds = ROUNDS if options.rounds is None else options.rounds
    model, _, fixed, tied = choice.setting(sequences.alphabet, sequences.strings(), aligning=True)
    style = options.style(Style())
    warn_of_style(model, style)
    if rounds == 1 and choice.free:
        warn_unused(["free"], "in a single round, which fits nothing")
    priors = weak_priors(model, fixed) if options.priors is None and rounds > 1 else options.priors
    constraints = Constraints([name for name in fixed if name != "t"], tied, priors)
    passes = Rounds(options.annotated(model, sequences), names, tree)
    return passes.run(model, style, constraints, rounds, options.start)


def _coding_family(
    choice: ModelChoice, sequences: Sequences, names: Sequence[str], tree: TreeLike | None, options: AlignOptions
) -> Family:
    if sequences.alphabet != DNA:
        raise InputError(f"`coding=True` is for DNA, but these sequences are {sequences.alphabet.name}")
    if options.start is not None or options.regions is not None:
        raise InputError("`coding=True` takes no `start` and no `annotation`; leave one out")
    code = options.genetic_code
    is_reversed = are_reversed(sequences)
    warn_of(dict.fromkeys(np.flatnonzero(is_reversed).tolist(), "reversed"), names)
    starts = _genes.codon_starts(sequences, code, options.max_cells)
    short = _genes.report_frames(sequences, names, starts, code)
    family = _family(choice.for_codons(code), _genes.as_codons(sequences, starts), names, tree, options)
    return dataclasses.replace(_genes.in_bases(family, sequences, starts), short_codons=short)


def _implies_coding(choice: ModelChoice, sequences: Sequences, options: AlignOptions) -> bool:
    """A model of codon positions promises gaps between codons, which for whole genes `coding` keeps."""
    if choice.implied_alphabet == CODONS:
        return True
    is_open = choice.is_empty or choice.has_codon_positions
    if not is_open or not _genes.are_genes(sequences, options.genetic_code):
        return False
    if choice.is_empty:
        log.info("every sequence is an open reading frame; if they are genes, use `coding=True`")
        return False
    if (
        choice.values
        or choice.free
        or choice.params
        or options.given("regions", "start", "conditional", "band", "search")
    ):
        log.warning("with these options a gap may split a codon; for whole genes use `coding=True`")
        return False
    log.info("the sequences are whole genes, so they are aligned as with `coding=True`")
    return True


def align_as_chosen(
    choice: ModelChoice, sequences: Sequences, names: Sequence[str], tree: TreeLike | None, options: AlignOptions
) -> Family:
    """A pair is fitted and aligned as one, unless a tree or the model makes a family of it."""
    changed: tuple[str, ...] = ()
    if options.adjust_direction and sequences.alphabet != DNA:
        warn_unused(["adjust_direction"], "for proteins")
    elif options.adjust_direction:
        sequences, changed = turned(sequences, names)
    if len(names) == 1:
        log.info("there is only one sequence, so it comes back as it is")
        return align_any_size(sequences, names, Wishes(1, {}, Constraints()), None, options.max_cells, 1)
    if options.coding or _implies_coding(choice, sequences, options):
        family = _coding_family(choice, sequences, names, tree, options)
        if classes := choice.coding_classes(family.alignment.num_columns):
            family = dataclasses.replace(
                family, alignment=dataclasses.replace(family.alignment, classes=classes), nodes={}
            )
    elif len(names) == 2 and tree is None and options.start is None and not choice.scores_whole_alignments:
        warn_unused(options.given("genetic_code"), "without `coding=True`")
        family = align_pair(choice, sequences, names, options)
    else:
        warn_unused(options.given("genetic_code"), "without `coding=True`")
        family = _family(choice, sequences, names, tree, options)
    return dataclasses.replace(family, turned=changed)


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
    coding: bool
    genetic_code: int
    adjust_direction: bool


def align_by_default(
    sequences: SequencesLike,
    names: Sequence[str] | None = None,
    tree: TreeLike | None = None,
    **options: Unpack[Options],
) -> Family:
    """Align sequences exactly as `jaxalign align` does. Runs on the host, in float64.

    A pair of proteins gets `protein_structure`, and a pair of DNA the cumulative model. A family is aligned from the
    evidence of its pairs and by phylogeny-aware merging, which are weighed by a model fitted to it. Missing ends are
    not taken for indels.

    Args:
        sequences, names, tree: as for `align`. The alphabet of text is guessed, and any gaps are removed.
        **options: those of `align` but `fixed`, in place of the default's choices; `priors={}` turns the weak ones off.
            `coding=True` aligns genes codon by codon, under NCBI's table number `genetic_code`.
            `adjust_direction=True` turns the members that are on the other strand.

    Returns:
        A `Family`. Its alignment has a confidence for each residue.

    Raises:
        InputError: for a foreign letter, or a tree whose tips are not the names.

    Example:
        >>> print(ja.msa.align_by_default(["ACGTTGCAAGTC", "ACGTTGCAAGTC", "GTTGCAAG"]).alignment)
        ACGTTGCAAGTC
        ACGTTGCAAGTC
        --GTTGCAAG--
    """
    encoded, names = as_family(sequences, names, None, fewest=1)
    _check_alphabet(encoded)
    with jax.enable_x64(True):
        return align_as_chosen(ModelChoice(), encoded, names, tree, AlignOptions(**options))


def _check_alphabet(sequences: Sequences) -> None:
    if sequences.alphabet not in (DNA, PROTEIN):
        raise InputError(f"there is no default for {sequences.alphabet.name}; give msa.align a model")


def add(
    alignment: AlignmentLike,
    sequences: SequencesLike,
    names: Sequence[str] | None = None,
    *,
    adjust_direction: bool = False,
    max_cells: float = MAX_CELLS,
) -> Family:
    """Add sequences to an alignment, whose rows stay aligned as they were. Runs on the host.

    Args:
        alignment: of DNA or proteins.
        sequences, names: as for `align`, but one is enough. Those without names are numbered on from the rows.
        adjust_direction: turn the sequences that are on the other strand.
        max_cells: as for `find_band`.

    Returns:
        A `Family` with the alignment's rows first. The confidence of their residues is not known, and so NaN.

    Raises:
        InputError: if a name is already in the alignment, or the alignment has no residues.

    Example:
        >>> given = ja.Alignment(["ACGTTGCAAGTCCA", "ACGTTG--AGTCCA"])
        >>> ja.msa.add(given, ["GTTGCAAGTC"]).alignment.rows[2]
        '--GTTGCAAGTC--'
    """
    given = without_empty_columns(as_alignment(alignment))
    if not given.num_columns:
        raise InputError("the alignment has no residues; align the sequences instead")
    alphabet = getattr(sequences, "alphabet", None)
    alphabet = PROTEIN if guess_alphabet(given.rows) == PROTEIN else alphabet or DNA
    new, names = as_family(
        sequences if not isinstance(sequences, Sequences) else sequences.strings(),
        names,
        alphabet,
        fewest=1,
        first_number=len(given.rows) + 1,
    )
    if taken := sorted({*names} & {*given.names}):
        raise InputError(f"the alignment already has a row named {taken[0]!r}; rename one")
    if alphabet == PROTEIN and guess_alphabet(given.rows) == DNA and given.num_columns > _LONGEST_PEPTIDE:
        raise InputError("the alignment looks like dna, but the sequences like protein; check the files")
    all_names = (*given.names, *names)
    whole = encode([*given.sequences, *new.strings()], alphabet)
    _check_alphabet(whole)
    changed: tuple[str, ...] = ()
    if adjust_direction:
        whole, changed = turned(whole, all_names, len(given.rows))
    with jax.enable_x64(True):
        return dataclasses.replace(add_to(given, whole, all_names, max_cells), turned=changed)
