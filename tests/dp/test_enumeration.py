"""Every recursion against a list of all paths, on a lattice with five states and every kind of emission."""

import equinox as eqx
import jax
import jax.flatten_util
import numpy as np
import oracles
import pytest
from scipy.special import logsumexp

from jaxalign import dp
from jaxalign.dp._posteriors import best_matching, sparse_matches

pytestmark = pytest.mark.usefixtures("engine")

MOVES = (0, 1, 2, 0, 1)
LENGTHS = [(3, 3), (0, 0), (0, 2), (3, 0), (1, 1), (2, 3)]


def random_lattice(lengths, seed=0):
    rng = np.random.default_rng(seed)
    links = np.ones((5, 5), bool)
    links[1, 2] = links[4, 0] = False
    emissions = (
        dp.Table(rng.gamma(1, size=(4, 3)), rng.integers(4, size=4), rng.integers(3, size=3)),
        None,
        dp.Vectors(rng.random((4, 2)), rng.random((4, 2))),
        dp.Vectors(rng.random((4, 3)), rng.random((3, 3))),
        dp.Table(rng.random((2, 2)), rng.integers(2, size=5), rng.integers(2, size=3)),
    )
    start, end, *transitions = rng.random((7, 5))
    return dp.Lattice(
        MOVES, np.array(transitions), emissions, start=start, end=end, empty=0.3, lengths=lengths, links=links
    )


@pytest.fixture(params=LENGTHS, ids=str)
def lattice(request):
    return random_lattice(request.param)


def test_log_partition(lattice):
    assert dp.log_partition(lattice) == pytest.approx(np.log(sum(oracles.paths(lattice).values())), abs=1e-12)


def test_viterbi(lattice):
    weights = oracles.paths(lattice)
    path, log_weight = dp.viterbi(lattice)
    assert oracles.unpadded(path.states) == max(weights, key=weights.get)
    assert oracles.unpadded(path.moves) == tuple(MOVES[s] for s in oracles.unpadded(path.states))
    assert log_weight == pytest.approx(np.log(max(weights.values())), abs=1e-12)


@pytest.mark.parametrize("semiring", ["log", "max"])
def test_tables(semiring):
    lattice, add = random_lattice((3, 2)), {"log": np.sum, "max": np.max}[semiring]
    through = np.exp(dp.forward(lattice, semiring=semiring) + dp.backward(lattice, semiring=semiring))
    visits = {}
    for path, weight in oracles.paths(lattice).items():
        i = j = 0
        for state in path:
            i, j = i + (MOVES[state] != 1), j + (MOVES[state] != 2)
            visits.setdefault((i, j, state), []).append(weight)
    expected = np.zeros_like(through)
    for cell, weights in visits.items():
        expected[cell] = add(weights)
    np.testing.assert_allclose(through, expected, rtol=1e-10)


def test_posteriors(lattice):
    weights = oracles.by_moves(lattice)
    np.testing.assert_allclose(dp.match_posteriors(lattice), oracles.match_matrix(weights, (4, 3)), atol=1e-12)
    found, expected = dp.posteriors(lattice), oracles.column_posteriors(weights)
    for moves in list(weights)[::7]:
        confidence = found.confidence(np.array([*moves, *[-1] * (7 - len(moves))]))
        np.testing.assert_allclose(confidence[: len(moves)], [expected[c] for c in oracles.columns(moves)], atol=1e-12)
    np.testing.assert_allclose(found.x_states.sum(1), np.arange(4) < int(lattice.lengths[0]), atol=1e-12)
    np.testing.assert_allclose(found.y_states.sum(1), np.arange(3) < int(lattice.lengths[1]), atol=1e-12)


@pytest.mark.parametrize("gap_weight", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_most_accurate_path(gap_weight, seed):
    lattice = random_lattice((3, 3), seed)
    weights = oracles.by_moves(lattice)
    posterior = oracles.column_posteriors(weights)

    def accuracy(moves):
        return sum(posterior[c] * (gap_weight if None in c else 1) for c in oracles.columns(moves))

    moves = oracles.unpadded(dp.most_accurate_path(dp.posteriors(lattice), gap_weight))
    assert accuracy(moves) == pytest.approx(max(map(accuracy, weights)), abs=1e-12)


def test_sample_frequencies():
    lattice = random_lattice((2, 2))
    states = np.asarray(dp.sample_paths(jax.random.key(0), lattice, 20_000).states)
    oracles.assert_frequencies([oracles.unpadded(s) for s in states], oracles.paths(lattice))


def test_path_log_weight(lattice):
    weights = oracles.by_moves(lattice)
    padded = np.array([[*moves, *[-1] * (7 - len(moves))] for moves in weights])
    found = [dp.path_log_weight(lattice, moves) for moves in padded]
    np.testing.assert_allclose(np.exp(found), list(weights.values()), rtol=1e-12)
    assert logsumexp(found) == pytest.approx(float(dp.log_partition(lattice)), abs=1e-12)
    assert dp.path_log_weight(lattice, np.zeros(7, int)) == -np.inf


def test_expected_counts():
    lattice = random_lattice((3, 3))
    weights, expected = oracles.paths(lattice), np.zeros((5, 5))
    for path, weight in weights.items():
        np.add.at(expected, (path[:-1], path[1:]), weight / sum(weights.values()))
    counts = dp.expected_counts(lattice)
    np.testing.assert_allclose(counts.transitions, expected, atol=1e-12)
    assert counts.start.sum() == pytest.approx(1) and counts.end.sum() == pytest.approx(1)


def test_gradient_by_every_weight():
    weights, rest = eqx.partition(random_lattice((3, 2)), eqx.is_inexact_array)
    point, unravel = jax.flatten_util.ravel_pytree(weights)

    def value(point):
        return dp.log_partition(eqx.combine(unravel(point), rest))

    np.testing.assert_allclose(jax.grad(value)(point), oracles.finite_differences(value, point), atol=1e-7)


def test_an_impossible_pair_has_no_path():
    lattice = eqx.tree_at(lambda lattice: lattice.end, random_lattice((3, 3)), replace_fn=lambda end: 0 * end)
    path, log_weight = dp.viterbi(lattice)
    assert log_weight == dp.log_partition(lattice) == -np.inf
    assert oracles.unpadded(path.moves) == oracles.unpadded(dp.most_accurate_path(dp.posteriors(lattice), 0.5)) == ()


def test_sparse_matches(lattice):
    expected = oracles.match_matrix(oracles.by_moves(lattice), (4, 3))
    found = sparse_matches(lattice, 0.05, 12)
    kept = slice(int(found.count))
    np.testing.assert_array_equal((found.i[kept], found.j[kept]), np.nonzero(expected > 0.05))
    np.testing.assert_allclose(found.probabilities[kept], expected[expected > 0.05], atol=1e-6)


@pytest.mark.parametrize("lengths", LENGTHS, ids=str)
def test_the_best_matching_of_a_matrix(lengths):
    scores = np.random.default_rng(0).normal(size=(4, 3))

    def total(moves):
        return sum(scores[column] for column in oracles.columns(moves) if None not in column)

    every = list(oracles.alignments(*lengths))
    moves = oracles.unpadded(best_matching(scores, lengths))
    assert moves in every and total(moves) == pytest.approx(max(map(total, every)))
