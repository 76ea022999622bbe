"""Distances and branch lengths for guide trees."""

import collections
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxalign.data._alignment import Alignment, symbols_in
from jaxalign.data._sequences import Sequences, without_labels
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree, children_of, hang
from jaxalign.fit import distances
from jaxalign.fit._choice import starting_time
from jaxalign.models._model import AnyModel
from jaxalign.msa._joining import neighbour_joining
from jaxalign.msa._processes import SiteProcesses
from jaxalign.msa._words import Words

Distances = Float[np.ndarray, "sequences sequences"]

_FARTHEST = 3.0
_FEWEST_SHARED = 10  # columns, for a distance to be known
_MOST_CELLS = 2e7  # in all pairs together, for distances by maximum likelihood
_TIMES = np.geomspace(1e-4, 2 * _FARTHEST, 48)


def first_distances(model: AnyModel, sequences: Sequences) -> Distances:
    lengths = sequences.lengths.astype(float)
    if (lengths.sum() ** 2 - lengths @ lengths) / 2 > _MOST_CELLS or len(lengths) > 40:
        return Words(sequences).distances(np.arange(len(lengths)))
    plain = without_labels(sequences)
    return distances(model._stand_in(), plain, starting_time(model.alphabet), tolerance=0.05).clip(0, _FARTHEST)


class DistanceTable:
    """Maximum likelihood from matched letters alone: the best of a grid of times, refined by a parabola."""

    def __init__(self, model: AnyModel) -> None:
        processes = SiteProcesses(model._stand_in())
        self._letters = len(model.alphabet.letters)
        # A codon's time counts the substitutions of three bases.
        self._times = _TIMES * model.alphabet._width
        self.farthest = _FARTHEST * model.alphabet._width
        self._logs = np.log(np.stack([processes.mean_joint(t).ravel() for t in self._times], 1))
        joint = processes.mean_joint(0.6 * self.farthest)
        self.distant_log_odds = np.log(joint / np.outer(joint.sum(1), joint.sum(0))).astype(np.float32)
        # A tenth of a pair of unrelated letters keeps sequences that hardly overlap apart.
        self._prior = 0.1 * processes.mean_joint(self.farthest).ravel() @ self._logs

    def of_matches(
        self, pair: np.ndarray, first: np.ndarray, second: np.ndarray, weights: np.ndarray | None, pairs: int
    ) -> Float[np.ndarray, " pairs"]:
        """Each match has a pair and two symbols, and these broadcast. Gaps and ambiguous symbols do not count."""
        size = self._letters + 1
        first, second = (np.where(symbols < 0, size - 1, symbols).clip(0, size - 1) for symbols in (first, second))
        codes = (pair.astype(int) * size + first) * size + second
        counts = np.bincount(codes.ravel(), weights, pairs * size**2).reshape(pairs, size, size)
        scores = counts[:, :-1, :-1].reshape(pairs, len(self._logs)) @ self._logs + self._prior
        best = scores.argmax(1).clip(1, len(_TIMES) - 2)
        low, middle, high = (scores[np.arange(pairs), best + step] for step in (-1, 0, 1))
        shift = ((high - low) / np.maximum(2 * (2 * middle - low - high), 1e-12)).clip(-1, 1)
        return (self._times[best] * (_TIMES[1] / _TIMES[0]) ** shift).clip(0, self.farthest)

    def of_rows(self, symbols: Int[np.ndarray, "rows columns"]) -> Distances:
        matrix = np.zeros((len(symbols),) * 2)
        for row in range(1, len(symbols)):
            kept = symbols[row] >= 0
            matrix[row, :row] = self.of_matches(
                np.arange(row)[:, None], symbols[row, kept][None], symbols[:row, kept], None, row
            )
        return matrix + matrix.T


def aligned_distances(model: AnyModel, alignment: Alignment) -> Distances:
    return DistanceTable(model).of_rows(symbols_in(alignment, model.alphabet))


