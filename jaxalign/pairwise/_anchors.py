"""Words that occur once in each of two sequences, and what their order says."""

import bisect
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alphabet import DNA, Alphabet
from jaxalign.data._arrays import appended

Symbols = Int[np.ndarray, " length"]
Positions = Int[np.ndarray, " anchors"]

_MOST_RESIDUES_ASTRAY = 300
_WORTH_THREADS = 50_000  # residues


class Anchors(NamedTuple):
    """Exact matches: x[i : i + size] equals y[j : j + size]. In the order of i."""

    i: Positions
    j: Positions
    size: Positions

    def only(self, chosen: np.ndarray) -> "Anchors":
        return Anchors(*(a[chosen] for a in self))

    @property
    def residues(self) -> int:
        return int(self.size.sum())


def _words(symbols: Symbols, letters: int, k: int) -> Int[np.ndarray, " starts"]:
    """The word that starts at each place, as a number. It is made of its two halves."""
    if k == 1:
        return symbols.astype(np.int64)
    half = k // 2
    halves = _words(symbols, letters, half)
    words = halves[:-half] * letters**half + halves[half:]
    return words[:-1] * letters + symbols[k - 1 :] if k % 2 else words


def _unique_words(symbols: Symbols, letters: int, k: int) -> tuple[np.ndarray, Positions]:
    """The words of plain letters that occur once, sorted, and where they start."""
    count = max(len(symbols) - k + 1, 0)
    words, ambiguous = _words(symbols.clip(0, letters - 1), letters, k), appended(0, np.cumsum(symbols >= letters))
    starts = np.flatnonzero(ambiguous[k : k + count] == ambiguous[:count])
    starts = starts[np.argsort(words[starts])]
    new = np.diff(words[starts], prepend=-1, append=-1) != 0
    starts = starts[new[:-1] & new[1:]]
    return words[starts], starts


def _matches(x: tuple[np.ndarray, Positions], y: tuple[np.ndarray, Positions], k: int) -> Anchors:
    """Shared words, with those that overlap on one diagonal merged. Long ones are cut, so that all weigh alike."""
    places = np.searchsorted(y[0], x[0])
    shared = appended(y[0], -1)[places] == x[0]
    order = np.argsort(x[1][shared])
    i, j = x[1][shared][order], y[1][places[shared]][order]
    starts = np.flatnonzero((np.diff(i, prepend=-2) != 1) | (np.diff(j, prepend=-2) != 1) | (i % (2 * k) == 0))
    sizes = np.minimum(np.diff(starts, append=len(i)) + k - 1, np.diff(i[starts], append=np.iinfo(np.int32).max))
    return Anchors(i[starts], j[starts], sizes)


def _longest_chain(anchors: Anchors) -> Positions:
    """The most anchors that are in order in y as well."""
    ends: list[int] = []
    tips, before = [-1], []
    for index, j in enumerate(anchors.j.tolist()):
        length = bisect.bisect_left(ends, j)
        before.append(tips[length])
        ends[length : length + 1], tips[length + 1 : length + 2] = [j], [index]
    chain = [tips[-1]]
    while chain[-1] >= 0:
        chain.append(before[chain[-1]])
    return np.array(chain[-2::-1], int)


def _clusters(chain: Anchors, farthest: float, fewest: float) -> list[Anchors]:
    """Runs of anchors on nearby diagonals that hold at least `fewest` residues. One alone may be chance."""
    apart, shift = np.diff(chain.i), abs(np.diff(chain.j - chain.i))
    labels = np.cumsum(np.concatenate([[0], (shift > 30 + 3 * np.sqrt(apart)) | (apart > farthest)]))[: len(chain.i)]
    bounds = np.searchsorted(labels, np.arange(len(labels) + 1))
    large = np.flatnonzero(np.bincount(labels, chain.size) >= fewest)
    return [Anchors(*(a[bounds[label] : bounds[label + 1]] for a in chain)) for label in large]


def _joined(clusters: list[Anchors]) -> Anchors:
    return Anchors(*(np.concatenate([np.zeros(0, int), *(cluster[k] for cluster in clusters)]) for k in range(3)))


class Survey(NamedTuple):
    """The anchors that an alignment can hold, and the stretches that match out of order or on the other strand."""

    chain: Anchors
    moved: list[Anchors]
    inverted: list[Anchors]
    is_reversed: bool

    @property
    def trouble(self) -> str | None:
        if self.is_reversed:
            return "the second sequence matches the reverse complement of the first; see `adjust_direction=True`"
        if not (stretches := self.moved + self.inverted):
            return None
        largest = max(stretches, key=lambda stretch: stretch.residues)
        how = "out of order in" if any(largest is stretch for stretch in self.moved) else "inverted in"
        return (
            f"the sequences are not colinear: residues {largest.i[0] + 1:,} to {largest.i[-1] + largest.size[-1]:,} of"
            f" the first are {how} the second, and cannot be aligned with it; rotate or split the sequences"
        )


def survey(x: Symbols, y: Symbols, alphabet: Alphabet) -> Survey:
    letters = len(alphabet.letters)
    # So long that about one word is shared by chance.
    k = max(math.ceil(math.log(max(len(x) * len(y), 2**16), letters)), 4)
    strands = [x, y, np.where(y < 4, 3 - y, y)[::-1]] if alphabet == DNA else [x, y]
    each = parallel_map if len(x) > _WORTH_THREADS else map
    words, *of_y = each(lambda strand: _unique_words(strand, letters, k), strands)
    forward = _matches(words, of_y[0], k)
    in_order = _longest_chain(forward)
    chain = _joined(_clusters(forward.only(in_order), math.inf, 2 * k))

    def astray(anchors: Anchors, j: Positions) -> list[Anchors]:
        """A copy of a repeat does not count: both sides must be without a partner in the chain."""
        unplaced = anchors.only(~_is_near(anchors.i, chain.i) & ~_is_near(j, chain.j))
        fewest = min(max(min(len(x), len(y)) / 10, 4 * k), _MOST_RESIDUES_ASTRAY)
        if unplaced.residues < fewest:
            return []
        return _clusters(unplaced.only(_longest_chain(unplaced)), 1000, fewest)

    inverted, is_reversed = [], False
    if alphabet == DNA:
        backward = _matches(words, of_y[1], k)
        inverted = astray(backward, len(y) - backward.j)
        other_strand = _joined(_clusters(backward.only(_longest_chain(backward)), math.inf, 4 * k))
        is_reversed = other_strand.residues > 4 * chain.residues
    return Survey(chain, astray(forward, forward.j), inverted, is_reversed)


def _is_near(positions: Positions, sorted_others: Positions, distance: int = 100) -> np.ndarray:
    return np.searchsorted(sorted_others, positions - distance) < np.searchsorted(sorted_others, positions + distance)
