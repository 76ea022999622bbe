import functools
import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from oracles import D, I, M
from scipy import stats

import jaxalign as ja
from jaxalign import dp
from jaxalign.models.indel._chops import chops_of_chain
from jaxalign.sim._chops import count_chops

RNG = np.random.default_rng(0)
TABLES, ODDS, DECAY = RNG.random((4, 3, 3)), 3 * RNG.random((6, 7)), 0.6
GAD = [ja.encode(s, ja.PROTEIN) for s in ja.io.read_sequences(Path(__file__).parents[2] / "examples/gad.fasta")[1]]


def lattice(n, m, tables=TABLES, decay=DECAY):
    return dp.ChopLattice(*tables, decay, dp.Table(ODDS, np.arange(6), np.arange(7)), lengths=(n, m))


def segments(moves):
    """Each as the cell where it starts, and its moves."""
    stops = [0, *(k + 1 for k, move in enumerate(moves) if move == M), len(moves) + 1]
    return [((a - moves[:a].count(I), a - moves[:a].count(D)), moves[a:b]) for a, b in itertools.pairwise(stops)]


@functools.cache
def enumerated(n, m):
    def weight(start, moves):
        a, b, closed, opens = moves.count(D), moves.count(I), M in moves, start == (0, 0)
        table = TABLES[(0 if opens else 1) if closed else (3 if opens else 2)]
        odds = ODDS[start[0] + a, start[1] + b] if closed else 1
        return table[min(a, 2), min(b, 2)] * DECAY ** (max(a - 2, 0) + max(b - 2, 0)) * odds

    canonical = [moves for moves in oracles.alignments(n, m) if (I, D) not in itertools.pairwise(moves)]
    return {moves: np.prod([weight(*segment) for segment in segments(moves)]) for moves in canonical}


@pytest.mark.parametrize("lengths", [(6, 7), (5, 2), (1, 1), (0, 3), (0, 0)])
def test_the_dp_matches_enumeration(lengths):
    problem, weights = lattice(*lengths), enumerated(*lengths)
    total = sum(weights.values())
    assert dp.log_partition(problem) == pytest.approx(np.log(total))
    np.testing.assert_allclose(dp.match_posteriors(problem), oracles.match_matrix(weights, (6, 7)), atol=1e-12)
    path, log_weight = dp.viterbi(problem)
    best = oracles.unpadded(path.moves)
    assert [log_weight, dp.path_log_weight(problem, path.moves)] == pytest.approx([np.log(max(weights.values()))] * 2)
    assert best == max(weights, key=weights.get)
    shares = [
        sum(w for moves, w in weights.items() if segment in segments(moves)) / total
        for segment in segments(best)
        for _ in segment[1]
    ]
    np.testing.assert_allclose(dp.segment_posteriors(problem, path.moves)[: len(best)], shares)
    columns = oracles.column_posteriors(weights)
    np.testing.assert_allclose(
        dp.posteriors(problem).confidence(path.moves)[: len(best)], [columns[c] for c in oracles.columns(best)]
    )


def test_sample_frequencies():
    draws = dp.sample_paths(jax.random.key(0), lattice(4, 5), 5000).moves
    oracles.assert_frequencies(list(map(oracles.unpadded, np.asarray(draws))), enumerated(4, 5))


def test_long_gaps_and_long_runs_keep_their_digits_in_float32():
    rng, table = np.random.default_rng(1), np.array([[0.9, 0.01], [0.01, 0.001]])
    x = rng.integers(20, size=700)
    matches = dp.Table(np.where(np.eye(20), 15.0, 0.1), x, np.r_[x[:200], x[500:]])
    lattices = [dp.ChopLattice(*[table.astype(t)] * 4, 0.3, matches) for t in ("f4", "f8")]
    np.testing.assert_allclose(*map(dp.forward, lattices), atol=5e-4, equal_nan=False)
    single, double = map(dp.log_partition, lattices)
    assert single == pytest.approx(float(double), abs=2e-3) and double > 400 * np.log(0.9 * 15) + 300 * np.log(0.3) - 5


@jax.jit
@jax.value_and_grad
def long_indel_likelihood(point):
    mu, r, t = point
    return ja.log_likelihood(ja.Model(ja.LongIndel(mu, r), ja.JTT()), *GAD, t, conditional=True)


@pytest.mark.parametrize(("mu", "r", "t", "published"), [(0.05, 0.6, 1.13, -284.76), (0.07, 0.0, 1.11, -294.28)])
def test_the_likelihoods_of_figure_7(mu, r, t, published):
    assert long_indel_likelihood(np.array([mu, r, t]))[0] == pytest.approx(published, abs=0.15)


def test_gradients_match_finite_differences():
    point = np.array([0.1, 0.5, 0.4])
    expected = oracles.finite_differences(lambda point: long_indel_likelihood(point)[0], point)
    np.testing.assert_allclose(long_indel_likelihood(point)[1], expected, 1e-5)
    for edge in ([0.1, 0, 0.4], [0.1, 0.5, 1e-6]):
        assert np.isfinite(long_indel_likelihood(np.array(edge))[1]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "r", "t", "best"), [(0.05, 0.6, 1.13, -289.12), (0.07, 0.0, 1.11, -306.68)])
def test_the_likeliest_alignments_of_figure_7(mu, r, t, best):
    arguments = (ja.Model(ja.LongIndel(mu, r), ja.JTT()), *GAD, t)
    alignment = ja.align(*arguments, decode="viterbi")
    assert ja.alignment_log_likelihood(*arguments, alignment, conditional=True) == pytest.approx(best, abs=0.15)
    matches = alignment.moves == M
    assert (ja.segment_posteriors(*arguments, alignment)[: len(matches)] <= alignment.confidence + 1e-9).all()


