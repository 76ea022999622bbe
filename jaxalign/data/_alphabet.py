"""The letters of DNA and of proteins, and the codes that stand for several of them."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Bool, Int, UInt8

from jaxalign._runtime._errors import InputError

GAPS = "-.~"
FOREIGN = -1
_MOST_CODES = 254  # each is held in a byte, and two bytes are kept for what is foreign


@dataclasses.dataclass(frozen=True, repr=False)
class Alphabet:
    """A set of states, each with a letter. Case matters only if two letters or codes differ in nothing else.

    Attributes:
        name: what messages call it.
        letters: one for each state, in the order of a substitution model's matrices. A str of single characters, or
            a list of words of one length, such as codons. Each word then takes that many columns of an `Alignment`.
        ambiguous: pairs of a code and the letters that it stands for.
    """

    name: str
    letters: Sequence[str]
    ambiguous: tuple[tuple[str, Sequence[str]], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "letters", _frozen(self.letters))
        pairs = self.ambiguous.items() if isinstance(self.ambiguous, dict) else self.ambiguous
        object.__setattr__(self, "ambiguous", tuple((code, _frozen(letters)) for code, letters in pairs))
        if fault := self._fault():
            raise InputError(f"the alphabet {self.name!r} {fault}")

    def _fault(self) -> str | None:
        if len(self.letters) < 2 or len(self._codes) > _MOST_CODES:
            return f"needs two letters or more, and at most {_MOST_CODES} letters and codes"
        if any(len(code) != self._width or not code for code in self._codes):
            return "has letters or codes of different lengths; give them all one length"
        for character in "".join(self._codes):
            if character in GAPS or character.isspace() or not character.isprintable() or ord(character) >= 255:
                return f"cannot hold {character!r}; use visible Latin-1 characters other than the gaps {GAPS}"
        code, count = collections.Counter(self._codes).most_common(1)[0]
        if count > 1:
            return f"has {code!r} twice; remove one"
        for code, letters in self.ambiguous:
            if not letters or not {*letters} <= {*self.letters}:
                return f"has the code {code!r} for {letters!r}; a code must stand for some of its letters"
        return None

    def __repr__(self) -> str:
        return f"Alphabet({self.name!r})"

    @property
    def _width(self) -> int:
        """The number of characters in a letter."""
        return len(self.letters[0])

    @functools.cached_property
    def _codes(self) -> list[str]:
        """The plain letters, and then the ambiguous ones."""
        return [*self.letters, *(code for code, _ in self.ambiguous)]

    @functools.cached_property
    def _is_case_sensitive(self) -> bool:
        return len({code.lower() for code in self._codes}) < len(self._codes)

    @functools.cached_property
    def _meanings(self) -> list[frozenset[str]]:
        """The letters that each of `_codes` stands for."""
        return [frozenset([letter]) for letter in self.letters] + [frozenset(some) for _, some in self.ambiguous]

    @functools.cached_property
    def _sets(self) -> list[frozenset[str]]:
        """What each symbol stands for. Codes that mean the same share a symbol."""
        return list(dict.fromkeys(self._meanings))

    @functools.cached_property
    def _membership(self) -> Bool[np.ndarray, "symbols states"]:
        return np.array([[letter in letters for letter in self.letters] for letters in self._sets])

    @functools.cached_property
    def _symbols(self) -> Int[np.ndarray, "256"]:
        """The symbol of each byte, or `FOREIGN`."""
        table = np.full(256, FOREIGN, np.int32)
        for code, meaning in zip(self._codes, self._meanings):
            for spelling in (code,) if self._is_case_sensitive else (code, code.upper(), code.lower()):
                if len(spelling) == self._width:
                    table[self._bytes_in(spelling)] = self._sets.index(meaning)
        table[[0, 255]] = FOREIGN
        return table

    @functools.cached_property
    def _symbol_bytes(self) -> UInt8[np.ndarray, " symbols"]:
        """A byte for each symbol. The plain letters come first."""
        return self._bytes_in("".join(self._codes[self._meanings.index(letters)] for letters in self._sets))

    @functools.cached_property
    def _word_bytes(self) -> dict[str, int]:
        return {code if self._is_case_sensitive else code.lower(): k for k, code in enumerate(self._codes, 1)}

    def _bytes_in(self, text: str) -> UInt8[np.ndarray, " length"]:
        """One byte for each letter: the character itself, or the number of a word."""
        if self._width == 1:
            return as_bytes(text)
        text = text if self._is_case_sensitive else text.lower()
        words = (text[start : start + self._width] for start in range(0, len(text), self._width))
        return np.array([self._word_bytes.get(word, 0) for word in words], np.uint8)

    def _symbols_in(self, text: str) -> Int[np.ndarray, " length"]:
        return self._symbols[self._bytes_in(text)]

    def _text_of(self, letters: UInt8[np.ndarray, " length"]) -> str:
        """The inverse of `_bytes_in`."""
        if self._width == 1:
            return letters.tobytes().decode("latin-1")
        return "".join(self._codes[number - 1] for number in letters.tolist())

    def _spelled(self, states: Int[np.ndarray, " length"]) -> str:
        return self._text_of(self._symbol_bytes[states])


def _frozen(letters: Iterable[str]) -> Sequence[str]:
    words = tuple(letters)
    if not all(isinstance(word, str) for word in words):
        raise InputError("an alphabet's letters must be a str, or a list of them")
    return "".join(words) if all(len(word) == 1 for word in words) else words


def _ambiguity(text: str) -> tuple[tuple[str, str], ...]:
    return tuple((entry[0], entry[2:]) for entry in text.split())


DNA = Alphabet(
    "dna", "ACGT", _ambiguity("U=T R=AG Y=CT S=CG W=AT K=GT M=AC B=CGT D=AGT H=ACT V=ACG N=ACGT X=ACGT ?=ACGT")
)

_AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
PROTEIN = Alphabet(
    "protein", _AMINO_ACIDS, (*_ambiguity("B=ND Z=QE J=IL U=C O=K"), *((code, _AMINO_ACIDS) for code in "X?*"))
)


def as_bytes(text: str) -> Int[np.ndarray, " length"]:
    """One byte for each character. Those beyond Latin-1 become a byte that no alphabet has."""
    if text.isascii():
        return np.frombuffer(text.encode(), np.uint8)
    return np.minimum(np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32), 255).astype(np.uint8)


def without_gaps(row: str) -> str:
    return row.replace("-", "").replace(".", "").replace("~", "")


def without_closing_stop(protein: str) -> str:
    """Gene finders end a protein with `*`, which is no residue."""
    return protein.rstrip("*")


def as_typed(alphabet: Alphabet, sequences: Iterable[str]) -> Alphabet:
    """The alphabet in which to spell the ancestors of these sequences. For RNA it has U in place of T."""
    text = "".join(sequences).upper()
    if {*"".join(alphabet.letters)} != {*DNA.letters} or text.count("U") <= text.count("T"):
        return alphabet
    swap = str.maketrans("TU", "UT")
    letters = [letter.translate(swap) for letter in alphabet.letters]
    codes = tuple((code.translate(swap), [own.translate(swap) for own in some]) for code, some in alphabet.ambiguous)
    return Alphabet(alphabet.name.replace("dna", "rna"), letters, codes)


def guess_alphabet(sequences: Iterable[str]) -> Alphabet:
    """DNA if nucleotides and their codes make up nearly all of the sequences, else PROTEIN."""
    counts = sum((np.bincount(as_bytes(s), minlength=256) for s in sequences), np.zeros(256, int))

    def count(letters: str) -> int:
        return int(counts[[*{*letters.encode(), *letters.lower().encode()}]].sum())

    plain, codes, protein_only = count("ACGTU"), count("RYSWKMBDHV"), count("EFIJLOPQZ")
    # A stray letter in a long run of DNA is a mistake to report, not a protein.
    is_dna = protein_only <= 0.01 * plain and codes <= plain / 2
    return DNA if is_dna else PROTEIN


def common_alphabet(groups: Sequence[tuple[str, Sequence[str]]]) -> Alphabet:
    """Of named groups. A short peptide can pass for DNA, but a long stretch of it among proteins is a mistake."""
    guesses = [guess_alphabet(sequences) for _, sequences in groups]
    if PROTEIN not in guesses:
        return DNA
    for (name, sequences), guess in zip(groups, guesses):
        if guess == DNA and sum(map(len, sequences)) > 40:
            other = groups[guesses.index(PROTEIN)][0]
            raise InputError(f"{name} looks like dna, but {other} like protein; fit them apart, or pass `alphabet`")
    return PROTEIN
