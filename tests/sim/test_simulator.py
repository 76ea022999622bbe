import collections

import jax
import numpy as np
import oracles
import pytest
from scipy import stats

import jaxalign as ja

KEY = jax.random.key(0)
TREE = ja.Tree([2, 2, 4, 4, -1], [0.2, 0.5, 0.3, 0.4, 0], ("a", "b", "", "c", ""))
SIZES = np.arange(1, 11)
LAWS = [
    (ja.Geometric(0.6), 2.5),
    (ja.Zipf(1.3, 10), SIZES @ SIZES**-1.3 / (SIZES**-1.3).sum()),
    (ja.NegativeBinomial(0.4, 3, 100), 1 + stats.nbinom(3, 0.6).mean()),
    (ja.LengthTable([0, 1, 0, 3]), 3.5),
]


def skeletons(indel, tree, length, count, capacity, **options):
    many = jax.vmap(lambda key: ja.sim.skeleton(key, indel, tree, length, capacity=capacity, **options))
    found = jax.tree.map(np.asarray, many(jax.random.split(KEY, count)))
    assert not found.overflowed.any()
    return found


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) < 4 * stats.sem(values)


def chops(x, y):
    """The numbers deleted and inserted between each two matches."""
    return [np.diff(np.cumsum(a & ~b)[x & y]) for a, b in ((x, y), (y, x))]


@pytest.mark.parametrize(("law", "mean"), LAWS, ids=lambda law: type(law).__name__)
def test_survival_and_growth_have_their_closed_forms_even_at_the_ends(law, mean):
    x, y = skeletons(ja.GeneralIndel(0.1, 0.2, law), 0.8, 20, 4000, 256).present[:, :2].swapaxes(0, 1)
    survived, survival = y[x].reshape(-1, 20), np.exp(-0.2 * mean * 0.8)
    for sites in (survived.mean(1), survived[:, 0], survived[:, -1]):
        assert_mean(sites, survival)
    # With n residues there are n + 1 links, so dn/dt = gain * (n + 1) - loss * n.
    gain, net = 0.1 * mean, -0.1 * mean
    assert_mean(y.sum(1), (20 + gain / net) * np.exp(net * 0.8) - gain / net)


@pytest.mark.parametrize("as_hmm", [False, True])
def test_single_residue_indels_follow_tkf91(as_hmm):
    indel = ja.TKF91(0.4, 0.6)
    found = skeletons(indel, 0.7, 3, 6000, 64, as_hmm=as_hmm)
    model, runs = ja.Model(indel, ja.JC69()), ja.encode(["N" * k for k in range(30)], ja.DNA)
    exact = np.exp(ja.log_likelihood(model, runs[3], runs, 0.7, conditional=True))
    oracles.assert_frequencies(found.lengths[:, 1].tolist(), dict(enumerate(exact)))

    matrix, weights = np.asarray(indel.transitions(0.7)), collections.Counter()
    for moves in (moves for n in range(6) for m in range(6) for moves in oracles.alignments(n, m) if 0 not in moves):
        weights[moves.count(2), moves.count(1)] += matrix[(0, *moves), (*moves, 0)].prod()
    deleted, inserted = chops(*skeletons(indel, 0.7, 8000, 1, 16384, as_hmm=as_hmm).present[0, :2])
    draws = [chop if chop in weights else "rest" for chop in zip(deleted.tolist(), inserted.tolist())]
    oracles.assert_frequencies(draws, {**weights, "rest": 1 - sum(weights.values())})


def test_chops_agree_with_indelible():
    """INDELible 1.03 gave these for 135,954 chops."""
    x, y = skeletons(ja.CumulativeIndel(0.5, 0.5, 0.75, 0.75), 1.0, 200_000, 1, 2**20).present[0, :2]
    deleted, inserted = chops(x, y)
    measured = (deleted + inserted == 0, inserted > 0, deleted > 0, deleted * inserted > 0, inserted, deleted)
    for values, expected in zip(measured, (0.3727, 0.4821, 0.4801, 0.3350, 6.3958, 6.3507)):
        assert_mean(values, expected)


def test_a_tree_composes_its_branches_and_vmap_takes_parameters():
    def one(key, rate):
        return ja.sim.skeleton(key, ja.GeneralIndel(rate, rate, ja.Geometric(0.5)), TREE, 50, capacity=512).present

    present = np.asarray(jax.vmap(one)(jax.random.split(KEY, 2000), np.tile([0.05, 0.3], 1000)))
    for rate, part in ((0.05, present[::2]), (0.3, present[1::2])):
        assert_mean((part[:, 0] & part[:, 4]).sum(1), 50 * np.exp(-2 * rate * 0.5))
        assert_mean((part[:, 0] & part[:, 1] & part[:, 3]).sum(1), 50 * np.exp(-2 * rate * 1.4))


def test_pip_is_stationary():
    found = skeletons(ja.PIP(10.0, 0.5), TREE, None, 2000, 128)
    oracles.assert_frequencies(found.lengths[:, 1].tolist(), dict(enumerate(stats.poisson(20).pmf(range(80)))))
    assert_mean((found.present[:, 0] & found.present[:, 3]).sum(1), 20 * np.exp(-0.5 * 0.9))


def test_overflow_is_reported_and_retried():
    indel = ja.GeneralIndel(1.0, 0.0, ja.Geometric(0.5))
    small, large, larger = (ja.sim.skeleton(KEY, indel, 1.0, 300, capacity=c) for c in (512, 4096, 8192))
    assert small.overflowed and np.isnan(ja.sim.gap_statistics(small).num_columns) and not large.overflowed
    np.testing.assert_array_equal(large.present, larger.present[:, :4096])
    x, y = ja.sim.simulate(KEY, ja.Model(indel, ja.JC69()), 1.0, 300).sequences
    assert len(x) == 300 and len(y) == pytest.approx(300 * np.e**2, rel=0.3)
    with pytest.raises(ja.InputError, match="`max_letters`"):
        ja.sim.simulate(KEY, ja.Model(indel, ja.JC69()), 5.0, 300, max_letters=1e4)


def test_letters_follow_the_substitution_model():
    substitution = ja.GammaRates(ja.HKY85(4.0, np.array([0.1, 0.2, 0.3, 0.4])), 0.5)
    states = np.asarray(ja.sim.letters(KEY, substitution, TREE, 5000))
    joint = np.asarray(substitution.frequencies()[:, None] * substitution.probabilities(0.9))
    oracles.assert_frequencies((4 * states[0] + states[3]).tolist(), dict(enumerate(joint.ravel())))


def test_gap_statistics():
    alignment = ja.Alignment(["AC--G-T", "-CA-GGT", "A---G--"])
    assert np.array(ja.sim.gap_statistics(alignment)) == pytest.approx([6, 5, 7 / 5, 2, 5])


def test_letters_drawn_in_pieces_are_independent(monkeypatch):
    monkeypatch.setattr("jaxalign.sim._simulate._COLUMNS_AT_ONCE", 1024)
    pair = ja.sim.simulate(jax.random.key(0), ja.Model(ja.TKF91(0, 0), ja.JC69()), 0.1, 2500)
    x = np.array(list(pair.rows[0]))
    assert len(x) == 2500 and (x[:1024] == x[1024:2048]).mean() == pytest.approx(0.25, abs=0.05)