@pytest.mark.slow
def test_closed_ends_sum_to_one():
    x, y = ja.encode(["", "ACG"], ja.DNA)[:, None], ja.encode(["N" * k for k in range(32)], ja.DNA)
    values = ja.log_likelihood(ja.Model(ja.LongIndel(0.2, 0.4), ja.JC69(), "closed"), x, y, 0.5, conditional=True)
    np.testing.assert_allclose(np.exp(values).sum(1), 1, atol=1e-7)


@pytest.mark.slow
def test_tables_match_tkf91_and_the_smooth_table_and_pass_their_checks():
    exact = chops_of_chain(ja.TKF91(0.297, 0.3).transitions(1.0))
    smooth = ja.LongIndel(0.15, 0.6)._inner_table(jnp.array(1.0), count_chops)[0]
    for indel, expected in ((ja.LongIndel(0.3, 0.0), exact), (ja.LongIndel(0.15, 0.6), smooth)):
        table, weights = ja.sim.chop_table(indel, 1.0, sites=125_000), dict(np.ndenumerate(np.asarray(expected)))
        chops = [(min(a, 24), min(b, 24)) for a, b, p in table.N for _ in range(round(p * table.chops))]
        oracles.assert_frequencies(chops, weights)
        assert [check.passed for check in ja.sim.check_chops(table, indel).values()] == [True] * 4
        assert not ja.sim.check_chops(table, indel, 1.3)["mean deleted"].passed


def test_table_files_and_unseen_chops(tmp_path):
    rows = ["type i j count total p", "N 0 0 90 100 .9", "N 1 0 10 100 .1", "L 0 0 5 5 1", "R 0 0 5 5 1", "B 1 0 1 1 1"]
    (tmp_path / "simba").write_text("\r\n".join(row.replace(" ", "\t") for row in rows))
    table = ja.io.load_chop_table(tmp_path / "simba")
    ja.io.save_chop_table(tmp_path / "ours", table)
    assert ja.io.load_chop_table(tmp_path / "ours") == table
    x, y = ja.encode("ACG", ja.DNA), ja.encode(["AG", "A" * 30], ja.DNA)
    seen, unseen = ja.log_likelihood(ja.Model(table, ja.JC69()), x, y, 0.0, conditional=True)
    assert seen == pytest.approx(np.log(0.1), abs=1e-4) and -np.inf < unseen < -50
    stored = ja.io.load_chop_table(Path(__file__).parents[1] / "fixtures/chops_format_1.json")
    assert stored.time == 0.5 and all(c.passed for c in ja.sim.check_chops(stored, ja.LongIndel(0.08, 0.3)).values())


def test_the_grid_searches_agree_with_the_gradient():
    model = ja.Model(ja.RS07(0.05, 0.5), ja.JTT())
    top, climbed = (ja.fit.maximize(model, *GAD, 0.5, search=search) for search in ("gradient", "hill-climb"))
    grid = {"t": np.arange(110, 135) / 100, "rate": [0.01, 0.02, 0.03, 0.04], "ext": np.arange(8, 17) / 20}
    exhaustive = ja.fit.maximize(model, *GAD, 0.5, search="grid", grid=grid)
    assert top.log_likelihood >= exhaustive.log_likelihood >= climbed.log_likelihood - 1e-9 > top.log_likelihood - 0.2
    assert exhaustive.t == pytest.approx(round(float(exhaustive.t), 2)) and exhaustive.evaluations > 900


@pytest.mark.slow
def test_screening_a_grid_in_float32_changes_nothing(monkeypatch):
    model, grid = ja.Model(ja.LongIndel(0.05, 0.6), ja.JTT()), {"t": np.arange(110, 130) / 100, "mu": [0.04, 0.05]}
    options = {"search": "grid", "grid": grid, "fixed": ["r"], "standard_errors": False}
    plain = ja.fit.maximize(model, *GAD, 0.5, **options)
    monkeypatch.setattr("jaxalign.estimation.search._grid._WORTH_SCREENING", 10)
    screened = ja.fit.maximize(model, *GAD, 0.5, **options)
    assert screened.estimates == plain.estimates and plain.evaluations < screened.evaluations < 2 * plain.evaluations


@pytest.mark.parametrize("table", [False, True])
def test_adequacy_is_uniform_under_the_truth_only(table):
    truth = ja.LongIndel(0.2, 0.7)
    pairs = ja.sim.simulate(jax.random.key(0), ja.Model(truth, ja.JC69()), 1.0, 200, 60)
    for indel, fits in ((truth, True), (ja.LongIndel(0.2, 0.0), False)):
        model = ja.Model(ja.sim.chop_table(indel, 1.0, sites=125_000) if table else indel, ja.JC69())
        results = [ja.fit.adequacy(model, pair, 1.0, simulations=50) for pair in pairs]
        assert (stats.kstest([r.p_values[0] for r in results], "uniform").pvalue > 0.01) == fits
    assert len(ja.plot.p_values(results).axes) == len(ja.plot.statistics(results[0]).axes) == 3


@pytest.mark.slow
def test_adequacy_rejects_a_short_pair_at_saturation():
    result = ja.fit.adequacy(ja.Model(ja.LongIndel(4.5, 0.5), ja.JC69()), ja.Alignment(["ACGT" * 15] * 2), 10.0)
    assert (result.simulated[:, 2] == 1).all() and result.p_values.gap_ratio > 0.99
