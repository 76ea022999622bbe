"""Within a repeat a gap is equally good anywhere, so every row gets it at the same edge."""

import numpy as np
from jaxtyping import Int

from jaxalign.msa._columns import Columns, compacted

_PURITY = 0.85  # the share of a column that one letter must have, for it to be part of a repeat


def with_gaps_at_edges(
    columns: Columns, symbols: Int[np.ndarray, " residues"], lengths: Int[np.ndarray, " rows"]
) -> Columns:
    """The edge is the left one. In a run of one letter that ends a sequence, the gap becomes a missing end."""
    if not len(columns):
        return columns
    size = int(symbols.max()) + 1
    counts = np.bincount(columns * size + symbols, minlength=(columns.max() + 1) * size).reshape(-1, size)
    # Each mixed column gets a letter of its own.
    letters = np.where(counts.max(1) >= _PURITY * counts.sum(1), counts.argmax(1), size + np.arange(len(counts)))
    columns = columns.copy()
    stops = lengths[lengths > 0].cumsum()
    is_last = np.zeros(len(columns), bool)
    is_last[stops - 1] = True

    runs = np.cumsum(np.diff(letters, prepend=-1) != 0)
    for start, stop in zip(np.append(0, stops[:-1]).tolist(), stops.tolist()):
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
