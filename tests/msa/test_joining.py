import io
import itertools

import numpy as np
import pytest
from Bio import Phylo
from Bio.Phylo.TreeConstruction import DistanceMatrix, DistanceTreeConstructor
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from jaxalign._runtime._errors import InputError
from jaxalign.data._tree import children_of
from jaxalign.io._newick import format_tree
from jaxalign.msa.guide._joining import neighbour_joining


def path_lengths(parents, lengths):
    size = len(parents)
    return shortest_path(
        coo_array((lengths[:-1], (range(size - 1), parents[:-1])), (size, size)).tocsr(), directed=False
    )


def additive(rng, tips):
    parents, free = np.full(2 * tips - 1, -1), list(range(tips))
    for parent in range(tips, len(parents)):
        rng.shuffle(free)
        parents[[free.pop(), free.pop()]] = parent
        free.append(parent)
    return path_lengths(parents, rng.uniform(0.01, 1, len(parents)))[:tips, :tips]


def assert_binary(tree, names):
    assert sorted(tree.tip_names) == sorted(names)
    assert {len(children) for children in children_of(tree)} <= {0, 2}


@pytest.mark.parametrize("tips", [2, 3, 4, 5, 17, 64, 65, 150])
def test_additive_distances_are_recovered(tips):
    distances, names = additive(np.random.default_rng(tips), tips), [f"{k:03}" for k in range(tips)]
    tree = neighbour_joining(distances, names)
    assert_binary(tree, names)
    order = tree.tips[np.argsort(tree.tip_names)]
    paths = path_lengths(tree.parents, tree.lengths)
    np.testing.assert_allclose(paths[np.ix_(order, order)], distances, atol=1e-10)
    assert paths[-1].max() == pytest.approx(distances.max() / 2)


@pytest.mark.parametrize("seed", range(5))
def test_noisy_distances_give_the_tree_of_biopython(seed):
    rng, names = np.random.default_rng(seed), list("abcdefghi")
    noise = rng.uniform(0, 0.02, (9, 9))
    distances = (additive(rng, 9) + noise + noise.T) * (1 - np.eye(9))
    theirs = DistanceTreeConstructor().nj(DistanceMatrix(names, [r[: k + 1] for k, r in enumerate(distances.tolist())]))
    ours = Phylo.read(io.StringIO(format_tree(neighbour_joining(distances, names))), "newick")
    for a, b in itertools.combinations(names, 2):
        assert ours.distance(a, b) == pytest.approx(theirs.distance(a, b))


@pytest.mark.parametrize("tips", [1, 2, 3, 4, 9])
def test_ties_and_distances_that_fit_no_tree(tips):
    rng, names = np.random.default_rng(0), [str(k) for k in range(tips)]
    for distances in (np.zeros((tips, tips)), np.ones((tips, tips)), *rng.integers(0, 3, (20, tips, tips)) ** 4):
        tree = neighbour_joining(distances, names)
        assert_binary(tree, names)
        assert (tree.lengths >= 0).all()
        assert format_tree(tree) == format_tree(neighbour_joining(distances, names))


def test_bad_matrices():
    with pytest.raises(InputError, match="square"):
        neighbour_joining(np.zeros((2, 3)), "ab")
    with pytest.raises(InputError, match="'a' to 'b' is inf"):
        neighbour_joining(np.array([[0, np.inf], [np.inf, 0]]), "ab")
