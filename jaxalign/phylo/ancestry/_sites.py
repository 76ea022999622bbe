"""Which site of the summary each ancestral residue of a draw is.

Draws differ in their columns. So a residue is known by the tips' residues that share its column, and belongs to the
column of the summary alignment that holds those. Where they disagree, the tips near the ancestor count most. A residue
that fits no column gets a site between two.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxalign.data._arrays import appended
from jaxalign.data._tree import Tree
from jaxalign.dp._chain import heaviest_chain
from jaxalign.phylo.ancestry._draws import DrawnHistories, DrawnHistory

# A site is a column of the summary, counted from 1, times this, plus its rank among the sites that follow that column.
BETWEEN = 2**20
Sites = Int[np.ndarray, " residues"]

_NEAR = 0.02  # added to each distance, so that no tip has all the weight
_POWER = 3


def distances_to_tips(tree: Tree) -> Float[np.ndarray, "nodes tips"]:
    tips, nodes = len(tree.tips), len(tree.parents)
    below = np.where(np.eye(nodes, tips, dtype=bool), 0, np.inf)
    for node, parent in enumerate(tree.parents[:-1]):
        below[parent] = np.minimum(below[parent], below[node] + tree.lengths[node])
    for node in range(nodes - 2, -1, -1):
        below[node] = np.minimum(below[node], below[tree.parents[node]] + tree.lengths[node])
    return below


def _with_sites_between(columns: Int[np.ndarray, " residues"]) -> Sites:
    """`columns` count from 1, and are 0 for a residue that fits none."""
    places = np.arange(len(columns) + 1)
    latest = np.maximum.accumulate(np.where(appended(1, columns) > 0, places, 0))
    return (appended(0, columns)[latest] * BETWEEN + places - latest)[1:]


def in_order(sites: Sites) -> Sites:
    """A held alignment leaves the order of columns free if no tip has both. Rows that are written must keep one."""
    columns = np.where(sites % BETWEEN == 0, sites // BETWEEN, 0)
    return _with_sites_between(np.where(columns < np.maximum.accumulate(columns), 0, columns))


class SiteFinder:
    def __init__(self, draws: DrawnHistories) -> None:
        self._is_held = draws.is_held
        self._summary = draws.alignment.present[:, :: draws.members.alphabet._width]
        self.distances = distances_to_tips(draws.tree)

    def columns_at_tips(self, history: DrawnHistory) -> Int[np.ndarray, "tips columns"]:
        """For each column of the draw, the summary's column of each tip's residue, from 1; and 0 for a gap."""
        present = history.present[history.nodes[: len(self._summary)]]
        found = np.zeros(present.shape, np.int32)
        found[present] = np.nonzero(self._summary)[1] + 1
        return found

    def sites(self, history: DrawnHistory, at_tips: Int[np.ndarray, "tips columns"]) -> list[Sites]:
        """Of each node's residues."""
        rows = history.present[history.nodes]
        if self._is_held:
            columns = at_tips.max(0)
            return [_with_sites_between(columns[row]) for row in rows]
        tips = len(at_tips)
        of_tips = [own[row].astype(int) * BETWEEN for own, row in zip(at_tips, rows[:tips])]
        return of_tips + [self._by_votes(at_tips[:, rows[node]], node) for node in range(tips, len(rows))]

    def _by_votes(self, at_tips: Int[np.ndarray, "tips residues"], node: int) -> Sites:
        tips, residues = np.nonzero(at_tips)
        pairs, voted_for = np.unique(residues * BETWEEN + at_tips[tips, residues], return_inverse=True)
        votes = np.bincount(voted_for, (self.distances[node, tips] + _NEAR) ** -_POWER)
        placed, chosen = heaviest_chain(pairs // BETWEEN, pairs % BETWEEN, votes)
        columns = np.zeros(at_tips.shape[1], int)
        columns[placed] = chosen
        return _with_sites_between(columns)
