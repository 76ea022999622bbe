import itertools

import numpy as np
import pytest

from jaxalign._runtime._errors import InputError
from jaxalign.data._tree import Tree, children_of, depths_of, edges_of, hang, midpoint_rooted


def random_tree(rng, size):
    """With polytomies, nodes of one child and branches of length 0."""
    parents = [*(rng.integers(node + 1, size) for node in range(size - 1)), -1]
    return Tree(parents, rng.choice([0, 0.1, 0.3, 1.7], size), [str(node) for node in range(size)])


def tip_distances(tree):
    def branches_above(node):
        return set() if tree.parents[node] < 0 else {node} | branches_above(tree.parents[node])

    paths = {tree.names[tip]: branches_above(tip) for tip in tree.tips}
    return {(a, b): sum(tree.lengths[k] for k in paths[a] ^ paths[b]) for a, b in itertools.permutations(paths, 2)}


def test_structure():
    tree = Tree([2, 2, 4, 4, -1], [1, 2, 3, 5, 9], ["a", "b", "", "c", ""])
    assert tree.tip_names == ["a", "b", "c"]
    assert children_of(tree) == [[], [], [0, 1], [], [2, 3]]
    assert depths_of(tree).tolist() == [4, 5, 3, 5, 0]


def test_rerooting_keeps_the_distances_between_tips():
    rng = np.random.default_rng(0)
    for _ in range(200):
        raw = random_tree(rng, rng.integers(2, 12))
        tree = hang(edges_of(raw), raw.names, len(raw.names) - 1)
        rooted, distances = midpoint_rooted(tree), tip_distances(raw)
        assert tip_distances(tree) == pytest.approx(distances)
        assert tip_distances(rooted) == pytest.approx(distances)
        assert depths_of(rooted).max() == pytest.approx(max(distances.values(), default=0) / 2)


def test_a_deep_ladder():
    tips = 10_000
    parents = [tips, *range(tips, 2 * tips - 1), *range(tips + 1, 2 * tips - 1), -1]
    rooted = midpoint_rooted(Tree(parents, np.ones(len(parents)), [""] * len(parents)))
    assert len(rooted.tips) == tips and depths_of(rooted).max() == tips / 2


@pytest.mark.parametrize(
    ("parents", "lengths"),
    [([-1, 0], [0, 1]), ([2, -1], [1, 0]), ([1, -1], [-1, 0]), ([1, -1], [np.inf, 0]), ([-1], [0])],
)
def test_refusals(parents, lengths):
    with pytest.raises(InputError):
        Tree(parents, lengths, "ab")
