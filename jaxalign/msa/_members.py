"""The sequences of a family, with their residues numbered one row after another."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences
from jaxalign.msa._columns import Columns, Residues, Rows, present_of
from jaxalign.msa.evidence._words import Words


class Members:
    """
    Attributes:
        starts: the number of each row's first residue, and last the number of all residues.
        owners: the row of each residue.
        symbols: of each residue.
    """

    def __init__(self, sequences: Sequences, names: Sequence[str]) -> None:
        self.sequences = sequences
        self.names = tuple(names)
        self.alphabet = sequences.alphabet
        self.lengths: Rows = np.asarray(sequences.lengths, int)
        self.starts = appended(0, self.lengths.cumsum())
        self.owners = np.repeat(np.arange(len(self.lengths), dtype=np.int32), self.lengths)
        is_real = np.arange(sequences.letters.shape[1])[None] < self.lengths[:, None]
        self.symbols = self.alphabet._symbols[sequences.letters[is_real]].astype(np.int16)

    def __len__(self) -> int:
        return len(self.lengths)

    @functools.cached_property
    def words(self) -> Words:
        return Words(self.sequences)

    @functools.cached_property
    def is_known(self) -> Bool[np.ndarray, " residues"]:
        """False for N or X, which say nothing of the letter."""
        return ~np.asarray(self.alphabet._membership.all(1))[self.symbols]

    @functools.cached_property
    def are_unknown(self) -> Bool[np.ndarray, " rows"]:
        """The rows that have residues, but no known one."""
        return (np.bincount(self.owners, self.is_known, len(self)) == 0) & (self.lengths > 0)

    def subset(self, rows: Rows) -> "Members":
        return Members(self.sequences[rows], [self.names[row] for row in rows])

    def residues_of(self, rows: Rows | int) -> Residues:
        rows = np.atleast_1d(rows)
        lengths = self.lengths[rows]
        return np.repeat(self.starts[rows] - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())

    def symbol_rows(self, columns: Columns) -> Int[np.ndarray, "rows columns"]:
        """The symbols of an alignment, with -1 for a gap."""
        symbols = np.full((len(self), columns.max(initial=-1) + 1), -1, np.int16)
        symbols[self.owners, columns] = self.symbols
        return symbols

    def alignment(self, columns: Columns) -> Alignment:
        present = present_of(columns, self.lengths)
        return from_present(self.sequences.strings(), present, self.names, width=self.alphabet._width)

    def columns_in(self, alignment: Alignment) -> Columns:
        """For an alignment of these sequences, or of the first of them."""
        return np.nonzero(alignment.present.reshape(len(alignment.rows), -1, self.alphabet._width).any(2))[1]


class Copies(NamedTuple):
    """Identical sequences are aligned only once.

    Attributes:
        originals: the first row of each set of identical sequences.
        original_of: for each row, the place of its own in `originals`.
    """

    originals: Rows
    original_of: Rows

    @classmethod
    def among(cls, members: Members, apart: int = 0) -> "Copies":
        """The first `apart` rows all count as originals."""
        weights = members.sequences.weights
        known: dict[bytes, int] = {}
        firsts = []
        for row, length in enumerate(members.lengths.tolist()):
            start = members.starts[row]
            own = members.symbols[start : start + length] if weights is None else weights[row, :length]
            first = known.setdefault(np.asarray(own).tobytes(), row)
            firsts.append(row if row < apart else first)
        return cls(*np.unique(firsts, return_inverse=True))
