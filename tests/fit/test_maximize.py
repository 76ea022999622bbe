import functools

import jax
import numpy as np
import optax
import oracles
import pytest
from scipy import optimize

import jaxalign as ja
from jaxalign.models._parameters import with_parameters

TRUTH = ja.Model(ja.TKF92(0.15, 0.15, 0.6), ja.K80(4.0))
START = ja.Model(ja.TKF92(0.05, 0.05, 0.3), ja.K80(2.0))


@functools.cache
def data(pairs=6, columns=120, t=0.3, model=TRUTH):
    rng, matrix = np.random.default_rng(0), model.indel.transitions(t)
    truths = [ja.Alignment(oracles.draw_pair(rng, matrix, model.substitution, t, columns)) for _ in range(pairs)]
    return *(ja.encode(side, ja.DNA) for side in zip(*(a.sequences for a in truths))), truths


def loss(p):
    return -ja.log_likelihood(ja.Model(ja.TKF92(p[0], p[0], p[1]), ja.K80(p[2])), *data()[:2], p[3]).sum()


@pytest.fixture(scope="module")
def best():
    return ja.fit.maximize(START, *data()[:2], 0.1)


def vector(entries):
    return np.array([entries[name] for name in ("ins_rate", "ext", "kappa", "t")])


def test_agrees_with_scipy_on_the_public_likelihood(best):
    slope = jax.jit(jax.value_and_grad(loss))
    expected = optimize.minimize(slope, [0.15, 0.6, 4, 0.3], jac=True, bounds=[(0.01, 1), (0.1, 0.9), (1, 9), (0.1, 1)])
    assert best.converged and not best.notes and best.estimates["del_rate"] == best.estimates["ins_rate"]
    assert best.log_likelihood == pytest.approx(-expected.fun, abs=1e-4)
    assert best.aic == pytest.approx(2 * 4 + 2 * expected.fun, abs=1e-3)
    np.testing.assert_allclose(vector(best.estimates), expected.x, rtol=2e-3)
    hessian = oracles.finite_differences(lambda p: slope(p)[1], vector(best.estimates))
    np.testing.assert_allclose(vector(best.standard_errors), np.diag(np.linalg.inv(hessian)) ** 0.5, rtol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"search": "em"},
        {"search": "nelder-mead"},
        {"optimizer": optax.adam(0.1), "tolerance": 1e-4},
        pytest.param({"optimizer": optax.lbfgs()}, marks=pytest.mark.slow),
        {"batch_size": 2},
    ],
    ids=["em", "nelder-mead", "adam", "optax-lbfgs", "minibatches"],
)
def test_every_search_finds_the_same_top(best, options):
    found = ja.fit.maximize(START, *data()[:2], 0.1, **options)
    assert found.converged
    assert found.log_likelihood == pytest.approx(best.log_likelihood, abs=2e-3)


def test_an_interval_ends_where_the_profile_likelihood_has_fallen_by_about_two(best):
    for name in ("kappa", "ext"):
        for end in best.intervals[name]:
            held = ja.fit.maximize(with_parameters(best.model, {name: end}), *data()[:2], best.t, fixed=[name])
            assert best.log_likelihood - held.log_likelihood == pytest.approx(1.92, abs=0.3)
            assert np.isnan(held.intervals[name]).all()


def test_float32(best):
    found = ja.fit.maximize(START, *data()[:2], np.float32(0.1))
    assert found.converged and found.t.dtype == "float32"
    np.testing.assert_allclose(vector(found.estimates), vector(best.estimates), rtol=0.02)
    np.testing.assert_allclose(vector(found.standard_errors), vector(best.standard_errors), rtol=0.03)


@pytest.mark.parametrize("aligned", [False, True])
def test_recovers_the_truth(aligned):
    truth = ja.Model(ja.CumulativeIndel(0.1, 0.05, 0.5, 0.7), ja.K80(4.0))
    x, y, alignments = data(80, 200, 0.2, truth)
    start = ja.Model(ja.CumulativeIndel(0.02, 0.02, 0.3, 0.3), ja.K80())
    found = ja.fit.maximize(start, x, y, 0.5, tied={}, alignment=alignments if aligned else None)
    wanted = {"ins_rate": 0.1, "del_rate": 0.05, "ins_ext": 0.5, "del_ext": 0.7, "kappa": 4.0, "t": 0.2}
    for name, value in wanted.items():
        assert abs(found.estimates[name] - value) < 3.5 * found.standard_errors[name] < value / 2


