"""What a user may ask of an aligner, beside the model."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Self, TypedDict

from jaxalign._runtime._errors import InputError
from jaxalign.data._conversion import AlignmentLike, TreeLike
from jaxalign.dp._decoding import Decode
from jaxalign.estimation.pairs._for_aligning import PairOptions
from jaxalign.models._domains import Prior
from jaxalign.nn._head import Head
from jaxalign.nn._sources import Embeddings, LanguageModelLike
from jaxalign.pairwise._align import GAP_WEIGHT, check_decoding
from jaxalign.pairwise._classes import Region

# The options that only merging by likelihood has.
LIKELIHOOD_OPTIONS = ("permanent_insertions", "max_distance", "decode")


class DefaultOptions(TypedDict, total=False):
    """The keywords of `align_by_default`."""

    rounds: int
    start: AlignmentLike
    tied: Mapping[str, str]
    priors: Mapping[str, Prior]
    permanent_insertions: bool
    max_distance: float
    decode: Decode
    gap_weight: float
    cubic: bool
    adjust_direction: bool
    max_cells: float
    coding: bool
    genetic_code: int
    language_model: LanguageModelLike | None
    embeddings: Embeddings | None
    head: Head | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class AlignmentOptions(PairOptions):
    """As for `msa.align` and `msa.align_by_default`. None leaves the choice open.

    Attributes:
        regions: for each sequence, the stretches whose class is known.
        reports_estimates: whether the caller wants the parameters fitted even if the alignment has no use for them.
    """

    tree: TreeLike | None = None
    rounds: int | None = None
    start: AlignmentLike | None = None
    fixed: Collection[str] = ()
    tied: Mapping[str, str] | None = None
    priors: Mapping[str, Prior] | None = None
    permanent_insertions: bool | None = None
    max_distance: float | None = None
    decode: Decode = "mea"
    gap_weight: float | None = None
    cubic: bool = False
    regions: Sequence[Sequence[Region]] | None = None
    coding: bool = False
    genetic_code: int = 1
    adjust_direction: bool = True
    language_model: LanguageModelLike | None = None
    embeddings: Embeddings | None = None
    head: Head | None = None
    reports_estimates: bool = True

    def __post_init__(self) -> None:
        check_decoding(self.decode, self.gap_weight_or(GAP_WEIGHT))
        if self.max_distance is not None and not self.max_distance > 0:
            raise InputError("`max_distance` must be positive")
        if self.rounds is not None and self.rounds < 1:
            raise InputError("`rounds` must be positive")

    def given(self, *names: str) -> list[str]:
        """Those of these options that the user has not left at their defaults."""
        defaults = {name: getattr(AlignmentOptions, name) for name in names}
        return [
            name
            for name, default in defaults.items()
            if (getattr(self, name) is not None if default is None else getattr(self, name) != default)
        ]

    def gap_weight_or(self, usual: float) -> float:
        return usual if self.gap_weight is None else self.gap_weight

    def with_defaults(self, **values: object) -> Self:
        """With these values for the options that are still open."""
        still_open = {name: value for name, value in values.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **still_open)  # type: ignore[arg-type]
