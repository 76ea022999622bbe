"""The arguments that tell one way of aligning a family from another."""

import dataclasses
from collections.abc import Callable

from jaxalign.models._model import AnyModel
from jaxalign.msa._genes import Genes
from jaxalign.msa._members import Members
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa.evidence._source import Evidence
from jaxalign.msa.merging._sites import Sites


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """
    Attributes:
        model: under which profiles are merged by likelihood.
        evidence: makes the source of the pairs' evidence. Without one the model alone aligns every row, so there is
            nothing to place or to tidy.
        evidence_share: the weight of that evidence in each merge, beside the model's own posterior.
        distance_model: for guide trees, if that is not `model`.
        suited_to: gives the method for the later rounds, once a first alignment has shown what the sites are like.
        genes: the sequences' reading frames, if they are aligned codon by codon.
        is_oriented: whether the sequences have been put on one strand, so that strands need not be judged again.
    """

    model: AnyModel
    options: AlignmentOptions
    evidence: Callable[[Members], Evidence] | None = None
    evidence_share: float = 0.0
    distance_model: AnyModel | None = None
    suited_to: "Callable[[Sites], Method] | None" = None
    genes: Genes | None = None
    is_oriented: bool = False
