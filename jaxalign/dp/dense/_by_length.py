"""The best alignment when its score depends on its number of columns too: the third dimension of ProPIP's DP."""

import numpy as np
from jaxtyping import Float, Int

from jaxalign.dp._lattice import Move


def best_by_length(
    gains: Float[np.ndarray, "n m"], by_unmatched: Float[np.ndarray, " most+1"]
) -> tuple[Int[np.ndarray, " columns"], float]:
    """Maximise the sum of the matches' gains, plus the entry for the number of rows left unmatched. On the host.

    It takes a byte for each cell and each entry of `by_unmatched`.
    """
    (n, m), depth = gains.shape, len(by_unmatched)
    best, moves = np.full((m + 1, depth), -np.inf), np.full((n + 1, m + 1, depth), Move.INSERT, np.int8)
    best[:, 0] = 0
    for i, row in enumerate(gains, 1):
        deleting = np.pad(best[:, :-1], [(0, 0), (1, 0)], constant_values=-np.inf)
        matching = np.pad(best[:-1] + row[:, None], [(1, 0), (0, 0)], constant_values=-np.inf)
        best = np.maximum.accumulate(np.maximum(matching, deleting))
        moves[i][deleting == best], moves[i][matching == best] = Move.DELETE, Move.MATCH
    totals, path = best[m] + by_unmatched, []
    i, j, unmatched = n, m, int(np.argmax(totals))
    while i or j:
        path.append(move := int(moves[i, j, unmatched]))
        i, j, unmatched = i - (move != Move.INSERT), j - (move != Move.DELETE), unmatched - (move == Move.DELETE)
    return np.array(path[::-1], int), float(totals.max())
