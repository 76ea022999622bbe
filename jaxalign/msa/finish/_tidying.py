"""Tidying an alignment, where the posteriors cannot tell two choices apart."""

import itertools

import numpy as np
from jaxtyping import Int

from jaxalign.data._alphabet import PROTEIN
from jaxalign.data._arrays import appended
from jaxalign.msa._columns import Columns, Rows, compacted, usual_columns
from jaxalign.msa._members import Members

_END_RESIDUES = 6  # A gap among this many last residues of a row is closed,
_AGREEMENT_FOR_A_GAP = 2.0  # unless that loses more agreeing letters than this.
_REPEAT_PURITY = 0.85  # One letter must have this share of a column, for it to be part of a repeat.


def tidied(columns: Columns, members: Members, kept_rows: int, regions: Rows) -> Columns:
    """The first `kept_rows` stay aligned with each other as they are.

    The `regions` of DNA are laid side by side. Proteins may be homologous with no sign of it, and stay matched.
    """
    if not len(columns):
        return columns
    columns = _with_ends_attached(columns, members.symbols, members.lengths, kept_rows)
    if regions.any() and members.alphabet != PROTEIN:
        columns = compacted(columns + regions[members.owners] * (columns.max() + 1))
    return columns if kept_rows else _with_gaps_at_edges(columns, members.symbols, members.lengths)


def _letter_counts(columns: Columns, symbols: Int[np.ndarray, " residues"]) -> Int[np.ndarray, "columns symbols"]:
    size = int(symbols.max()) + 1
    return np.bincount(columns * size + symbols, minlength=(columns.max() + 1) * size).reshape(-1, size)


def _with_ends_attached(
    columns: Columns, symbols: Int[np.ndarray, " residues"], lengths: Int[np.ndarray, " rows"], kept_rows: int
) -> Columns:
    """A gap among the last few residues of a row is closed, if that costs at most two agreeing letters."""
    counts = _letter_counts(columns, symbols)
    is_free = (lengths > 2 * _END_RESIDUES) & (np.arange(len(lengths)) >= kept_rows)
    stops = lengths.cumsum()[is_free]
    steps = np.arange(1, _END_RESIDUES + 1)[None]
    columns = columns.copy()
    ends = ((stops - lengths[is_free] + _END_RESIDUES, -1), (stops - 1 - _END_RESIDUES, 1))
    # Where half of the rows have a gap, it may be this row's deletion or its insertion.
    for (anchors, sign), ties_count in itertools.product(ends, (True, False)):
        usual = usual_columns(columns, lengths, ties_count)
        residues = anchors[:, None] + sign * steps
        places = (
            np.searchsorted(usual, columns[anchors], "left" if sign < 0 else "right")[:, None]
            + sign * steps
            - (sign > 0)
        )
        fits = ((places >= 0) & (places < len(usual))).all(1)
        fits &= ties_count | ~np.isin(columns[residues], usual).all(1)
        residues, closed = residues[fits], usual[places[fits]]

        def agreement(at: np.ndarray, residues: np.ndarray = residues) -> np.ndarray:
            own = at == columns[residues]
            return ((counts[at, symbols[residues]] - own) / np.maximum(counts.sum(1)[at] - own, 1)).sum(1)

        is_better = agreement(closed) >= agreement(columns[residues]) - _AGREEMENT_FOR_A_GAP
        columns[residues[is_better]] = closed[is_better]
    return compacted(columns)


def _with_gaps_at_edges(
    columns: Columns, symbols: Int[np.ndarray, " residues"], lengths: Int[np.ndarray, " rows"]
) -> Columns:
    """In a repeat each row gets its gap at the left edge, or at its own end if a run of one letter reaches that."""
    counts = _letter_counts(columns, symbols)
    # Each mixed column gets a letter of its own.
    letters = np.where(counts.max(1) >= _REPEAT_PURITY * counts.sum(1), counts.argmax(1), -1 - np.arange(len(counts)))
    columns = columns.copy()
    stops = lengths[lengths > 0].cumsum()
    is_last = np.zeros(len(columns), bool)
    is_last[stops - 1] = True

    runs = np.cumsum(np.diff(letters, prepend=letters[0]) != 0)
    for start, stop in zip(appended(0, stops[:-1]).tolist(), stops.tolist()):
        run = runs[columns[stop - 1]]
        if stop - start > 2 and runs[columns[stop - 3]] == run:
            first = start + np.searchsorted(runs[columns[start:stop]], run)
            edge = columns[first] if first == start else np.searchsorted(runs, run)
            columns[first:stop] = edge + np.arange(stop - first)

    # A residue just before a gap hops over it, if it lands under the same letter.
    moving = np.flatnonzero(~is_last[:-1] & (np.diff(columns) > 1))
    while len(moving):
        moving = moving[letters[columns[moving]] == letters[columns[moving + 1] - 1]]
        columns[moving] = columns[moving + 1] - 1
        moving = moving[(moving > 0) & ~is_last[moving - 1]] - 1
    return compacted(columns)
