"""Aligning a family: under a model, by default, or by adding to an alignment."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, Unpack

import jax

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log, warn_unused
from jaxalign.data._alignment import Alignment, without_empty_columns
from jaxalign.data._alphabet import DNA, PROTEIN, guess_alphabet
from jaxalign.data._conversion import AlignmentLike, SequencesLike, TreeLike, as_alignment, as_family
from jaxalign.data._sequences import Sequences, encode
from jaxalign.data._tips import as_guide
from jaxalign.data._tree import Tree
from jaxalign.estimation._choice import ModelChoice
from jaxalign.estimation.pairs._for_aligning import weak_priors
from jaxalign.models._domains import Prior
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models.substitution._whole_codons import CODONS, is_of_codons
from jaxalign.msa._family import Family
from jaxalign.msa._learned import LEARNED_OPTIONS, with_language_model
from jaxalign.msa._members import Members
from jaxalign.msa._method import Method
from jaxalign.msa._methods import default_method, method_of_model, pair_evidence
from jaxalign.msa._options import AlignmentOptions, DefaultOptions
from jaxalign.msa._pair import align_pair
from jaxalign.msa._pipeline import align_family
from jaxalign.msa.genes._frames import Genes, are_genes, code_of_alignment
from jaxalign.msa.guide._trees import is_complete
from jaxalign.msa.screen._strands import are_antisense, are_reversed, on_one_strand, with_turned
from jaxalign.msa.screen._tree_units import in_substitutions
from jaxalign.nn._head import Head
from jaxalign.nn._sources import Embeddings, LanguageModelLike
from jaxalign.pairwise._banding import MAX_CELLS
from jaxalign.pairwise._classes import Region, annotate

_LONGEST_PEPTIDE = 40  # that may pass for DNA


def _given_tree(sequences: Sequences, names: Sequence[str], method: Method) -> Tree | None:
    """The user's tree, with the family's rows as its first nodes."""
    if method.options.tree is None:
        return None
    tree = as_guide(method.options.tree, names)
    if not is_complete(tree):
        log.info("the tree lacks branch lengths, so they are estimated")
    return in_substitutions(tree, sequences, 3 if method.genes else 1)


def _aligned(sequences: Sequences, names: Sequence[str], method: Method, existing: Alignment | None = None) -> Family:
    """The caller has turned the sequences, if the method's options ask for that."""
    method = with_language_model(method, sequences, names)
    method = dataclasses.replace(method, is_oriented=method.options.adjust_direction)
    return align_family(sequences, names, method, _given_tree(sequences, names, method), existing)


def _method(choice: ModelChoice, sequences: Sequences, options: AlignmentOptions) -> Method:
    choice.check_for_a_tree()
    warn_unused(options.given("band", "search", "conditional"), "for a family, or with a tree")
    if choice.is_empty:
        return default_method(sequences, options)
    model, _, fixed, tied = choice.fit_start(sequences.alphabet, sequences.strings(), aligning=True)
    if options.rounds != 1:
        options = options.with_defaults(priors=weak_priors(model, fixed))
    elif choice.free:
        warn_unused(["free"], "in a single round, which fits nothing")
    options = dataclasses.replace(options, fixed=[name for name in fixed if name != "t"], tied=tied)
    return method_of_model(model, sequences, options)


def _method_for_genes(
    choice: ModelChoice, members: Members, options: AlignmentOptions, existing: Alignment | None = None
) -> Method:
    if members.alphabet != DNA:
        raise InputError(f"`coding=True` is for DNA, but these sequences are {members.alphabet.name}")
    if options.start is not None or options.regions is not None:
        raise InputError("`coding=True` takes no `start` and no `annotation`; leave one out")
    choice, code = choice.for_codons(options.genetic_code), options.genetic_code
    genes = Genes(members, pair_evidence(members, options.max_cells), code, existing, choice.implied_alphabet or CODONS)
    return dataclasses.replace(_method(choice, genes.codons, options), genes=genes)


def _implies_coding(choice: ModelChoice, sequences: Sequences, options: AlignmentOptions) -> bool:
    """A model of codon positions promises gaps between codons, which for whole genes `coding` keeps."""
    if is_of_codons(choice.implied_alphabet):
        return True
    is_open = choice.is_empty or choice.has_codon_positions
    if not is_open or not are_genes(sequences, options.genetic_code):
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


