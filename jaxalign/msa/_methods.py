"""The method by which a family is aligned: the default's, which measures best, or that of a model alone."""

import dataclasses
import functools

import jax

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import warn_unused
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._sequences import Sequences
from jaxalign.estimation._choice import observed_frequencies
from jaxalign.models._coordinates import check_names
from jaxalign.models._model import AnyModel
from jaxalign.models.substitution._empirical import LG
from jaxalign.models.substitution._substitution import HKY85, SubstitutionModel
from jaxalign.models.substitution._whole_codons import CODONS, WholeCodons
from jaxalign.msa._members import Members
from jaxalign.msa._method import Method, merging_model
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa.evidence._pair_hmm import PairHmm, PairHmmEvidence, hmm_of_proteins
from jaxalign.msa.merging._rounds import merger_for
from jaxalign.pairwise._arguments import checked

_KAPPA = 3.0
_INDEL_SCALE_OF_DNA = 3.0  # DNA has more indels for each substitution than a protein has.
_MOST_COUNTED = 200  # sequences, for the frequencies of the letters


def _plain_substitution(sequences: Sequences, genetic_code: int) -> SubstitutionModel:
    if sequences.alphabet == PROTEIN:
        return LG()
    some = sequences[:: len(sequences.lengths) // _MOST_COUNTED + 1]
    freqs = observed_frequencies(some.strings(), sequences.alphabet)
    if sequences.alphabet == CODONS:
        return WholeCodons(freqs=freqs, code=genetic_code)
    return HKY85(_KAPPA, freqs)


def pair_evidence(members: Members, max_cells: float, genetic_code: int = 1) -> PairHmmEvidence:
    """For the first comparisons, before anything is fitted."""
    if members.alphabet == PROTEIN:
        return PairHmmEvidence(hmm_of_proteins(jax.enable_x64.value), max_cells, members)
    substitution = _plain_substitution(members.sequences, genetic_code)
    scale = _INDEL_SCALE_OF_DNA if members.alphabet == DNA else 1.0
    return PairHmmEvidence(PairHmm.of(merging_model(substitution, scale)), max_cells, members)


def default_method(sequences: Sequences, options: AlignmentOptions) -> Method:
    if options.regions is not None:
        raise InputError("classes belong to a StructureModel; give one as the `structure`")
    warn_unused(options.given("cubic"), "under this model")
    if options.given("tied", "priors") and options.priors != {}:
        options = dataclasses.replace(options, reports_estimates=True)
    substitution = _plain_substitution(sequences, options.genetic_code)
    evidence = functools.partial(pair_evidence, max_cells=options.max_cells, genetic_code=options.genetic_code)
    return Method(model=merging_model(substitution), options=options, evidence=evidence, evidence_share=1.0)


def method_of_model(model: AnyModel, sequences: Sequences, options: AlignmentOptions) -> Method:
    warn_unused(options.given(*merger_for(model).unused), "under this model")
    checked(model, sequences, sequences, 0.0)
    check_names(model, [*options.fixed, *(options.priors or ())])
    return Method(model=model, options=options)
