"""Which columns and cells of a page are the least sure."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

# A row, some of its columns, and how sure it is in each of them.
Cells = tuple[int, Int[np.ndarray, " cells"], Float[np.ndarray, " cells"]]

DOUBTFUL_BELOW = 0.8
_MOST_LISTED = 20


class Worst(NamedTuple):
    """`places` are (row, column), the worst first. `columns` counts all those with a doubt, listed or not."""

    places: list[tuple[int, int]]
    columns: int


def worst_of(rows: Iterable[Cells], width: int) -> Worst:
    """A column is listed once, by its worst row, or one bad column of a large family would fill the list."""
    lowest, owners = np.full(width, np.inf), np.zeros(width, int)
    for row, columns, values in rows:
        is_lower = values < lowest[columns]
        lowest[columns[is_lower]], owners[columns[is_lower]] = values[is_lower], row
    # The page shows hundredths, and 0.80 must not be listed as below 0.8.
    doubtful = np.flatnonzero(lowest.round(2) < DOUBTFUL_BELOW)
    listed = doubtful[np.argsort(lowest[doubtful], kind="stable")[:_MOST_LISTED]]
    return Worst(list(zip(owners[listed].tolist(), listed.tolist())), len(doubtful))
