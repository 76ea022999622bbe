"""A language model in the default's pipeline: whether it is used, and how much it counts."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._sequences import Sequences
from jaxalign.models.substitution._whole_codons import CODONS, amino_acids
from jaxalign.msa._columns import FRAGMENT_SHARE
from jaxalign.msa._members import Members
from jaxalign.msa._method import Method
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa.evidence._gathering import evidence_of_all
from jaxalign.msa.evidence._learned import Features, LearnedEvidence
from jaxalign.msa.evidence._source import Evidence
from jaxalign.msa.guide._joining import nearest_linkage
from jaxalign.msa.merging._along_tree import columns_of, merge_along
from jaxalign.msa.merging._by_evidence import EvidenceMerger
from jaxalign.msa.merging._sites import fit_sites
from jaxalign.nn._sources import Scorer

LEARNED_OPTIONS = ("language_model", "embeddings", "head")

_SHARE_OF_HEAD = 0.7  # The weight of its posteriors beside the pair HMM's, for a folded protein.
_ROWS_FOR_A_FOLD = 8  # So many rows are aligned first, to see whether the sites are those of one.
_FEWEST_ROWS_FOR_A_FOLD = 3  # A pair cannot show that, and is taken for one.
_GAP_WEIGHT_OF_LEARNED_PAIR = 0.5


def _proteins(members: Members, options: AlignmentOptions) -> list[str]:
    if members.alphabet == PROTEIN:
        return [sequence.upper() for sequence in members.sequences.strings()]
    letters = np.array([*amino_acids(options.genetic_code).replace("*", "X"), "X"])
    return ["".join(letters[members.symbols[members.residues_of(row)]]) for row in range(len(members))]


def _foldedness(members: Members, method: Method) -> float:
    """As in `Sites`, from a quick alignment of a few of the members."""
    assert method.evidence is not None
    whole = np.flatnonzero(members.lengths >= max(FRAGMENT_SHARE * np.median(members.lengths), 1))
    if len(whole) < _FEWEST_ROWS_FOR_A_FOLD:
        return 1
    some = members.subset(members.words.representatives(whole, _ROWS_FOR_A_FOLD))
    consistency = evidence_of_all(some, method.evidence(some), method.tuning.gathering)
    tree = nearest_linkage(consistency.unlikeness)
    columns = columns_of(
        tree, merge_along(EvidenceMerger(consistency, 0, consistency.table, method.tuning.merging), tree)
    )
    return fit_sites(method.model, consistency.table, some.symbol_rows(columns)).foldedness


def with_language_model(method: Method, sequences: Sequences, names: Sequence[str]) -> Method:
    """The method with a second source of evidence, if its options ask for one."""
    options, plain = method.options, method.evidence
    if not (asked := options.given(*LEARNED_OPTIONS)):
        return method
    if plain is None:
        raise InputError(f"`{asked[0]}` belongs to the default method; leave out the flags that name a model")
    whole = Members(method.genes.codons if method.genes else sequences, names)
    if whole.alphabet not in (PROTEIN, CODONS):
        raise InputError(
            f"`{asked[0]}` is for proteins, but these are {whole.alphabet.name}; for genes add `coding=True`"
        )
    scorer = Scorer.of(options.language_model, options.embeddings, options.head)
    as_given = dict(zip(whole.names, _proteins(whole, options)))
    for name, protein in as_given.items() if isinstance(options.embeddings, Mapping) else ():
        if protein:
            scorer.features(name, protein)  # so that a faulty array is refused, whether or not it comes to be used

    def evidence(members: Members) -> Evidence:
        share = _SHARE_OF_HEAD
        if options.head is None:  # Ours were trained on folded proteins, and know nothing of others.
            share *= _foldedness(members, method)
        if share == 0:
            log.info("the sites do not look like those of a folded protein, so the language model is not used")
            return plain(members)
        proteins = _proteins(members, options)

        def features_of(row: int) -> Features:
            """The members may have lost runs of X at their ends."""
            name = members.names[row]
            start = as_given[name].index(proteins[row])
            return scorer.features(name, as_given[name])[start : start + len(proteins[row])]

        return LearnedEvidence(
            plain(members),
            members,
            proteins,
            features_of,
            scorer.head._scoring,
            share=share,
            is_costly=scorer.is_costly,
        )

    if len(whole) == 2:
        options = options.with_defaults(gap_weight=_GAP_WEIGHT_OF_LEARNED_PAIR)
    return dataclasses.replace(method, evidence=evidence, options=options)