def _oriented(
    sequences: Sequences, names: Sequence[str], options: AlignmentOptions, *, is_coding: bool = False
) -> tuple[Sequences, tuple[str, ...], AlignmentOptions]:
    """The sequences on one strand, the names of those that were turned, and the options that count along them."""
    if not options.adjust_direction or sequences.alphabet != DNA:
        return sequences, (), options
    flips = are_antisense(sequences) if is_coding else are_reversed(sequences)
    if flips.any() and options.start is not None and as_alignment(options.start).sequences == sequences.strings():
        log.info("the `start` has members on both strands, so it is not used")
        options = dataclasses.replace(options, start=None)
    if options.regions is not None and len(options.regions) == len(names):
        regions = [
            _mirrored(own, length) if flip else own
            for own, length, flip in zip(options.regions, sequences.lengths.tolist(), flips)
        ]
        options = dataclasses.replace(options, regions=regions)
    return *with_turned(sequences, names, flips), options


def _mirrored(regions: Sequence[Region], length: int) -> list[Region]:
    """One that lies outside the sequence stays as it was typed, for the error that names it."""
    return [
        (length - stop, length - start, name) if 0 <= start <= stop <= length else (start, stop, name)
        for start, stop, name in regions
    ]


def align_as_chosen(
    choice: ModelChoice, sequences: Sequences, names: Sequence[str], options: AlignmentOptions
) -> Family:
    """A pair is fitted and aligned as one, unless a tree or the model makes a family of it."""
    is_coding = options.coding or is_of_codons(choice.implied_alphabet)
    sequences, turned, options = _oriented(sequences, names, options, is_coding=is_coding)
    if len(names) == 1:
        log.info("there is only one sequence, so it comes back as it is")
        return _aligned(sequences, names, default_method(sequences, AlignmentOptions()))

    if options.coding or _implies_coding(choice, sequences, options):
        family = _aligned(sequences, names, _method_for_genes(choice, Members(sequences, names), options))
        if classes := choice.coding_classes(family.alignment.num_columns):
            alignment = dataclasses.replace(family.alignment, classes=classes)
            family = dataclasses.replace(family, alignment=alignment, nodes={})
        return dataclasses.replace(family, turned=turned)

    warn_unused(options.given("genetic_code"), "without `coding=True`")
    if len(names) == 2 and not options.given("tree", "start", *LEARNED_OPTIONS) and not choice.scores_whole_alignments:
        return dataclasses.replace(align_pair(choice, sequences, names, options), turned=turned)
    method = _method(choice, sequences, options)
    if options.regions is not None:
        sequences = annotate(method.model, sequences, options.regions)
    return dataclasses.replace(_aligned(sequences, names, method), turned=turned)


