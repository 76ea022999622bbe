"""The method by which a family is aligned: the default's, which measures best, or that of a model alone."""

import dataclasses
import functools

import jax
import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import warn_unused
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._sequences import Sequences
from jaxalign.estimation._choice import observed_frequencies
from jaxalign.models._coordinates import check_names
from jaxalign.models._model import AnyModel, Model
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.structures._structure import StructureClass, StructureModel
from jaxalign.models.substitution._empirical import LG
from jaxalign.models.substitution._substitution import HKY85, GammaRates, SubstitutionModel
from jaxalign.models.substitution._whole_codons import CODONS, WholeCodons
from jaxalign.msa._members import Members
from jaxalign.msa._method import Method
from jaxalign.msa._options import LIKELIHOOD_OPTIONS, AlignmentOptions
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._pair_hmm import PairHmm, PairHmmEvidence, hmm_of_proteins
from jaxalign.msa.merging._rounds import merger_for
from jaxalign.msa.merging._sites import Sites
from jaxalign.pairwise._arguments import checked

_MOST_COUNTED = 200  # sequences, for the frequencies of the letters


def _plain_substitution(sequences: Sequences, genetic_code: int) -> SubstitutionModel:
    if sequences.alphabet == PROTEIN:
        return LG()
    some = sequences[:: len(sequences.lengths) // _MOST_COUNTED + 1]
    freqs = observed_frequencies(some.strings(), sequences.alphabet)
    if sequences.alphabet == CODONS:
        return WholeCodons(freqs=freqs, code=genetic_code)
    return HKY85(TUNED.kappa, freqs)


def _merging_model(substitution: SubstitutionModel, indel_scale: float = 1.0) -> StructureModel:
    """With short and long gaps, and free ends."""
    long_rate, long_ext = TUNED.long_gaps
    gaps = StructureClass("all", substitution, *TUNED.short_gaps, long_rate=long_rate, long_ext=long_ext)
    return StructureModel((gaps,), indel_scale, "free", TUNED.overhang)


def pair_evidence(members: Members, max_cells: float, genetic_code: int = 1) -> PairHmmEvidence:
    """For the first comparisons, before anything is fitted."""
    if members.alphabet == PROTEIN:
        return PairHmmEvidence(hmm_of_proteins(jax.enable_x64.value), max_cells, members)
    substitution = _plain_substitution(members.sequences, genetic_code)
    scale = TUNED.indel_scale_of_dna if members.alphabet == DNA else 1.0
    return PairHmmEvidence(PairHmm.of(_merging_model(substitution, scale)), max_cells, members)


def _suited(method: Method, substitution: SubstitutionModel, sites: Sites) -> Method:
    """The more the sites prefer some amino acids, which the model lacks, the more the pairs' evidence weighs."""
    options = method.options
    share = float(np.interp(sites.preference, TUNED.preferences, TUNED.evidence_shares))
    if options.given(*LIKELIHOOD_OPTIONS):
        share = min(share, 0.5)  # By evidence alone, those options would do nothing.
    if sites.shape < TUNED.largest_shape and share < 1:
        substitution = GammaRates(substitution, sites.shape, categories=TUNED.gamma_categories)
    model = _merging_model(substitution)
    options = options.with_defaults(
        permanent_insertions=share < 0.5, gap_weight=TUNED.likelihood_gap_weight * (1 - share)
    )
    return dataclasses.replace(
        method,
        model=model,
        options=dataclasses.replace(options, fixed=model._held(aligning=True)),
        evidence_share=share,
        distance_model=Model(RS07(0.01, 0.5), substitution),
    )


def default_method(sequences: Sequences, options: AlignmentOptions) -> Method:
    if options.regions is not None:
        raise InputError("classes belong to a StructureModel; give one as the `structure`")
    warn_unused(options.given("cubic"), "under this model")
    if options.given("tied", "priors") and options.priors != {}:
        options = dataclasses.replace(options, reports_estimates=True)
    substitution = _plain_substitution(sequences, options.genetic_code)
    evidence = functools.partial(pair_evidence, max_cells=options.max_cells, genetic_code=options.genetic_code)
    method = Method(model=_merging_model(substitution), options=options, evidence=evidence, evidence_share=1.0)
    return dataclasses.replace(method, suited_to=functools.partial(_suited, method, substitution))


def method_of_model(model: AnyModel, sequences: Sequences, options: AlignmentOptions) -> Method:
    warn_unused(options.given(*merger_for(model).unused), "under this model")
    checked(model, sequences, sequences, 0.0)
    check_names(model, [*options.fixed, *(options.priors or ())])
    return Method(model=model, options=options)
