"""Indel processes whose alignments form no finite Markov chain."""

from typing import final

import equinox as eqx

from jaxalign.models._indel import IndelProcess, Rates
from jaxalign.models._lengths import LengthLaw
from jaxalign.models._parameters import Number, parameter


@final
class GeneralIndel(IndelProcess):
    """Insertions start at `ins_rate` per link and deletions at `del_rate` per residue, with lengths of any law.

    This is the process of INDELible and of SPARTA. Deletions follow `lengths` too, unless `del_lengths` is given.
    """

    ins_rate: Number = parameter("rate")
    del_rate: Number = parameter("rate")
    lengths: LengthLaw = eqx.field()  # type: ignore[misc]
    del_lengths: LengthLaw | None = None

    def __check_init__(self) -> None:
        if not isinstance(self.lengths, LengthLaw) or not isinstance(self.del_lengths, LengthLaw | None):
            raise TypeError("the lengths need a law: Geometric, Zipf, NegativeBinomial or LengthTable")

    def _rates(self) -> Rates:
        deleted = self.lengths if self.del_lengths is None else self.del_lengths
        return Rates.of(self.ins_rate, self.del_rate, self.lengths._lengths(), deleted._lengths())


@final
class PIP(IndelProcess):
    """The Poisson indel process (Bouchard-Côté and Jordan 2013).

    Single residues are inserted at `ins_rate` in the whole sequence, whatever its length, and each is deleted at
    `del_rate`. The mean length is their ratio.
    """

    ins_rate: Number = parameter("intensity")
    del_rate: Number = parameter("intensity")
