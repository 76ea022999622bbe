"""Where two members of a screened family were both observed, and how far apart those are that hardly overlap."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jaxalign.data._sequences import Sequences
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree
from jaxalign.fit._distances import Rows
from jaxalign.fit._shared_branches import path_lengths
from jaxalign.jobs._screening import Screened
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._joining import neighbour_joining
from jaxalign.phylo._observation import KNOWN_MISSING, weights_of_gaps

Matrix = Float[np.ndarray, "members members"]

_MOST_BRIDGINGS = 20
_FEWEST_SHARED = 40  # columns. A distance from fewer is less sure than one through the other members.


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

        is_known = ((symbols >= 0) & ~np.asarray(members.alphabet._membership.all(1))[symbols]).astype(np.float32)
        shared = is_known @ is_known.T
        shorter = np.minimum.outer(shared.diagonal(), shared.diagonal())
        self.are_enough: Bool[np.ndarray, "members members"] = shared >= np.clip(shorter / 2, 1, _FEWEST_SHARED)
        np.fill_diagonal(self.are_enough, True)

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


def through_the_others(matrix: Matrix, is_known: Bool[np.ndarray, "members members"], tree: Tree) -> Matrix:
    """Each unknown distance becomes the length of its path on the tree that all the distances then give."""
    if is_known.all():
        return matrix
    names = tree.tip_names
    for _ in range(_MOST_BRIDGINGS):
        before, matrix = matrix, np.where(is_known, matrix, path_lengths(tree))
        if np.allclose(before, matrix, rtol=5e-3):
            break
        tree = matched(neighbour_joining(matrix, names), names)
    return matrix


def with_a_joined_tree(family: Screened, overlaps: Overlaps) -> Screened:
    """A guide tree hangs each fragment beside one host. Its wrong splits would pass for sites that change fast."""
    names = family.members.names
    rough = DistanceTable(family.model).of_rows(family.symbols)
    matrix = through_the_others(rough, overlaps.are_enough, family.complete_tree[0])
    return dataclasses.replace(family, tree=matched(neighbour_joining(matrix, names), names), start=family.alignment)
