"""Where two members of a screened family were both observed."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from jaxalign.data._sequences import Sequences
from jaxalign.estimation.pairs._distances import Rows
from jaxalign.msa.screen._joined_tree import overlap_enough
from jaxalign.msa.screen._screening import Screened
from jaxalign.trees._observation import KNOWN_MISSING, weights_of_gaps


class Overlaps:
    """From the family's first alignment.

    Attributes:
        are_enough: whether two members share enough known letters for a distance of their own.
    """

    def __init__(self, family: Screened) -> None:
        members, symbols = family.members, family.symbols
        self._sequences = members.sequences
        self._weights = weights_of_gaps(symbols >= 0, family.missing)
        self._is_real = np.arange(members.sequences.letters.shape[1])[None] < members.lengths[:, None]
        self._columns = np.zeros(self._is_real.shape, np.int32)
        self._columns[self._is_real] = np.nonzero(symbols >= 0)[1]

        self.are_enough = overlap_enough(members.alphabet, symbols)

    def shared_parts(self, first: Rows, second: Rows, *, cuts_every_end: bool = False) -> tuple[Sequences, Sequences]:
        """Each sequence of these pairs, without its residues in the columns that the other is known to be missing.

        An overhang of a few residues may be an indel. It does not move a time, and the kernel is faster on pairs that
        have the same x, so it stays unless `cuts_every_end` is set. Many of them would move a rate.
        """
        is_missing = self._weights > 0 if cuts_every_end else self._weights == KNOWN_MISSING
        return self._seen_by(first, second, is_missing), self._seen_by(second, first, is_missing)

    def _seen_by(self, rows: Rows, others: Rows, is_missing: Bool[np.ndarray, "members columns"]) -> Sequences:
        own = self._sequences[rows]
        if not is_missing.any():
            return own
        is_kept = self._is_real[rows] & ~is_missing[others[:, None], self._columns[rows]]
        lengths = is_kept.sum(1, dtype=np.int32)
        letters = np.zeros_like(own.letters)
        letters[np.arange(letters.shape[1])[None] < lengths[:, None]] = own.letters[is_kept]
        return dataclasses.replace(own, letters=letters, lengths=lengths)
