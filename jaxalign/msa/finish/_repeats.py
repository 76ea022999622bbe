"""Tandem repeats whose copies come and go.

The models take the loss of a copy for a long and therefore rare gap, and are sure of the alignment that needs the
fewest. In a repeat such gaps are common, so which copies are homologous is largely a guess.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxalign.data._alphabet import DNA
from jaxalign.data._arrays import appended
from jaxalign.msa._columns import Columns
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.finish._confidence import ByResidue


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
    return periods[is_candidate][np.argsort(-votes[is_candidate], kind="stable")[: TUNED.repeat_periods]].tolist()


def _repeats_in(members: Members, row: int) -> Iterator[_Repeat]:
    residues = members.residues_of(row)
    symbols, is_known = members.symbols[residues], members.is_known[residues]
    word, shortest, identity = TUNED.repeats_of_dna if members.alphabet == DNA else TUNED.repeats_of_proteins
    if len(symbols) <= shortest:
        return
    for period in _likely_periods(symbols, len(members.alphabet._membership), word):
        window = max(period, shortest)
        is_same = (symbols[period:] == symbols[:-period]) & is_known[period:]
        totals = appended(0, is_same.cumsum())
        is_repeat = totals[window:] - totals[:-window] >= identity * window
        edges = np.flatnonzero(np.diff(is_repeat, prepend=False, append=False)).tolist()
        for start, last in zip(edges[::2], edges[1::2]):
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
    searched = by_length[np.unique(np.linspace(0, (len(filled) - 1) // 2, TUNED.repeat_rows).astype(int))]

    for repeat in (repeat for row in searched for repeat in _repeats_in(members, row)):
        left, right = columns[repeat.start], columns[repeat.stop - 1]
        starts, stops = (np.searchsorted(cells, filled * width + edge) for edge in (left, right + 1))
        # A row that ends within the repeat says nothing of its number of copies, unless it has a gap there.
        sizes = stops - starts
        inside = np.minimum(last, right) - np.maximum(first, left) + 1
        gaps = (inside - sizes)[sizes > 0]
        unit = TUNED.share_of_a_copy * max(repeat.period, TUNED.shortest_copy)
        ordered = np.sort(gaps)
        alike = np.searchsorted(ordered, gaps + unit) - np.searchsorted(ordered, gaps - unit, "right")
        unlike = (len(gaps) - alike) / max(len(gaps) - 1, 1)
        if not unlike.any():
            continue
        residues = np.repeat(starts - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())
        # Copies that differ more than the rows do can be told apart.
        excess = repeat.difference - _difference_within_columns(columns[residues], members.symbols[residues])
        doubt = TUNED.repeat_doubt * np.exp(-max(excess, 0) * repeat.period / TUNED.telling_sites)
        confidence[residues] = np.minimum(confidence[residues], np.repeat(1 - doubt * unlike, sizes[sizes > 0]))
    return confidence
