"""The insertions and deletions that the draws agree on."""

import collections
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxalign.data._tree import Tree
from jaxalign.phylo.ancestry._draws import DrawnHistory
from jaxalign.phylo.ancestry._sites import Sites
from jaxalign.trees._observation import Missing, weights_of_gaps

Kind = Literal["insertion", "deletion"]

LEAST_SUPPORT = 0.05


class SupportedIndel(NamedTuple):
    """An event on the branch above `node`, in the form that it most often has in the draws.

    Attributes:
        node: its name.
        kind: "insertion" or "deletion".
        length: in residues.
        residues: the likeliest letters of what was inserted or deleted.
        sequence: the nearest of the sequences that have most of those residues.
        start: where they begin in that sequence, from 0.
        stop: one past their end. It equals `start` if no sequence has kept them.
        support: the probability of an event of this kind, on this branch, that shares a residue with this one.
        exact_support: the probability of just this event.
    """

    node: str
    kind: Kind
    length: int
    residues: str
    sequence: str
    start: int
    stop: int
    support: float
    exact_support: float


class _Event(NamedTuple):
    first: int  # site
    last: int
    length: int


class Tally:
    """Of the events in the draws so far."""

    def __init__(self, tree: Tree, distances: Float[np.ndarray, "nodes tips"], missing: Missing) -> None:
        self._tree, self._distances, self._missing = tree, distances, missing
        self._count = 0
        self._draws: dict[tuple[int, Kind], dict[_Event, set[int]]] = collections.defaultdict(dict)
        self._described: dict[tuple[int, Kind, _Event], tuple[str, str, int, int]] = {}

    def _columns_of_events(self, history: DrawnHistory, node: int) -> Iterator[tuple[Kind, Int[np.ndarray, " length"]]]:
        """Between two matches there is at most one of each kind."""
        child, parent = history.present[history.nodes[[node, self._tree.parents[node]]]]
        is_deleted = parent & ~child
        if node < len(self._missing):
            is_deleted &= weights_of_gaps(child[None], self._missing[[node]])[0] == 0
        changes: dict[Kind, np.ndarray] = {"insertion": child & ~parent, "deletion": is_deleted}
        for kind, is_changed in changes.items():
            if len(columns := np.flatnonzero(is_changed)):
                matches = np.cumsum(child & parent)[columns]
                yield from ((kind, own) for own in np.split(columns, np.flatnonzero(np.diff(matches)) + 1))

    def add(self, history: DrawnHistory, sites: list[Sites], spelled: Callable[[int, np.ndarray], str]) -> None:
        """`spelled` gives a node's likeliest letters in some of the draw's columns."""
        tips = history.present[history.nodes[: self._distances.shape[1]]]
        for node, parent in enumerate(self._tree.parents[:-1].tolist()):
            for kind, columns in self._columns_of_events(history, node):
                owner = node if kind == "insertion" else parent
                before = np.count_nonzero(history.present[history.nodes[owner], : columns[0]])
                own = sites[owner][before : before + len(columns)]
                event = _Event(int(own.min()), int(own.max()), len(columns))
                self._draws[node, kind].setdefault(event, set()).add(self._count)
                if (node, kind, event) not in self._described:
                    tip = np.lexsort((self._distances[owner], -tips[:, columns].sum(1)))[0]
                    kept = columns[tips[tip, columns]]
                    start = np.count_nonzero(tips[tip, : kept[0] if len(kept) else columns[0]])
                    stop = np.count_nonzero(tips[tip, : kept[-1] + 1]) if len(kept) else start
                    place = self._tree.names[tip], int(start), int(stop)
                    self._described[node, kind, event] = (spelled(owner, columns), *place)
        self._count += 1

    def supported(self) -> list[tuple[SupportedIndel, int, int]]:
        """Each with its first and last site. The commonest event of a branch stands for all that overlap it."""
        found = []
        for (node, kind), draws in self._draws.items():
            left = sorted(draws, key=lambda event: (-len(draws[event]), event))
            while left:
                event = left[0]
                overlapping = {other for other in draws if other.first <= event.last and event.first <= other.last}
                left = [other for other in left if other not in overlapping]
                support = len(set().union(*(draws[other] for other in overlapping))) / self._count
                if support >= LEAST_SUPPORT:
                    shares = support, len(draws[event]) / self._count
                    described = self._described[node, kind, event]
                    indel = SupportedIndel(self._tree.names[node], kind, event.length, *described, *shares)
                    found.append((node, event, indel))
        return [(indel, event.first, event.last) for _, event, indel in sorted(found)]
