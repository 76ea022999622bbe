"""The letters of DNA and of proteins, and the codes that stand for several of them."""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Int

GAPS = "-.~"
FOREIGN = -1


@dataclasses.dataclass(frozen=True, repr=False)
class Alphabet:
    """A set of states, each with a letter. Case never matters.

    Attributes:
        name: what messages call it.
        letters: one for each state, in the order of a substitution model's matrices.
        ambiguous: pairs of a code and the letters that it stands for.
    """

    name: str
    letters: str
    ambiguous: tuple[tuple[str, str], ...] = ()

    def __repr__(self) -> str:
        return f"Alphabet({self.name!r})"

    @functools.cached_property
    def _sets(self) -> list[str]:
        """What each symbol stands for. The plain letters come first."""
        return list(dict.fromkeys([*self.letters, *(letters for _, letters in self.ambiguous)]))

    @functools.cached_property
    def _membership(self) -> Bool[np.ndarray, "symbols states"]:
        return np.array([[letter in letters for letter in self.letters] for letters in self._sets])

    @functools.cached_property
    def _symbols(self) -> Int[np.ndarray, "256"]:
        """The symbol of each byte, or `FOREIGN`."""
        table = np.full(256, FOREIGN, np.int32)
        for code, letters in [*zip(self.letters, self.letters), *self.ambiguous]:
            table[[ord(code.upper()), ord(code.lower())]] = self._sets.index(letters)
        return table


def _codes(text: str) -> tuple[tuple[str, str], ...]:
    return tuple((entry[0], entry[2:]) for entry in text.split())


DNA = Alphabet("dna", "ACGT", _codes("U=T R=AG Y=CT S=CG W=AT K=GT M=AC B=CGT D=AGT H=ACT V=ACG N=ACGT X=ACGT ?=ACGT"))

_AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
PROTEIN = Alphabet("protein", _AMINO_ACIDS, (*_codes("B=ND Z=QE J=IL U=C O=K"), *((c, _AMINO_ACIDS) for c in "X?*")))


def as_bytes(text: str) -> Int[np.ndarray, " length"]:
    """One byte for each character. Those beyond Latin-1 become a byte that no alphabet has."""
    if text.isascii():
        return np.frombuffer(text.encode(), np.uint8)
    return np.minimum(np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32), 255).astype(np.uint8)


def without_gaps(row: str) -> str:
    return row.translate(dict.fromkeys(map(ord, GAPS)))


def guess_alphabet(sequences: Iterable[str]) -> Alphabet:
    """DNA if nucleotides and their codes make up nearly all of the sequences, else PROTEIN."""
    counts = sum((np.bincount(as_bytes(s), minlength=256) for s in sequences), np.zeros(256, int))

    def count(letters: str) -> int:
        return int(counts[[*{*letters.encode(), *letters.lower().encode()}]].sum())

    plain, codes, protein_only = count("ACGTU"), count("RYSWKMBDHV"), count("EFIJLOPQZ")
    # A stray letter in a long run of DNA is a mistake to report, not a protein.
    is_dna = protein_only <= 0.01 * plain and codes <= plain / 2
    return DNA if is_dna else PROTEIN
