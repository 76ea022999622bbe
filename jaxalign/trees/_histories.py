"""A history as a path for each branch, and as rows. On the host, for a binary tree whose tips come first."""

import numpy as np
from jaxtyping import Bool, Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, MATCH, Alignment, deletions_first, from_present
from jaxalign.data._alphabet import as_typed
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree, children_of
from jaxalign.dp.pruning._node_states import random_states
from jaxalign.dp.pruning._pruning import Pruning
from jaxalign.models._weights import SCALE_POWER
from jaxalign.trees._branches import EDGE, Branch, TreeWeights
from jaxalign.trees._observation import KNOWN_MISSING, Missing, as_observed, weights_of_gaps

Paths = list[Int[np.ndarray, " columns"]]
Present = Bool[np.ndarray, "nodes columns"]

_TOGETHER = 3  # the most columns between ends that count as one


def fewest_residues(tips: Bool[np.ndarray, "tips columns"], tree: Tree) -> Present:
    """Each column is inserted once, above the last common ancestor of its residues."""
    counts = np.pad(tips, [(0, len(tree.parents) - len(tips)), (0, 0)]).astype(np.int32)
    all_in_one_child = np.zeros(counts.shape, bool)
    for node, parent in enumerate(tree.parents[:-1]):
        counts[parent] += counts[node]
    for node, parent in enumerate(tree.parents[:-1]):
        all_in_one_child[parent] |= counts[node] == counts[-1]
    return (counts > 0) & ~all_in_one_child


def from_first_to_last(flags: Bool[np.ndarray, "*rows columns"]) -> Bool[np.ndarray, "*rows columns"]:
    """In each row, the columns from the first that is set to the last."""
    return np.logical_or.accumulate(flags, -1) & np.logical_or.accumulate(flags[..., ::-1], -1)[..., ::-1]


def with_missing_residues(
    present: Present, tree: Tree, is_seen_at_tips: Bool[np.ndarray, "tips columns"]
) -> tuple[Present, Bool[np.ndarray, "nodes columns"]]:
    """An inner node has what its neighbours have wherever nothing below it is seen. Also returns where anything is."""
    tips = len(is_seen_at_tips)
    is_seen = np.zeros_like(present)
    is_seen[:tips] = is_seen_at_tips
    present = present.copy()
    for node, children in enumerate(children_of(tree)):
        if children:
            left, right = children
            is_seen[node] = is_seen[left] | is_seen[right]
            present[node] |= (present[left] & ~is_seen[right]) | (present[right] & ~is_seen[left])
    for node in range(len(present) - 2, tips - 1, -1):
        present[node] |= present[tree.parents[node]] & ~is_seen[node]
    return present, is_seen


