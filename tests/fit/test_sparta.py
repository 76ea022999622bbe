import functools
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.estimation.sparta._simulated_gaps import whitener
from jaxalign.io.stored._fits import fit_document
from jaxalign.io.stored._json import plain
from jaxalign.sim._statistics import Root

TREE = ja.Tree([*np.arange(14) // 2 + 8, -1], np.full(15, 0.3), (*"abcdefgh", *[""] * 7))


@functools.cache
def simulated(ins_rate=0.03, del_rate=0.03, law=ja.Zipf(1.5)):  # noqa: B008
    return ja.sim.simulate(jax.random.key(2), ja.Model(ja.GeneralIndel(ins_rate, del_rate, law), ja.JC69()), TREE, 400)


def assert_near(fit, **truth):
    for name, value in truth.items():
        assert abs(fit.estimates[name] - value) < 3 * fit.standard_errors[name] < value, name


def test_a_rate_and_a_length_law_are_recovered():
    """The search starts far from both, at a rate of 0.075 and a power of 1.55."""
    fit = ja.fit.sparta(simulated(law=ja.Zipf(1.15)), TREE, simulations=50, fixed={"root_length": 400})
    assert_near(fit, indel_rate=0.03, zipf_a=1.15)
    assert fit.standard_errors["indel_rate"] < 0.007 and fit.standard_errors["zipf_a"] < 0.12
    assert fit.converged and min(fit.p_value, fit.bootstrap_p_value) > 0.01


@pytest.mark.slow
def test_golden_sections_recover_the_parameters(tmp_path):
    fit = ja.fit.sparta(simulated(), TREE, simulations=50)
    assert_near(fit, indel_rate=0.03, zipf_a=1.5, root_length=400)
    assert fit.converged and min(fit.p_value, fit.bootstrap_p_value) > 0.01
    ja.io.save_fit(tmp_path / "fit", fit)
    assert plain(fit_document(ja.io.load_fit(tmp_path / "fit"))) == plain(fit_document(fit))
    assert len(ja.plot.statistics(fit).axes[0].patches) > 5


@pytest.mark.slow
def test_the_intervals_widen():
    fit = ja.fit.sparta(
        simulated(0.35, 0.35, ja.Zipf(4.0)), TREE, simulations=50, fixed={"zipf_a": 4, "root_length": 400}
    )
    assert_near(fit, indel_rate=0.35)


def test_abc_tells_rates_and_laws_apart():
    alignment = simulated(0.02, 0.06, ja.Geometric(0.7))
    fit = ja.fit.sparta(alignment, TREE, search="abc", separate_rates=True, lengths="choose", simulations=5000)
    assert_near(fit, ins_rate=0.02, del_rate=0.06, ext=0.7, root_length=400)
    assert fit.length_laws["geometric"] > 0.8 and fit.intervals["ins_rate"][1] < fit.intervals["del_rate"][0]


@pytest.mark.slow
def test_gaps_unlike_the_models_fit_badly():
    rows = ["".join("-" if i % 9 == k else "A" for i in range(450)) for k in range(7)] + ["A" * 200 + "-" * 250]
    fit = ja.fit.sparta(ja.Alignment(rows, simulated().names), TREE, simulations=50, fixed={"zipf_a": 1.5})
    assert max(fit.p_value, fit.bootstrap_p_value) < 0.02


def test_no_gaps():
    fit = ja.fit.sparta(ja.Alignment(["ACGT" * 10] * 8, "abcdefgh"), TREE)
    assert fit.estimates["indel_rate"] == 0 and fit.estimates["root_length"] == 40 and fit.p_value == 1
    assert np.isnan(fit.estimates["zipf_a"]) and "cannot be estimated" in fit.notes[0]


def test_a_singular_covariance_is_safe():
    assert np.isfinite(whitener(np.outer(np.arange(10), [1, 1, 0, 2, 2]))).all()


def test_format_1_opens():
    fit = ja.io.load_fit(Path(__file__).parents[1] / "fixtures/sparta_format_1.json")
    assert fit.indel.lengths.zipf_a == fit.estimates["zipf_a"] and fit.observed.num_columns > fit.observed.longest
    assert fit.intervals["indel_rate"][0] < fit.indel.ins_rate < fit.intervals["indel_rate"][1]


def test_the_tips_are_weighted_by_generalised_least_squares():
    lengths = np.random.default_rng(0).uniform(0.05, 1, 15)
    below = np.eye(15, 8)
    for node, parent in enumerate(TREE.parents[:-1]):
        below[parent] += below[node]
    weights = np.linalg.solve(below[:-1].T @ (below[:-1] * lengths[:-1, None]), np.ones(8))
    root = Root.of(ja.Tree(TREE.parents, lengths, TREE.names))
    np.testing.assert_allclose(root.shares, weights / weights.sum(), rtol=1e-5)
    assert root.sides.tolist() == [[0x0F], [0xF0]]
