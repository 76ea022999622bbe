"""How genes divide into codons, and the way from an alignment of their codons back to one of their bases."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._alphabet import DNA
from jaxalign.data._arrays import appended
from jaxalign.data._confidence import with_confidence

UNKNOWN_CODON = 64


def codons_at(bases: Int[np.ndarray, " length"]) -> Int[np.ndarray, " length"]:
    """The codon that begins at each base, by its number in alphabetical order."""
    padded = appended(bases, [4, 4])
    first, second, third = padded[:-2], padded[1:-1], padded[2:]
    return np.where((first < 4) & (second < 4) & (third < 4), 16 * first + 4 * second + third, UNKNOWN_CODON)


@dataclasses.dataclass(frozen=True, eq=False)
class ReadingFrames:
    """A codon is short if it is cut off at an end, or if the frame shifts there.

    Attributes:
        texts: the genes, as they were typed.
        starts: for each gene, the first base of each of its codons.
        offsets: for each gene, which of its codon's three columns each base takes.
    """

    texts: Sequence[str]
    starts: Sequence[Int[np.ndarray, " codons"]]
    offsets: Sequence[Int[np.ndarray, " bases"]]

    @classmethod
    def of(cls, texts: Sequence[str], starts: Sequence[Int[np.ndarray, " codons"]]) -> "ReadingFrames":
        """A short first codon is at the right of its columns, and any other at the left."""
        offsets = []
        for text, own in zip(texts, starts):
            sizes = np.diff(own, append=len(text))
            offsets.append(np.arange(len(text)) - own.repeat(sizes))
            if len(own) > 1:
                offsets[-1][: sizes[0]] += 3 - sizes[0]
        return cls(texts, starts, offsets)

    @classmethod
    def in_columns(cls, alignment: Alignment) -> "ReadingFrames":
        """Each three columns are a codon's."""
        codons, offsets = zip(*(np.divmod(np.flatnonzero(row), 3) for row in alignment.present))
        return cls(alignment.sequences, [np.flatnonzero(np.diff(own, prepend=-1)) for own in codons], offsets)

    def sizes(self, row: int) -> Int[np.ndarray, " codons"]:
        return np.diff(self.starts[row], append=len(self.texts[row]))

    def codons(self, row: int) -> Int[np.ndarray, " codons"]:
        """One that is short or ambiguous is unknown."""
        whole = codons_at(DNA._symbols_in(self.texts[row]))[self.starts[row]]
        return np.where(self.sizes(row) == 3, whole, UNKNOWN_CODON)

    def spelled(self, row: int) -> list[str]:
        """Each codon in capitals, and NNN for an unknown one."""
        words = [*(a + b + c for a in "ACGT" for b in "ACGT" for c in "ACGT"), "NNN"]
        return [words[codon] for codon in self.codons(row).tolist()]

    def in_bases(self, by_codon: Alignment, others: Sequence[str] = ()) -> Alignment:
        """From an alignment with one column for each codon. Rows beyond the genes' get the letters of `others`."""
        of_codons, genes = by_codon.present, range(len(self.texts))
        present = of_codons.repeat(3, 1)
        for row in genes:
            present[row] = False
            present[row, 3 * np.flatnonzero(of_codons[row]).repeat(self.sizes(row)) + self.offsets[row]] = True
        alignment = from_present([*self.texts, *others], present, by_codon.names)
        if (confidence := by_codon.residue_confidence) is None:
            return alignment
        return with_confidence(alignment, np.concatenate([confidence[row].repeat(self.sizes(row)) for row in genes]))