def beyond_the_common_ends(tips: Bool[np.ndarray, "tips columns"]) -> Bool[np.ndarray, " columns"]:
    """Fragments begin anywhere. Where many rows begin together, that is the true start, and likewise for the end."""

    def before_the_start(rows: np.ndarray) -> np.ndarray:
        starts = np.sort(rows[rows.any(1)].argmax(1))[::-1]
        together = np.searchsorted(-starts, _TOGETHER - starts, "right") - np.arange(len(starts))
        is_common = len(starts) > 0 and together.max() >= max(2, len(starts) / 3)
        middle = starts[together.argmax() + (together.max() - 1) // 2] if is_common else 0
        return np.arange(rows.shape[1]) < middle

    if not tips.size:
        return np.zeros(tips.shape[1], bool)
    return before_the_start(tips) | before_the_start(tips[:, ::-1])[::-1]


def first_paths(given: Alignment, sequences: Sequences, tree: Tree, missing: Missing) -> Paths:
    """From a history, or from an alignment of the tips, which gets the fewest residues at the inner nodes."""
    tips, width = len(sequences.lengths), sequences.alphabet._width
    is_history = len(given.rows) > tips
    if is_history and sorted(given.names) != sorted(tree.names):
        raise InputError("a history needs a row for each node of the binary tree, under its name")
    rows = [given.names.index(name) for name in tree.names] if is_history else list(range(len(given.rows)))
    texts = given.sequences
    if [texts[row] for row in rows[:tips]] != sequences.strings():
        raise InputError("`start` must be an alignment of these sequences, in their order")
    present = given.present[rows, ::width]
    if not is_history:
        weights = weights_of_gaps(present, missing)
        # Above short branches the chain is slow to give up a missing end, so a rare tail must not start as one.
        is_rare_tail = beyond_the_common_ends(present)[None] & (weights < KNOWN_MISSING)
        present, _ = with_missing_residues(fewest_residues(present, tree), tree, (weights == 0) | is_rare_tail)
    return paths_of(present, tree)


def padded_paths(paths: Paths, capacity: int) -> Int[np.ndarray, "nodes capacity"]:
    """A path that is too long is cut short."""
    padded = np.full((len(paths), capacity), -1, np.int32)
    for row, path in zip(padded, paths):
        row[: len(path)] = path[:capacity]
    return padded


def unpadded(paths: Int[np.ndarray, "*nodes capacity"]) -> Paths:
    return [path[path >= 0] for path in paths.reshape(-1, paths.shape[-1])]


def symbols_at(present: Present, sequences: Sequences) -> Int[np.ndarray, "tips columns"]:
    """The tips' symbols in every column of a history, with -1 for a gap."""
    is_real = np.arange(sequences.letters.shape[1])[None] < sequences.lengths[:, None]
    symbols = np.full((len(is_real), present.shape[1]), -1, np.int16)
    symbols[present[: len(is_real)]] = sequences.alphabet._symbols[sequences.letters[is_real]]
    return symbols


def tips_alignment(tree: Tree, paths: Paths, sequences: Sequences) -> Alignment:
    texts = sequences.strings()
    tips = present_of(paths, tree)[: len(texts)]
    return from_present(texts, tips[:, tips.any(0)], tree.names[: len(texts)], width=sequences.alphabet._width)


def history_of(
    rng: np.random.Generator, tree: Tree, paths: Paths, sequences: Sequences, weights: TreeWeights
) -> Alignment:
    """With a row for every node. The ancestors' letters are drawn, given all that the tips show."""
    texts = sequences.strings()
    alphabet = as_typed(sequences.alphabet, texts)
    present = present_of(paths, tree)
    root, matrices = np.asarray(weights.root, float), np.asarray(weights.matrices, float)
    problem = Pruning.of(tree.parents, root, matrices, sequences.alphabet._membership, symbols_at(present, sequences))
    states = random_states(rng, problem)
    inner = [alphabet._spelled(states[node, present[node]]) for node in range(len(texts), len(present))]
    return from_present([*texts, *inner], present, tree.names, width=alphabet._width)


def paths_of(present: Present, tree: Tree) -> Paths:
    """With deletions before insertions, which every model allows."""
    paths = []
    for child, parent in zip(present, [*present[tree.parents[:-1]], np.zeros_like(present[0])]):
        moves = np.where(parent & child, MATCH, np.where(child, INSERT, DELETE))[parent | child].astype(np.int8)
        paths.append(moves[deletions_first(moves)])
    return paths


def present_of(paths: Paths, tree: Tree) -> Present:
    """A branch's insertion directly follows the column before it on that branch."""
    # Columns are numbered as they are made. `order` lists them from left to right.
    order = np.arange(len(paths[-1]))
    columns = {len(paths) - 1: order}
    for node in range(len(paths) - 2, -1, -1):
        path = paths[node]
        is_new = path == INSERT
        inherited = columns[tree.parents[node]]
        own = np.empty(len(path), int)
        own[~is_new] = inherited
        own[is_new] = len(order) + np.arange(is_new.sum())
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        order = np.insert(order, appended(0, places[inherited] + 1)[np.cumsum(~is_new)[is_new]], own[is_new])
        columns[node] = own[path != DELETE]
    present = np.zeros((len(paths), len(order)), bool)
    for node, own in columns.items():
        present[node, own] = True
    return present[:, order]


def uses_in(paths: Paths, missing: Missing) -> Branch:
    """As `uses_of_path` gives them, for each branch."""
    paths = [*map(as_observed, paths, missing), *paths[len(missing) :]]
    steps = np.array([np.bincount(4 * appended(EDGE, p) + appended(p, EDGE), minlength=16) for p in paths])
    matched, inserted, deleted, _ = steps.reshape(-1, 4, 4).sum(1).T
    has_x, has_y = (np.minimum(matched + gaps, 1) for gaps in (deleted, inserted))
    scale = np.zeros((len(paths), 2, 2), int)
    scale[np.arange(len(paths)), has_x, has_y] = SCALE_POWER
    return Branch._make([steps.reshape(-1, 4, 4), np.stack([1 - has_x, has_x, matched + deleted - has_x], 1), scale])


def count_indels(paths: Paths, missing: Missing) -> int:
    """The root's residues are no insertion, and a stretch that a tip lacks is no deletion."""
    padded = padded_paths(paths[:-1], max(map(len, paths)) + 1)
    tips, is_seen = padded[: len(missing)], np.ones(padded.shape, bool)
    is_seen[: len(tips)] = (tips != DELETE) | (weights_of_gaps((tips == MATCH) | (tips == INSERT), missing) == 0)
    moves = appended(-1, padded[is_seen])
    return int(((moves[1:] != moves[:-1]) & (moves[1:] > MATCH)).sum())


def check_history(parents: Int[np.ndarray, " nodes"], paths: Paths) -> None:
    """For one that was stored. Raises `ValueError` unless its paths agree on the nodes' lengths, on a binary tree."""
    nodes, tips = len(parents), (len(parents) + 1) // 2
    if len(paths) != nodes or sorted(parents.tolist()) != [-1, *np.arange(tips, nodes).repeat(2).tolist()]:
        raise ValueError("a history does not fit its tree")
    above = parents
    for _ in range(nodes):
        above = np.where(above < 0, -1, parents[above])
        if (above < 0).all():
            break
    lengths = np.array([*((path != DELETE).sum() for path in paths), 0])
    if (above >= 0).any() or (lengths[parents] != [(path != INSERT).sum() for path in paths]).any():
        raise ValueError("a history does not fit its tree")
