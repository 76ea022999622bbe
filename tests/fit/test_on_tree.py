import jax
import numpy as np
import pytest
import spoiling

import jaxalign as ja
from jaxalign.estimation.trees._missing import without_empty_rows

TREE = ja.Tree([4, 4, 5, 5, 6, 6, -1], [0.1, 0.2, 0.15, 0.1, 0.1, 0.05, 0], [*"abcd", "", "", ""])
START = ja.Model(ja.RS07(0.03, 0.4), ja.JC69())


def exact_and_monte_carlo_fits(rate, t, length, draws, seed=0):
    """The first tip is at the root, so the tree's likelihood is the pair's times a law for its length."""
    truth = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(rate, 0.6), ja.JC69()), t, length)
    exact = ja.fit.maximize(START._with_ends("closed"), *truth.sequences, t, fixed=["t"], conditional=True)
    return exact, ja.fit.on_tree(
        START, truth.sequences, ja.Tree([2, 2, -1], [0, t, 0], ["x", "y", ""]), draws=draws, seed=seed
    )


def test_two_close_tips_agree_with_the_exact_pair():
    exact, found = exact_and_monte_carlo_fits(rate=0.15, t=0.12, length=500, draws=200)
    for name in ("rate", "ext"):
        best, error = exact.estimates[name], exact.standard_errors[name]
        assert abs(getattr(START.indel, name) - best) > error
        assert found.estimates[name] == pytest.approx(best, abs=error / 4)
        assert abs(found.estimates[name] - best) < 4 * found.monte_carlo_errors[name]
        assert found.standard_errors[name] == pytest.approx(error, rel=0.1)


@pytest.mark.slow
def test_two_distant_tips_agree_with_the_exact_pair_within_their_monte_carlo_errors():
    runs = [exact_and_monte_carlo_fits(rate=0.1, t=0.3, length=600, draws=600, seed=seed) for seed in range(8)]
    exact, found = runs[0]
    for name in ("rate", "ext"):
        scores = [(fit.estimates[name] - exact.estimates[name]) / fit.monte_carlo_errors[name] for _, fit in runs]
        assert np.abs(scores).max() < 4 and 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.7
        assert found.monte_carlo_errors[name] < exact.standard_errors[name] / 10
        assert found.standard_errors[name] == pytest.approx(exact.standard_errors[name], rel=0.1)


@pytest.mark.slow
def test_rates_and_branches_are_recovered_and_saved(tmp_path):
    truth = ja.sim.simulate(jax.random.key(1), ja.Model(ja.RS07(0.08, 0.6), ja.JC69()), TREE, 600)
    too_long = ja.Tree(TREE.parents, 2.5 * TREE.lengths, TREE.names)
    for data in (truth, truth.sequences):
        fit = ja.fit.on_tree(START, data, too_long, fit_branches=True, draws=100)
        for name, value in (("rate", 0.08), ("ext", 0.6)):
            assert abs(fit.estimates[name] - value) < 3 * fit.standard_errors[name] < value
        margins = 3 * fit.standard_errors["t"][:4]
        assert (abs(fit.t[:4] - TREE.lengths[:4]) < margins).all() and (margins < TREE.lengths[:4]).all()
        assert fit.aligned == (data is truth)
    ja.io.save_fit(tmp_path / "fit", fit)
    assert ja.io.load_fit(tmp_path / "fit").monte_carlo_errors["rate"] == fit.monte_carlo_errors["rate"] > 0


def test_a_substitution_model_alone_gives_jukes_and_cantors_distance():
    pair = ja.Alignment(["ACGTACGTAC-GTACGTACGT", "ACGTACCTACAGTACGTACGA"], "xy")
    fit = ja.fit.on_tree(ja.JC69(), pair, ja.Tree([2, 2, -1], [np.nan] * 3, ["x", "y", ""]))
    assert fit.t.sum() == pytest.approx(-0.75 * np.log(1 - 4 / 3 * 0.1), rel=1e-3)


def test_a_row_of_gaps_alone_is_missing_data(caplog):
    model = ja.Model(ja.PIP(10.0, 0.2), ja.JC69())
    rows = ja.sim.simulate(jax.random.key(0), model, TREE).rows
    rows = ["-" * len(rows[0]), *rows[1:]]
    pruned = ja.Tree([4, 3, 3, 4, -1], [0.3, 0.15, 0.1, 0.05, 0], [*"bcd", "", ""])
    right = ja.fit.on_tree(model, ja.Alignment(rows[1:], "bcd"), pruned)
    with caplog.at_level("INFO", "jaxalign"):
        by_order = ja.fit.on_tree(model, ja.Alignment(rows), TREE)
    assert "missing data" in caplog.text
    for found in (by_order, ja.msa.fit(model, ja.Alignment(rows, "abcd"), TREE)):
        assert found.log_likelihood == pytest.approx(right.log_likelihood)
        assert found.estimates["del_rate"] == pytest.approx(right.estimates["del_rate"], rel=1e-3)
        assert list(found.tree.tip_names) == [*"bcd"]
    assert without_empty_rows(pair := ja.Alignment(rows[:2], "ab")) == pair
    assert "'a' counts as wholly deleted" in caplog.text


def test_an_alignment_without_a_tree_is_fitted_under_a_finite_model():
    rows = spoiling.spoilt("dna", 0)
    alignment, model = ja.Alignment(rows.values(), rows), ja.Model(ja.RS07(0.02, 0.4), ja.K80())
    found = ja.msa.fit(model, alignment)
    low, high = found.intervals["ext"]
    assert low < spoiling.EXT < high and found.t.sum() == pytest.approx(spoiling.TREE.lengths[:-1].sum(), rel=0.2)
