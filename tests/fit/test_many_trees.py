"""Rates across families and lineages, and the likelihood summed over alignments."""

import itertools

import jax
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.estimation.trees._branch_classes import carried_over
from jaxalign.estimation.trees._monte_carlo import _bridged
from jaxalign.io._newick import parse_tree, parse_tree_and_classes
from jaxalign.mcmc._marginal import log_probability_of_lengths, marginal_likelihood
from jaxalign.mcmc._sampler import Sampler
from jaxalign.trees._branches import weights_on

PAIR = parse_tree("(a:0.15,b:0.25);", "")
TKF91 = ja.Model(ja.TKF91(0.099, 0.1), ja.JC69())


def pairs(count, length):
    found = ja.sim.simulate(jax.random.key(0), TKF91, PAIR, length, count)
    return [dict(zip(own.names, own.sequences)) for own in found]


def exact_log_likelihood(model, family, t=0.4):
    """TKF91 is reversible, so the root's place on the branch does not matter."""
    return float(ja.log_likelihood(model, *(ja.encode(own, ja.DNA) for own in family.values()), t))


def test_the_likelihood_of_two_tips_is_the_pairs():
    (family,) = pairs(1, 20)
    sampler = Sampler(ja.phylo.Chain(TKF91, family, moves=["alignment"]))
    tree = ja.msa.match_tree(PAIR, "ab")
    walker = sampler.start((0,), tree, ja.Alignment([own.ljust(40, "-") for own in family.values()], "ab"))
    value, error = marginal_likelihood(sampler, walker, tree, weights_on(TKF91, tree.lengths), 64)
    assert abs(value - exact_log_likelihood(TKF91, family)) < 3 * error < 1.5


def test_pairs_on_trees_are_fitted_as_pairs_are(caplog, tmp_path):
    families = pairs(3, 50)
    found = ja.fit.on_tree(TKF91, [*families, {"a": "AC", "x": "AC"}], [PAIR] * 4, draws=200, log_likelihood=True)
    assert "family 3 was left out" in caplog.text
    x, y = (ja.encode([family[name] for family in families], ja.DNA) for name in "ab")
    exact = ja.fit.maximize(TKF91, x, y, 0.4, fixed=["t"])
    error = exact.standard_errors["del_rate"]
    assert found.estimates["del_rate"] == pytest.approx(exact.estimates["del_rate"], abs=error / 3)
    assert found.standard_errors["del_rate"] == pytest.approx(error, rel=0.25)
    expected = sum(exact_log_likelihood(found.model, family) for family in families)
    assert abs(found.log_likelihood - expected) < 3 * found.log_likelihood_error < 2
    ja.io.save_fit(tmp_path / "fit", found)
    again = ja.io.load_fit(tmp_path / "fit")
    assert (again.log_likelihood_error, again.t.tolist()) == (found.log_likelihood_error, [0.4] * 3)


def test_a_class_of_whole_pairs_against_exact_fits(tmp_path):
    """A multiplier of the rates on both branches is a factor on them in a pair's likelihood."""
    from scipy import optimize

    fast = ja.Model(ja.TKF91(0.2475, 0.25), ja.JC69())
    others = [dict(zip(own.names, own.sequences)) for own in ja.sim.simulate(jax.random.key(1), fast, PAIR, 60, 3)]
    families, labels = [*pairs(3, 60), *others], [["", "", ""]] * 3 + [["1", "1", ""]] * 3
    found = ja.fit.on_tree(TKF91, families, [PAIR] * 6, branch_classes=labels, draws=400)

    def loss(point):
        rate, odds, multiplier = np.exp([*point, 0][:3])
        rates = [rate * (multiplier if label[0] else 1) for label in labels]
        models = [ja.Model(ja.TKF91(own * odds / (1 + odds), own), ja.JC69()) for own in rates]
        return -sum(map(exact_log_likelihood, models, families))

    one, two = (optimize.minimize(loss, start, method="Nelder-Mead", tol=0.01) for start in ([-2, 4], [-2, 4, 1]))
    assert found.class_test.statistic == pytest.approx(2 * (one.fun - two.fun), abs=0.7)
    rate = found.class_rates["1"]
    assert rate.value == pytest.approx(np.exp(two.x[2]), abs=rate.standard_error / 3)
    ja.io.save_fit(tmp_path / "fit", found)
    again = ja.io.load_fit(tmp_path / "fit")
    assert (again.class_rates, again.class_test) == (found.class_rates, found.class_test)


def test_each_familys_lengths_are_fitted():
    """They come from a few draws, so one fit's are off by about 0.03. The mean of four must be nearer."""
    families = pairs(2, 300)
    fits = [ja.fit.on_tree(TKF91, families, [parse_tree("(a,b);", "")] * 2, draws=40, seed=seed) for seed in range(4)]
    for family, length in zip(families, np.mean([found.t for found in fits], 0)):
        best = max(np.arange(0.2, 0.7, 0.01), key=lambda t, own=family: exact_log_likelihood(fits[0].model, own, t))
        assert length == pytest.approx(best, abs=0.03)


def test_the_probability_of_the_tips_lengths():
    """Under TKF91, against the sum over a pair's alignments with unknown letters."""
    model = ja.Model(ja.TKF91(0.5, 1.0), ja.JC69())
    branches = weights_on(model, PAIR.lengths).branches
    for n, m in itertools.product((0, 3), (0, 2)):
        expected = exact_log_likelihood(model, {"a": "N" * n, "b": "N" * m})
        assert log_probability_of_lengths(PAIR, branches, np.array([n, m])) == pytest.approx(expected, abs=1e-6)


def test_the_bridge_between_two_normal_laws():
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 1, 4000), rng.normal(1, 2, 4000)
    ratios = [draws**2 / 2 - (draws - 1) ** 2 / 8 for draws in (first, second)]
    assert _bridged(*ratios) == pytest.approx(np.log(2), abs=0.04)


def test_labels_follow_their_branches_through_pruning_and_rooting():
    given, labels = parse_tree_and_classes("(a:1,(b:1,x:1)#1:2,(c #2:1,d:1){Long}:9);", "")
    tree = ja.msa.match_tree(given, "abcd")
    found = carried_over(given, labels, tree)
    assert found[:4] == ["", "1", "2", ""]
    assert [found[node] for node in np.flatnonzero(tree.parents == 6)] == ["Long", "Long"]


def test_what_cannot_be_fitted_is_refused():
    (family,) = pairs(1, 50)
    with pytest.raises(ja.InputError, match="all branches are of one class"):
        ja.fit.on_tree(TKF91, family, PAIR, branch_classes=["", "", ""])
    with pytest.raises(ja.InputError, match="must be a list of 2"):
        ja.fit.on_tree(TKF91, [family], [PAIR] * 2)
    with pytest.raises(ja.InputError, match="closed ends"):
        ja.fit.on_tree(ja.Model(ja.RS07(0.05, 0.5), ja.JC69(), "free"), family, PAIR, log_likelihood=True)
