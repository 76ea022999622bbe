import dataclasses
import itertools
import json
from pathlib import Path

import jax
import numpy as np
import oracles
import pytest
from scipy.special import gammaln

import jaxalign as ja
from jaxalign.data._alignment import from_present, present_in
from jaxalign.io._newick import parse_tree
from jaxalign.msa.merging import _pip

MODEL = ja.Model(ja.PIP(1.2, 0.5), ja.HKY85(3.0, np.array([0.1, 0.2, 0.3, 0.4])))
TREE = parse_tree("((a:0.2,b:0.5):0.1,(c:0.3,d:0.1):0.3);", "")
ROWS = ja.Alignment(["AC-GT-", "A--GTN", "-CCG--", "-C-AT-"], "abcd")


@pytest.mark.parametrize("case", json.loads((Path(__file__).parents[1] / "fixtures/propip_values.json").read_text()))
def test_propip_values(case):
    model = ja.Model(ja.PIP(case["lam"], case["mu"]), ja.JC69() if case["model"] == "JC69" else ja.WAG())
    alignment, tree = ja.Alignment(case["msa"].values(), case["msa"]), parse_tree(case["tree"], "")
    expected = pytest.approx(case["propip_loglik"], abs=1e-6 if case["model"] == "JC69" else 1e-5)
    assert ja.msa.log_likelihood(model, alignment, tree) == expected
    family = ja.msa.align(model, ja.encode(alignment.sequences, model.alphabet), alignment.names, tree, rounds=1)
    assert family.log_likelihood == expected


def test_the_root_does_not_matter():
    others = ["(a:0.2,b:0.5,(c:0.3,d:0.1):0.4);", "(d:0,((b:0.5,a:0.2):0.4,c:0.3):0.1);"]
    values = [ja.msa.log_likelihood(MODEL, ROWS, tree) for tree in (TREE, *(parse_tree(t, "") for t in others))]
    assert np.ptp(values) < 1e-10


def test_pairs_sum_to_one():
    model, tree = ja.Model(ja.PIP(0.05, 0.5), ja.JC69()), parse_tree("(1:0.3,2:0.4);", "")
    paths = [np.array(moves, int) for k in range(6) for moves in itertools.product(range(3), repeat=k)]
    pairs = [from_present(("N" * sum(moves != 1), "N" * sum(moves != 2)), present_in(moves)) for moves in paths]
    assert sum(np.exp(ja.msa.log_likelihood(model, pair, tree)) for pair in pairs) == pytest.approx(1, abs=1e-7)


@pytest.mark.slow
def test_gradients_with_traced_rows():
    states = np.array([["ACGT-".index(a) for a in row.replace("N", "A")] for row in ROWS.rows])

    @jax.jit
    @jax.value_and_grad
    def f(v, states):
        model = ja.Model(ja.PIP(v[0], v[1]), ja.GammaRates(ja.K80(v[2]), v[3]))
        return ja.msa.log_likelihood(
            model, jax.numpy.where(states == 4, -1, states), dataclasses.replace(TREE, lengths=v[4:])
        )

    point = np.r_[1.2, 0.5, 3, 0.7, TREE.lengths]
    np.testing.assert_allclose(
        f(point, states)[1], oracles.finite_differences(lambda v: f(v, states)[0], point), atol=1e-6
    )


