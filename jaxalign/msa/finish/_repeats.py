"""Tandem repeats whose copies come and go.

The models take the loss of a copy for a long and therefore rare gap, and are sure of the alignment that needs the
fewest. In a repeat such gaps are common, so which copies are homologous is largely a guess.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxalign.data._alphabet import DNA
from jaxalign.data._arrays import appended, runs_of
from jaxalign.msa._columns import Columns
from jaxalign.msa._members import Members
from jaxalign.msa.finish._confidence import ByResidue

# Repeats are sought by words of a length, in windows of at least a size, that have an identity.
_REPEATS_OF_DNA = (6, 24, 0.75)
_REPEATS_OF_PROTEINS = (3, 14, 0.6)
_REPEAT_ROWS = 4  # This many of the longer rows are searched,
_REPEAT_PERIODS = 20  # each for this many periods.
_SHARE_OF_A_COPY = 0.7  # Two rows have different numbers of copies if they differ by this share of one,
_SHORTEST_COPY = 4  # which counts as at least this long.
_REPEAT_DOUBT = 0.7  # The share of matches between two such rows that are wrong, if the copies are alike.
_TELLING_SITES = 10.0  # The doubt falls by a factor of e for this many sites that tell two copies apart.


class _Repeat(NamedTuple):
    start: int
    stop: int
    period: int
    difference: float  # the share of letters that differ from those of the next copy


def _likely_periods(symbols: Int[np.ndarray, " length"], letters: int, word: int) -> list[int]:
    """The commonest distances from a word to its next occurrence."""
    words = np.convolve(symbols.astype(int), letters ** np.arange(word), "valid")
    order = np.argsort(words, kind="stable")
    periods, votes = np.unique(np.diff(order)[np.diff(words[order]) == 0], return_counts=True)
    is_candidate = (periods > 1) & (votes > 1)
    return periods[is_candidate][np.argsort(-votes[is_candidate], kind="stable")[:_REPEAT_PERIODS]].tolist()


def _repeats_in(members: Members, row: int) -> Iterator[_Repeat]:
    residues = members.residues_of(row)
    symbols, is_known = members.symbols[residues], members.is_known[residues]
    word, shortest, identity = _REPEATS_OF_DNA if members.alphabet == DNA else _REPEATS_OF_PROTEINS
    if len(symbols) <= shortest:
        return
    for period in _likely_periods(symbols, len(members.alphabet._membership), word):
        window = max(period, shortest)
        is_same = (symbols[period:] == symbols[:-period]) & is_known[period:]
        totals = appended(0, is_same.cumsum())
        is_repeat = totals[window:] - totals[:-window] >= identity * window
        for start, last in runs_of(is_repeat):
            stop = last - 1 + window
            difference = 1 - is_same[start:stop].mean()
            yield _Repeat(residues[start], residues[stop + period - 1] + 1, period, difference)


def _difference_within_columns(columns: Columns, symbols: Int[np.ndarray, " residues"]) -> float:
    _, alike = np.unique(columns * (int(symbols.max()) + 1) + symbols, return_counts=True)
    _, sizes = np.unique(columns, return_counts=True)
    return 1 - int(alike @ (alike - 1)) / max(int(sizes @ (sizes - 1)), 1)


def doubted_in_repeats(confidence: ByResidue, columns: Columns, members: Members) -> ByResidue:
    """Within a repeat, a row's confidence is bounded by the share of the others that have as many copies as it has."""
    filled = np.flatnonzero(members.lengths > 0)
    if len(filled) < 2:
        return confidence
    confidence = confidence.copy()
    width = columns.max() + 1
    cells = members.owners.astype(int) * width + columns  # which rise from each residue to the next
    first, last = columns[members.starts[filled]], columns[members.starts[filled + 1] - 1]
    by_length = filled[np.argsort(-members.lengths[filled], kind="stable")]
    searched = by_length[np.unique(np.linspace(0, (len(filled) - 1) // 2, _REPEAT_ROWS).astype(int))]

    for repeat in (repeat for row in searched for repeat in _repeats_in(members, row)):
        left, right = columns[repeat.start], columns[repeat.stop - 1]
        starts, stops = (np.searchsorted(cells, filled * width + edge) for edge in (left, right + 1))
        # A row that ends within the repeat says nothing of its number of copies, unless it has a gap there.
        sizes = stops - starts
        inside = np.minimum(last, right) - np.maximum(first, left) + 1
        gaps = (inside - sizes)[sizes > 0]
        unit = _SHARE_OF_A_COPY * max(repeat.period, _SHORTEST_COPY)
        ordered = np.sort(gaps)
        alike = np.searchsorted(ordered, gaps + unit) - np.searchsorted(ordered, gaps - unit, "right")
        unlike = (len(gaps) - alike) / max(len(gaps) - 1, 1)
        if not unlike.any():
            continue
        residues = np.repeat(starts - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())
        # Copies that differ more than the rows do can be told apart.
        excess = repeat.difference - _difference_within_columns(columns[residues], members.symbols[residues])
        doubt = _REPEAT_DOUBT * np.exp(-max(excess, 0) * repeat.period / _TELLING_SITES)
        confidence[residues] = np.minimum(confidence[residues], np.repeat(1 - doubt * unlike, sizes[sizes > 0]))
    return confidence
