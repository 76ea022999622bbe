"""The search for the likeliest tree."""

import jax
import numpy as np

import jaxalign as ja
from jaxalign.estimation.trees._search import searched_tree
from jaxalign.trees._splits import splits_of


def test_the_true_tree_is_found_from_a_wrong_one():
    names = [*"abcdefghijkl"]
    lengths = [*np.tile([0.05, 0.3, 0.1], 4), *[0.06] * 10, 0]
    true = ja.Tree([*np.arange(12, 23).repeat(2), -1], lengths, [*names, *[""] * 11])
    wrong = ja.Tree(true.parents, [0.1] * 23, [*"acbdegfhikjl", *[""] * 11])
    model = ja.GammaRates(ja.HKY85(3.0, [0.1, 0.2, 0.3, 0.4]), 1.0)
    alignment = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.02, 0.5), model), true, 1500)
    found, _ = searched_tree(model, alignment, wrong)
    assert splits_of(found).keys() == splits_of(true).keys()
    assert ja.phylo.log_likelihood(model, alignment, found) > ja.phylo.log_likelihood(model, alignment, true)
