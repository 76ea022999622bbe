"""The general indel process, which can be simulated but has no pair HMM."""

from typing import final

import equinox as eqx

from jaxalign.models._parameters import Number, parameter
from jaxalign.models.indel._indel import IndelProcess, Rates
from jaxalign.models.indel._lengths import LengthLaw, Zipf


@final
class GeneralIndel(IndelProcess):
    """Insertions start at `ins_rate` per link and deletions at `del_rate` per residue, with lengths of any law.

    This is the process of INDELible and of SPARTA. Deletions follow `lengths` too, unless `del_lengths` is given.

    Args:
        ins_rate: of insertions, for each link between two residues.
        del_rate: of deletions, for each residue.
        lengths: the law of an indel's length.
        del_lengths: another law for deletions, if they have one.
    """

    ins_rate: Number = parameter("rate")
    del_rate: Number = parameter("rate")
    lengths: LengthLaw = eqx.field()  # type: ignore[misc]
    del_lengths: LengthLaw | None = None

    def __check_init__(self) -> None:
        if not isinstance(self.lengths, LengthLaw) or not isinstance(self.del_lengths, LengthLaw | None):
            raise TypeError("the lengths need a law: Geometric, Zipf, NegativeBinomial or LengthTable")

    @classmethod
    def _typical(cls) -> "GeneralIndel":
        return cls._with_lengths(Zipf._typical())

    @classmethod
    def _with_lengths(cls, lengths: LengthLaw) -> "GeneralIndel":
        return cls(0.05, 0.05, lengths)

    def _rates(self) -> Rates:
        deleted = self.lengths if self.del_lengths is None else self.del_lengths
        return Rates.of(self.ins_rate, self.del_rate, self.lengths._lengths(), deleted._lengths())


def as_general(indel: object) -> GeneralIndel:
    if not isinstance(indel, GeneralIndel):
        raise TypeError(f"expected a GeneralIndel, not a {type(indel).__name__}")
    return indel