def align(
    model: AnyModel,
    sequences: SequencesLike,
    names: Sequence[str] | None = None,
    tree: TreeLike | None = None,
    *,
    rounds: int = 2,
    start: AlignmentLike | None = None,
    fixed: Collection[str] = (),
    tied: Mapping[str, str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    permanent_insertions: bool | None = None,
    max_distance: float | None = None,
    decode: Literal["mea", "viterbi"] = "mea",
    gap_weight: float | None = None,
    cubic: bool = False,
    adjust_direction: bool = True,
    max_cells: float = MAX_CELLS,
) -> Family:
    """Align a batch of sequences progressively: by maximum likelihood under `PIP`, else phylogeny-aware. Host.

    Args:
        model: with `PIP` or a finite indel model, or a `StructureModel`.
        fixed: the parameters that keep their values.
        max_cells: as for `find_band`.
        sequences: `Sequences`, what `io.read_sequences` gives, or a list or dict of str or of Biopython's records.
        names: by default the sequences' own, or else "1", "2", ...
        tree: the guide. Without one, or without its lengths, they are estimated.
        rounds: between two, the parameters that are not `fixed` and whatever the tree lacked are estimated again.
        start: an earlier alignment of these sequences, which takes the place of the first round.
        tied, priors: as for `fit.maximize`.
        permanent_insertions: never match a site again once it has been skipped, as with PRANK's +F.
        max_distance: treat two profiles as no further apart than this, which leaves doubtful regions unaligned.
        decode, gap_weight: as for pairs.
        cubic: under PIP, use the paper's three-dimensional DP, which finds the same optimum.
        adjust_direction: turn the DNA sequences that are on the other strand, with their labels and weights.

    Returns:
        A `Family`.

    Raises:
        InputError: if the model aligns pairs only, or the tree's tips are not the names.
    """
    check_model(model)
    options = AlignmentOptions(
        tree=tree,
        rounds=rounds,
        start=start,
        fixed=[fixed] if isinstance(fixed, str) else fixed,
        tied=tied,
        priors=priors,
        permanent_insertions=permanent_insertions,
        max_distance=max_distance,
        decode=decode,
        gap_weight=gap_weight,
        cubic=cubic,
        adjust_direction=adjust_direction,
        max_cells=max_cells,
    )
    encoded, names = as_family(sequences, names, model.alphabet)
    encoded, turned, options = _oriented(encoded, names, options)
    return dataclasses.replace(_aligned(encoded, names, method_of_model(model, encoded, options)), turned=turned)


def align_by_default(
    sequences: SequencesLike,
    names: Sequence[str] | None = None,
    tree: TreeLike | None = None,
    **options: Unpack[DefaultOptions],
) -> Family:
    """Align sequences exactly as `jaxalign align` does. Runs on the host, in float64.

    A pair of proteins gets `protein_structure`, and a pair of DNA the cumulative model. A family is aligned from the
    evidence of its pairs and by phylogeny-aware merging, which are weighed by a model fitted to it. Missing ends are
    not taken for indels.

    Args:
        sequences, names, tree: as for `align`. The alphabet of text is guessed, and any gaps are removed.
        **options: those of `align` but `fixed`, in place of the default's choices; `priors={}` turns the weak ones off.
            `coding=True` aligns genes codon by codon, under NCBI's table number `genetic_code`.
            `language_model` adds the evidence of a protein language model: its name, such as "esm2-35m", its folder,
            or what `nn.load_language_model` gives. `embeddings` are your own vectors instead, as for `nn.train`.
            `head` is what that function gave, and is needed for any vectors but those of the named models.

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
    if unknown := options.keys() - DefaultOptions.__annotations__.keys():
        raise TypeError(f"align_by_default has no option {unknown.pop()!r}")
    with jax.enable_x64(True):
        return align_as_chosen(ModelChoice(), encoded, names, AlignmentOptions(tree=tree, **options))


def _check_alphabet(sequences: Sequences) -> None:
    if sequences.alphabet not in (DNA, PROTEIN):
        raise InputError(f"there is no default for {sequences.alphabet.name}; give msa.align a model")


def add(
    alignment: AlignmentLike,
    sequences: SequencesLike,
    names: Sequence[str] | None = None,
    *,
    adjust_direction: bool = True,
    max_cells: float = MAX_CELLS,
    coding: bool = False,
    genetic_code: int = 1,
    language_model: LanguageModelLike | None = None,
    embeddings: Embeddings | None = None,
    head: Head | None = None,
) -> Family:
    """Add sequences to an alignment, whose rows stay aligned as they were. Runs on the host.

    Args:
        alignment: of DNA or proteins.
        sequences, names: as for `align`, but one is enough. Those without names are numbered on from the rows.
        adjust_direction: turn the sequences that are not on the alignment's strand.
        max_cells: as for `find_band`.
        coding, genetic_code: add genes codon by codon, under this table of NCBI's. That is done unasked if the
            alignment is plainly one of codons.
        language_model, embeddings, head: as for `align_by_default`. The old rows need embeddings too.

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
    turned: tuple[str, ...] = ()
    if adjust_direction:
        whole, turned = on_one_strand(whole, all_names, len(given.rows))
    if not coding and alphabet == DNA and (code := code_of_alignment(given, genetic_code)):
        log.info("the alignment is one of codons, so this is done as with `coding=True` and `genetic_code=%d`", code)
        coding, genetic_code = True, code
    options = AlignmentOptions(
        adjust_direction=adjust_direction,
        max_cells=max_cells,
        genetic_code=genetic_code,
        language_model=language_model,
        embeddings=embeddings,
        head=head,
    )
    with jax.enable_x64(True):
        if coding:
            method = _method_for_genes(ModelChoice(), Members(whole, all_names), options, given)
        else:
            warn_unused(options.given("genetic_code"), "without `coding=True`")
            method = default_method(whole, options)
        return dataclasses.replace(_aligned(whole, all_names, method, given), turned=turned)
