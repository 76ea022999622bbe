"""The arguments that tell one way of aligning a family from another."""

import dataclasses
from collections.abc import Callable
from typing import cast

import numpy as np

from jaxalign.models._model import AnyModel, Model
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.structures._structure import StructureClass, StructureModel
from jaxalign.models.substitution._mixtures import GammaRates
from jaxalign.models.substitution._substitution import SubstitutionModel
from jaxalign.msa._members import Members
from jaxalign.msa._options import LIKELIHOOD_OPTIONS, AlignmentOptions
from jaxalign.msa._tuning import Tuning
from jaxalign.msa.evidence._source import Evidence
from jaxalign.msa.genes._frames import Genes
from jaxalign.msa.merging._sites import Sites

# A kind of gap has a rate and a probability of extension, before anything is fitted.
_SHORT_GAPS = (0.012, 0.35)
_LONG_GAPS = (0.004, 0.88)
_OVERHANG = 0.01  # the weight of a missing end


def merging_model(substitution: SubstitutionModel, indel_scale: float = 1.0) -> StructureModel:
    """The default's model has short and long gaps, and free ends."""
    gaps = StructureClass("all", substitution, *_SHORT_GAPS, long_rate=_LONG_GAPS[0], long_ext=_LONG_GAPS[1])
    return StructureModel((gaps,), indel_scale, "free", _OVERHANG)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """
    Attributes:
        model: under which profiles are merged by likelihood.
        evidence: makes the source of the pairs' evidence. Without one the model alone aligns every row, so there is
            nothing to place or to tidy.
        evidence_share: the weight of that evidence in each merge, beside the model's own posterior.
        distance_model: for guide trees, if that is not `model`.
        genes: the sequences' reading frames, if they are aligned codon by codon.
        is_oriented: whether the sequences have been put on one strand, so that strands need not be judged again.
    """

    model: AnyModel
    options: AlignmentOptions
    evidence: Callable[[Members], Evidence] | None = None
    evidence_share: float = 0.0
    distance_model: AnyModel | None = None
    genes: Genes | None = None
    is_oriented: bool = False
    tuning: Tuning = dataclasses.field(default_factory=Tuning)

    def for_sites(self, sites: Sites) -> "Method":
        """The default's method for its later rounds, once a first alignment has shown what the sites are like.

        The more the sites prefer some amino acids, which the model lacks, the more the pairs' evidence weighs.
        """
        options, tuning = self.options, self.tuning.merging
        substitution = cast(StructureModel, self.model).classes[0].substitution
        share = float(np.interp(sites.foldedness, (0, 1), (tuning.least_evidence, 1)))
        if options.given(*LIKELIHOOD_OPTIONS):
            share = min(share, 0.5)  # By evidence alone, those options would do nothing.
        if sites.shape < tuning.largest_shape and share < 1:
            substitution = GammaRates(substitution, sites.shape, categories=tuning.gamma_categories)
        model = merging_model(substitution)
        options = options.with_defaults(permanent_insertions=share < 0.5, gap_weight=tuning.gap_weight * (1 - share))
        return dataclasses.replace(
            self,
            model=model,
            options=dataclasses.replace(options, fixed=model._held(aligning=True)),
            evidence_share=share,
            distance_model=Model(RS07(0.01, 0.5), substitution),
        )