@pytest.mark.slow
def test_thousands_of_tips_do_not_underflow():
    tree = ja.Tree([*np.arange(4094) // 2 + 2048, -1], np.full(4095, 0.5, np.float32), [""] * 4095)
    states = np.random.default_rng(0).integers(-1, 4, (2048, 3))
    single, double = (
        ja.msa.log_likelihood(
            ja.Model(ja.PIP(1.0, 0.5), ja.JC69()), states, dataclasses.replace(tree, lengths=tree.lengths.astype(t))
        )
        for t in ("f4", "f8")
    )
    assert float(single) == pytest.approx(float(double), rel=1e-5) and -np.inf < double < -5000


@pytest.mark.parametrize("seed", range(6))
def test_the_last_merge_is_the_best_of_all(seed):
    truth = ja.sim.simulate(jax.random.key(seed), MODEL, TREE)
    family = ja.msa.align(MODEL, ja.encode([s[:3] for s in truth.sequences], ja.DNA), truth.names, TREE, rounds=1)
    halves = [[c for c in zip(*family.alignment.rows[k : k + 2]) if c != ("-", "-")] for k in (0, 2)]

    def merged(moves):
        columns = [
            sum((("-", "-") if k is None else half[k] for half, k in zip(halves, c)), ())
            for c in oracles.columns(moves)
        ]
        return ja.Alignment(["".join(column[row] for column in columns) for row in range(4)], truth.names)

    best = max(ja.msa.log_likelihood(MODEL, merged(moves), TREE) for moves in oracles.alignments(*map(len, halves)))
    assert [family.log_likelihood, ja.msa.log_likelihood(MODEL, family.alignment, TREE)] == pytest.approx(
        [float(best)] * 2
    )


def test_quadratic_and_cubic_agree_and_a_gap_is_reported(monkeypatch):
    def value(moves):
        return _pip._gain(x, y, moves) - gammaln(len(moves) + 1)

    rng, shortfalls = np.random.default_rng(0), []
    for passes in (8, 1) * 20:
        monkeypatch.setattr(_pip, "_PASSES", passes)
        x, y = (rng.random((rng.integers(30), 3)) ** 4 / 2 for _ in "xy")
        exact = value(_pip.best_merge(x, y, True, 1e9)[0])
        assert value(_pip.best_merge(x, y, False, 1e9)[0]) == pytest.approx(exact, abs=1e-6)
        moves, shortfall = _pip.best_merge(x, y, False, 0)
        assert exact <= value(moves) + shortfall + 1e-6
        shortfalls.append(shortfall)
    assert max(shortfalls) > 0


@pytest.mark.slow
def test_fitting_recovers_rates_and_branches(tmp_path):
    truth = ja.sim.simulate(jax.random.key(0), ja.Model(ja.PIP(300.0, 0.2), ja.JC69()), TREE)
    bare = dataclasses.replace(TREE, lengths=np.nan * TREE.lengths)
    fit = ja.msa.fit(ja.Model(ja.PIP(50.0, 0.05), ja.JC69()), truth, bare)
    for name, value in (("ins_rate", 300), ("del_rate", 0.2)):
        assert abs(fit.estimates[name] - value) < 3 * fit.standard_errors[name] < value / 3
    assert fit.converged and (abs(fit.t[:4] - [0.2, 0.5, 0.3, 0.1]) < 3 * fit.standard_errors["t"][:4]).all()
    assert fit.t[4:6].sum() == pytest.approx(0.4, abs=0.08)
    assert fit.log_likelihood == pytest.approx(ja.msa.log_likelihood(fit.model, truth, fit.tree))
    kept = ja.msa.fit(fit.model, truth, TREE)
    assert kept.t.sum() == pytest.approx(1.5) and kept.fixed == ("t",)
    ja.io.save_fit(tmp_path / "fit", fit)
    assert ja.io.load_fit(tmp_path / "fit").tree.names == fit.tree.names


@pytest.mark.slow
def test_the_pair_verbs_sum_over_the_alignments_of_two_tips():
    pair, tree = (MODEL, ja.encode("ACR", ja.DNA), ja.encode("GC", ja.DNA), 0.7), parse_tree("(1:0.3,2:0.4);", "")
    weights = {
        moves: float(
            np.exp(ja.msa.log_likelihood(MODEL, from_present(("ACR", "GC"), present_in(np.array(moves))), tree))
        )
        for moves in oracles.alignments(3, 2)
    }
    assert ja.log_likelihood(*pair) == pytest.approx(np.log(sum(weights.values())))
    np.testing.assert_allclose(ja.match_posteriors(*pair)[:3, :2], oracles.match_matrix(weights, (3, 2)))
    best = ja.alignment_log_likelihood(*pair, ja.align(*pair, decode="viterbi"))
    assert best == pytest.approx(np.log(max(weights.values())))
    oracles.assert_frequencies([tuple(a.moves) for a in ja.sample_alignments(jax.random.key(0), *pair, 2000)], weights)
    runs = ja.encode(["N" * k for k in range(20)], ja.DNA)
    assert np.exp(ja.log_likelihood(*pair[:2], runs, 0.7, conditional=True)).sum() == pytest.approx(1)
