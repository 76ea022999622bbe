"""A history as a path for each branch, and as rows. On the host, for a binary tree whose tips come first."""

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._alignment import DELETE, INSERT, MATCH, deletions_first
from jaxalign.data._tree import Tree
from jaxalign.models._weights import SCALE_POWER
from jaxalign.phylo._branches import EDGE, Branch

Paths = list[Int[np.ndarray, " columns"]]
Present = Bool[np.ndarray, "nodes columns"]


def fewest_residues(tips: Bool[np.ndarray, "tips columns"], tree: Tree) -> Present:
    """Each column is inserted once, above the last common ancestor of its residues."""
    counts = np.pad(tips, [(0, len(tree.parents) - len(tips)), (0, 0)]).astype(np.int32)
    all_in_one_child = np.zeros(counts.shape, bool)
    for node, parent in enumerate(tree.parents[:-1]):
        counts[parent] += counts[node]
    for node, parent in enumerate(tree.parents[:-1]):
        all_in_one_child[parent] |= counts[node] == counts[-1]
    return (counts > 0) & ~all_in_one_child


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
        order = np.insert(order, np.append(0, places[inherited] + 1)[np.cumsum(~is_new)[is_new]], own[is_new])
        columns[node] = own[path != DELETE]
    present = np.zeros((len(paths), len(order)), bool)
    for node, own in columns.items():
        present[node, own] = True
    return present[:, order]


def uses_in(paths: Paths) -> Branch:
    """As `uses_of` gives them, for each branch."""
    steps = np.array([np.bincount(4 * np.append(EDGE, p) + np.append(p, EDGE), minlength=16) for p in paths])
    matched, inserted, deleted, _ = steps.reshape(-1, 4, 4).sum(1).T
    has_x, has_y = (np.minimum(matched + gaps, 1) for gaps in (deleted, inserted))
    scale = np.zeros((len(paths), 2, 2), int)
    scale[np.arange(len(paths)), has_x, has_y] = SCALE_POWER
    return Branch._make([steps.reshape(-1, 4, 4), np.stack([1 - has_x, has_x, matched + deleted - has_x], 1), scale])