def with_lengths(tree: Tree, distances: Distances) -> Tree:
    """Fill in the missing lengths of a binary tree whose tips come first, by joining as it says (Saitou and Nei)."""
    tips, lengths = len(distances), np.zeros(len(tree.parents))
    d, active, slots = distances.copy(), np.ones(tips, bool), list(range(tips))
    for pair in children_of(tree)[tips:]:
        i, j = (slots[child] for child in pair)
        active[[i, j]] = False
        lean = (d[i] - d[j])[active].mean() if active.any() else 0
        lengths[pair] = (d[i, j] + lean) / 2, (d[i, j] - lean) / 2
        d[i] = d[:, i] = (d[i] + d[j] - d[i, j]) / 2
        active[i] = True
        slots.append(i)
    return Tree(tree.parents, np.where(np.isnan(tree.lengths), lengths.clip(0), tree.lengths), tree.names)


def _joined_by_overlap(distances: Distances, shared: Distances, is_unknown: np.ndarray) -> Tree:
    """Whole rows are joined as neighbours. Each other goes beside one that it overlaps, as a merge needs."""
    lengths = shared.diagonal()
    whole: list[int] = []
    for row in np.argsort(-lengths, kind="stable").tolist():
        if not is_unknown[row, whole].any() and (not whole or 2 * lengths[row] >= np.median(lengths[whole])):
            whole.append(row)
    rows = np.sort(whole)
    names = list(map(str, range(len(lengths))))
    tree = matched(neighbour_joining(distances[rows][:, rows], names[: len(rows)]), names[: len(rows)])
    if len(rows) == len(names):
        return tree
    # A short overlap says little, and brings little to a merge.
    costs = distances + _FEWEST_SHARED / np.maximum(shared, 0.1)
    is_in = np.isin(np.arange(len(names)), rows)
    attached = []
    while not is_in.all():
        row, host = np.unravel_index(np.where(~is_in[:, None] & is_in[None], costs, np.inf).argmin(), costs.shape)
        attached.append((int(row), int(host), float(distances[row, host])))
        is_in[row] = True
    return with_attached(tree, rows, attached, names)


def guide_tree(
    table: DistanceTable, symbols: Int[np.ndarray, "rows columns"], given: Tree | None
) -> tuple[Tree, Distances]:
    """A binary tree whose tips come first, with all its lengths, and the distances of an alignment's rows.

    For the lengths of a given tree, rows that hardly overlap are as far apart as each is from a third.
    """
    distances = table.of_rows(symbols)
    present = (symbols >= 0).astype(np.float32)
    shared = present @ present.T
    is_unknown = shared < np.minimum(_FEWEST_SHARED, np.minimum.outer(shared.diagonal(), shared.diagonal()) / 2)
    distances[is_unknown] = table.farthest
    if given is None:
        return _joined_by_overlap(distances, shared, is_unknown), distances
    bridged = distances.copy()
    for third in range(len(symbols) * bool(is_unknown.any())):
        bridged = np.where(is_unknown, np.minimum(bridged, np.maximum.outer(bridged[third], bridged[third])), bridged)
    return with_lengths(given, bridged) if np.isnan(given.lengths[:-1]).any() else given, distances


def with_attached(
    tree: Tree, rows: Int[np.ndarray, " tips"], attached: Sequence[tuple[int, int, float]], names: Sequence[str]
) -> Tree:
    """A tree of all the names, from one whose first nodes are these rows.

    Each of `attached` is a further row, the row beside which it goes, and their distance.
    """
    nodes = np.append(rows, len(names) + np.arange(len(tree.parents) - len(rows))).tolist()
    above = {
        node: (nodes[parent], length)
        for node, parent, length in zip(nodes[:-1], tree.parents.tolist(), tree.lengths.tolist())
    }
    root, size = nodes[-1], len(names) + len(nodes) - len(rows)
    beside = collections.defaultdict(list)
    for row, host, distance in attached:
        beside[host].append((distance, row))
    pending = rows.tolist()
    for host in pending:
        # The farthest branches off first.
        for distance, row in sorted(beside.pop(host, ()), reverse=True):
            parent, length = above.get(host, (None, np.inf))
            own = min(distance / 2, length)
            if parent is None:
                root = size
            else:
                above[size] = (parent, length - own)
            above[host] = (size, own)
            above[row] = (size, distance - own)
            size += 1
            pending.append(row)
    edges = [(node, parent, length) for node, (parent, length) in above.items()]
    return matched(hang(edges, [*names, *[""] * (size - len(names))], root), names)
