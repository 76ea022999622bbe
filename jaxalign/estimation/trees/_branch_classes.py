"""Classes of branches, each with its own rate of indels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._tips import tips_of
from jaxalign.data._tree import Tree
from jaxalign.trees._splits import clades_of


class ClassRate(NamedTuple):
    """How many times as fast indels come on the branches of one class as on those of the reference class.

    Attributes:
        value: the estimate.
        standard_error: NaN if there is none.
    """

    value: float
    standard_error: float


class ClassTest(NamedTuple):
    """The likelihood-ratio test of one rate of indels for each class, against one rate for all.

    Attributes:
        statistic: twice the gain in log-likelihood.
        degrees_of_freedom: the number of classes, less one.
        p_value: from the chi-squared distribution.
    """

    statistic: float
    degrees_of_freedom: int
    p_value: float


def class_test(log_ratio: float, degrees_of_freedom: int) -> ClassTest:
    from scipy import special

    statistic = max(2 * log_ratio, 0)
    return ClassTest(statistic, degrees_of_freedom, float(special.chdtrc(degrees_of_freedom, statistic)))


def carried_over(given: Tree, labels: Sequence[str], tree: Tree) -> list[str]:
    """The labels of `given`, on a tree that was made from it and whose tips come first.

    A branch is known by the tips below it. Where pruning has joined several, the longest gives the label.
    """
    if isinstance(labels, str) or len(labels) != len(given.parents):
        raise InputError("`branch_classes` needs a label for each node of the tree, as io.read_branch_classes gives")
    below = [0] * len(given.parents)
    for row, tip in enumerate(tips_of(given, tree.tip_names).tolist()):
        below[tip] = 1 << row
    for node, parent in enumerate(given.parents[:-1].tolist()):
        below[parent] |= below[node]
    by_clade = {below[node]: labels[node] for node in np.argsort(np.nan_to_num(given.lengths[:-1]), kind="stable")}
    return [by_clade.get(clade, by_clade.get(below[-1] ^ clade, "")) for clade in clades_of(tree)[:-1]] + [""]
