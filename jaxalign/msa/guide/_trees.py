"""Guide trees and their branch lengths."""

import collections
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jaxalign.data._arrays import appended
from jaxalign.data._sequences import without_labels
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree, children_of, hang
from jaxalign.estimation.pairs._distances import distance_matrix
from jaxalign.estimation.pairs._for_aligning import PairOptions, starting_time
from jaxalign.models._model import AnyModel
from jaxalign.msa._columns import FRAGMENT_SHARE
from jaxalign.msa._members import Members
from jaxalign.msa.guide._distances import FARTHEST_DISTANCE, Distances, DistanceTable
from jaxalign.msa.guide._joining import neighbour_joining

_FEWEST_SHARED_COLUMNS = 10  # With fewer, the distance of two rows is not known.
# Up to these sizes the first tree under a named model is from maximum likelihood. Beyond, it is from words.
_MOST_FITTED_ROWS = 40
_MOST_FITTED_CELLS = 2e7
_DISTANCE_TOLERANCE = 0.05  # nats


def is_complete(tree: Tree | None) -> bool:
    """Whether there is a tree, and it has all its lengths."""
    return tree is not None and not np.isnan(tree.lengths[:-1]).any()


def unaligned_tree(model: AnyModel, members: Members, given: Tree | None) -> Tree:
    """A guide tree for sequences of which nothing is known yet."""
    if given and is_complete(given):
        return given
    lengths = members.lengths.astype(float)
    if (lengths.sum() ** 2 - lengths @ lengths) / 2 > _MOST_FITTED_CELLS or len(lengths) > _MOST_FITTED_ROWS:
        distances = members.words.distances(np.arange(len(members)))
    else:
        plain = without_labels(members.sequences)
        start = starting_time(model.alphabet)
        distances = distance_matrix(model._stand_in(), plain, start, PairOptions(), tolerance=_DISTANCE_TOLERANCE)
        distances = distances.clip(0, FARTHEST_DISTANCE)
    if given:
        return with_lengths(given, distances)
    return matched(neighbour_joining(distances, members.names), members.names)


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
        if not is_unknown[row, whole].any() and (
            not whole or lengths[row] >= FRAGMENT_SHARE * np.median(lengths[whole])
        ):
            whole.append(row)
    rows = np.sort(whole)
    names = list(map(str, range(len(lengths))))
    tree = matched(neighbour_joining(distances[rows][:, rows], names[: len(rows)]), names[: len(rows)])
    if len(rows) == len(names):
        return tree
    # A short overlap says little, and brings little to a merge.
    costs = distances + _FEWEST_SHARED_COLUMNS / np.maximum(shared, 0.1)
    is_in = np.isin(np.arange(len(names)), rows)
    attached = []
    while not is_in.all():
        row, host = np.unravel_index(np.where(~is_in[:, None] & is_in[None], costs, np.inf).argmin(), costs.shape)
        attached.append((int(row), int(host), float(distances[row, host])))
        is_in[row] = True
    return with_attached(tree, rows, attached, names)


def guide_tree(
    table: DistanceTable, symbols: Int[np.ndarray, "rows columns"], given: Tree | None = None
) -> tuple[Tree, Distances]:
    """A binary tree whose tips come first, with all its lengths, and the distances of an alignment's rows.

    For the lengths of a given tree, rows that hardly overlap are as far apart as each is from a third.
    """
    distances = table.of_rows(symbols)
    is_plain = ((symbols >= 0) & (symbols < table.letters)).astype(np.float32)
    shared = is_plain @ is_plain.T
    is_unknown = shared < np.minimum(_FEWEST_SHARED_COLUMNS, np.minimum.outer(shared.diagonal(), shared.diagonal()) / 2)
    distances[is_unknown] = table.farthest
    if given is None:
        return _joined_by_overlap(distances, shared, is_unknown), distances
    bridged = distances.copy()
    for third in range(len(symbols) * bool(is_unknown.any())):
        bridged = np.where(is_unknown, np.minimum(bridged, np.maximum.outer(bridged[third], bridged[third])), bridged)
    return given if is_complete(given) else with_lengths(given, bridged), distances


def with_attached(
    tree: Tree, rows: Int[np.ndarray, " tips"], attached: Sequence[tuple[int, int, float]], names: Sequence[str]
) -> Tree:
    """A tree of all the names, from one whose first nodes are these rows.

    Each of `attached` is a further row, the row beside which it goes, and their distance.
    """
    nodes = appended(rows, len(names) + np.arange(len(tree.parents) - len(rows))).tolist()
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
