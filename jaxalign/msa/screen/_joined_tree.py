"""A first tree for a family whose fragments may not overlap."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign.data._alphabet import Alphabet
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree
from jaxalign.models._model import AnyModel
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._joining import neighbour_joining
from jaxalign.msa.guide._trees import guide_tree
from jaxalign.trees._tip_paths import path_lengths

Matrix = Float[np.ndarray, "members members"]
Symbols = Int[np.ndarray, "members columns"]

_MOST_BRIDGINGS = 20
_FEWEST_SHARED = 40  # columns. A distance from fewer is less sure than one through the other members.


def overlap_enough(alphabet: Alphabet, symbols: Symbols) -> Bool[np.ndarray, "members members"]:
    """Whether two rows share enough known letters for a distance of their own."""
    is_known = ((symbols >= 0) & ~np.asarray(alphabet._membership.all(1))[symbols]).astype(np.float32)
    shared = is_known @ is_known.T
    shorter = np.minimum.outer(shared.diagonal(), shared.diagonal())
    return (shared >= np.clip(shorter / 2, 1, _FEWEST_SHARED)) | np.eye(len(symbols), dtype=bool)


def through_the_others(matrix: Matrix, is_known: Bool[np.ndarray, "members members"], tree: Tree) -> Matrix:
    """Each unknown distance becomes the length of its path on the tree that all the distances then give."""
    if is_known.all():
        return matrix
    names = tree.tip_names
    for _ in range(_MOST_BRIDGINGS):
        before, matrix = matrix, np.where(is_known, matrix, path_lengths(tree))
        if np.allclose(before, matrix, rtol=5e-3):
            break
        tree = matched(neighbour_joining(matrix, names), names)
    return matrix


def joined_tree(model: AnyModel, symbols: Symbols, names: Sequence[str], given: Tree | None) -> Tree:
    """The given tree gets the lengths that it lacks. Without one, all rows are joined as neighbours.

    The aligner's guide tree would hang each fragment beside one host, and its wrong splits would pass for change.
    """
    table = DistanceTable(model)
    shape = given or guide_tree(table, symbols)[0]
    lengths = shape.lengths if given else np.nan * shape.lengths
    tree = guide_tree(table, symbols, Tree(shape.parents, lengths, (*names, *shape.names[len(names) :])))[0]
    if given:
        return tree
    matrix = through_the_others(table.of_rows(symbols), overlap_enough(model.alphabet, symbols), matched(tree, names))
    return neighbour_joining(matrix, names)