def test_fixed_and_tied():
    found = ja.fit.maximize(ja.Model(ja.TKF92(0.05, 0.2, 0.3), ja.K80()), *data()[:2], 0.1, fixed=["del_rate", "t"])
    assert (found.estimates["ins_rate"], found.estimates["del_rate"], found.t) == (0.2, 0.2, 0.1)
    assert found.fixed == ("ins_rate", "del_rate", "t") and found.num_parameters == 2
    assert np.isnan(found.standard_errors["t"])
    held = ja.fit.maximize(START, *data()[:2], 0.1, fixed=list(found.estimates))
    assert held.log_likelihood == pytest.approx(-float(loss(np.array([0.05, 0.3, 2, 0.1]))))
    with pytest.raises(ja.InputError, match="no parameter 'kapa'"):
        ja.fit.maximize(START, *data()[:2], 0.1, fixed=["kapa"])


def test_an_untied_joint_tkf_keeps_its_equilibrium():
    found = ja.fit.maximize(START, *data()[:2], 0.1, tied={})
    assert found.converged and 0.9 < found.estimates["ins_rate"] / found.estimates["del_rate"] < 1


def test_a_time_for_each_pair(best):
    x, y, _ = data()
    together = ja.fit.maximize(START, x, y, np.full(6, 0.1))
    assert together.num_parameters == 9 and together.log_likelihood > best.log_likelihood
    held = ["ins_rate", "ext", "kappa"]
    apart = ja.fit.maximize(together.model, x, y, np.full(6, 1.0), fixed=held)
    alone = ja.fit.maximize(together.model, x[2], y[2], 1.0, fixed=held)
    np.testing.assert_allclose(apart.t, together.t, rtol=2e-3)
    assert (alone.t, alone.standard_errors["t"]) == pytest.approx((apart.t[2], apart.standard_errors["t"][2]), rel=2e-3)
    assert (together.standard_errors["t"] > apart.standard_errors["t"]).all()


def test_distances_of_gapless_pairs_are_those_of_jukes_and_cantor():
    sequences = ["ACGTTGCAAC" * 4, "ACGTTGCAAG" * 4, "TCGTAGCAAC" * 4]
    found = ja.fit.distances(ja.Model(ja.TKF91(0, 0), ja.JC69()), ja.encode(sequences, ja.DNA))
    differ = np.array([[0, 0.1, 0.2], [0.1, 0, 0.3], [0.2, 0.3, 0]])
    np.testing.assert_allclose(found, -0.75 * np.log(1 - 4 / 3 * differ), rtol=2e-3)


def test_bounds_are_reported():
    x = ja.encode("ACGTTGCAAC" * 9, ja.DNA)
    same = ja.fit.maximize(START, x, x, 0.1, fixed=["ext"])
    assert "t" in same.at_bound and same.t < 1e-7 and np.isnan(same.standard_errors["t"]) and same.notes
    y = ja.encode("ACGTTGCAAC" * 5 + "ACATTGCATC" * 4, ja.DNA)
    gapless = ja.fit.maximize(ja.Model(ja.CumulativeIndel(0.1, 0.1, 0.5, 0.5), ja.K80()), x, y, 0.1)
    assert gapless.at_bound == ("ins_rate", "del_rate") and gapless.undetermined == ("ins_ext", "del_ext")
    assert gapless.converged and gapless.standard_errors["t"] > 0


def test_a_prior_pulls_and_an_unfinished_search_says_so(best):
    pulled = ja.fit.maximize(START, *data()[:2], 0.1, priors={"kappa": ja.fit.Prior(1.0, 0.001)})
    assert pulled.estimates["kappa"] == pytest.approx(1, abs=1e-3) and pulled.log_likelihood < best.log_likelihood
    assert not ja.fit.maximize(START, *data()[:2], 0.1, max_steps=1).converged


def test_many_distances_from_interpolated_weights_are_those_of_single_fits():
    model = ja.Model(ja.CumulativeIndel(0.1, 0.1, 0.6, 0.6), ja.K80(3.0))
    rng = np.random.default_rng(0)
    root = rng.integers(4, size=80)
    rows = ((root + (rng.random(80) < k / 50))[rng.random(80) > k / 300] % 4 for k in range(16))
    sequences = ja.encode(["".join("ACGT"[state] for state in row) for row in rows], ja.DNA)
    matrix = ja.fit.distances(model, sequences, tolerance=1e-12)
    for i, j in ((0, 3), (2, 9), (14, 15)):
        alone = ja.fit.distances(model, sequences[[i, j]], tolerance=1e-12)
        assert matrix[i, j] == pytest.approx(alone[0, 1], rel=1e-5)
