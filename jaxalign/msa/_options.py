"""What a user may ask of `jaxalign align`, beside the model."""

import dataclasses
from collections.abc import Mapping, Sequence

from jaxalign.data._conversion import AlignmentLike
from jaxalign.data._sequences import Sequences
from jaxalign.dp._decoding import Decode
from jaxalign.fit import Prior
from jaxalign.fit._many_pairs import PairOptions
from jaxalign.models._model import AnyModel
from jaxalign.msa._merger import Style
from jaxalign.pairwise._classes import Region, annotate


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
    coding: bool = False
    genetic_code: int = 1
    adjust_direction: bool = False

    def given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) != getattr(AlignOptions(), name)]

    def style(self, usual: Style) -> Style:
        names = [field.name for field in dataclasses.fields(Style)]
        return dataclasses.replace(usual, **{name: getattr(self, name) for name in self.given(*names)})

    def annotated(self, model: AnyModel, sequences: Sequences) -> Sequences:
        return sequences if self.regions is None else annotate(model, sequences, self.regions)
