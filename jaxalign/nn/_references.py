"""Reference alignments, as examples to train on.

Two residues are a core match if a column holds them both in upper case. The loss is minus the log of the probability
that all core matches are made. Other residues may do as they like, since a reference says nothing certain about them.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.nn._head import letters_of

Marks = Bool[np.ndarray, " length"]


def core_cells(reference: Alignment) -> Bool[np.ndarray, "rows columns"]:
    """A reference that is all in lower case is all core."""
    is_upper = np.array([[letter.isupper() for letter in row] for row in reference.rows], bool)
    return is_upper if is_upper.any() else reference.present


def rows_with_matches(reference: Alignment) -> Int[np.ndarray, " rows"]:
    is_core = core_cells(reference)
    rows = np.flatnonzero((is_core & (is_core.sum(0) > 1)[None]).any(1))
    if len(rows) < 2:
        raise InputError("a reference must align some residues in upper case, but this one does not; leave it out")
    return rows


def core_residues(present: Bool[np.ndarray, "2 columns"], is_core: Bool[np.ndarray, "2 columns"]) -> list[Marks]:
    """Of each of two rows. The k-th of one is matched with the k-th of the other."""
    in_both = is_core[0] & is_core[1]
    return [in_both[own] for own in present]


class Example(NamedTuple):
    """Some rows of a reference, with the vectors of their residues."""

    present: Bool[np.ndarray, "rows columns"]
    is_core: Bool[np.ndarray, "rows columns"]
    letters: list[Int[np.ndarray, " length"]]
    vectors: list[Float[np.ndarray, "length width"]]

    @classmethod
    def of(cls, reference: Alignment, rows: list[int], vectors: list[np.ndarray]) -> "Example":
        letters = [letters_of(reference.sequences[row]) for row in rows]
        return cls(reference.present[rows], core_cells(reference)[rows], letters, vectors)

    def part(self, rng: np.random.Generator, rows: int, length: int) -> "Example":
        """Random rows, in a window of columns that leaves each at most this length and holds some of the core."""
        chosen = rng.permutation(len(self.present))[:rows]
        present, is_core = self.present[chosen], self.is_core[chosen]
        passed = np.pad(present.cumsum(1), [(0, 0), (1, 0)])
        middle = rng.choice(np.flatnonzero(is_core.sum(0) >= min(is_core.sum(0).max(), 2)))
        start = np.argmax((passed[:, middle, None] - passed).max(0) <= length // 2)
        stop = np.flatnonzero((passed - passed[:, start, None]).max(0) <= length)[-1]
        start = np.argmax((passed[:, stop, None] - passed).max(0) <= length)
        spans = [(row, slice(own[start], own[stop])) for row, own in zip(chosen, passed)]
        letters, vectors = ([arrays[row][span] for row, span in spans] for arrays in (self.letters, self.vectors))
        return Example(present[:, start:stop], is_core[:, start:stop], letters, vectors)

    def pairs(self) -> list[tuple[int, int, list[Marks]]]:
        """Those that have a core match, with their `core_residues`."""
        found = []
        for first, second in itertools.combinations(range(len(self.present)), 2):
            marks = core_residues(self.present[[first, second]], self.is_core[[first, second]])
            if marks[0].any():
                found.append((first, second, marks))
        return found
