"""The public functions of `dp` against JAX's own derivatives of the scan, across strips and at extremes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest

from jaxalign import dp
from jaxalign.dp.scan import _scan_sums

TOLERANCE = {"float32": 2e-4, "float64": 1e-9}


def weights(t, dtype):
    """Roughly TKF91 and JC69 at time t."""
    transitions = np.array([[1 - 0.2 * t, 0.1 * t, 0.1 * t]] * 2 + [[1 - 0.15 * t, 0.05 * t, 0.1 * t]])
    odds = 1 + np.exp(-4 * t / 3) * (4 * np.eye(4) - 1)
    return jnp.asarray(transitions, dtype), jnp.asarray(odds, dtype)


def pair(shape, seed=0):
    """Related for their first half, and unrelated after."""
    rng = np.random.default_rng(seed)
    x, y = rng.integers(4, size=shape[0]), rng.integers(4, size=shape[1])
    y[: min(shape) // 2] = x[: min(shape) // 2]
    return x, y


def lattice(weights, x, y, lengths):
    return dp.Lattice((0, 1, 2), weights[0], (dp.Table(weights[1], x, y), None, None), lengths=lengths)


@functools.partial(jax.jit, static_argnums=0)
def value_and_grad(total, weights, *pair):
    return jax.value_and_grad(lambda weights: total(lattice(weights, *pair)))(weights)


def transposed_scan(lattice):
    """The same sum with x and y exchanged, which the scan does much faster when x is the longer."""
    table = lattice.emissions[0]
    emissions = (dp.Table(table.weights.T, table.y, table.x), None, None)
    return _scan_sums.total(dp.Lattice((0, 2, 1), lattice.transitions, emissions, lengths=lattice.lengths[::-1]))


def assert_agrees(t, dtype, shape, lengths):
    value, gradient = value_and_grad(dp.log_partition, weights(t, dtype), *pair(shape), lengths)
    total = _scan_sums.total if shape[0] <= shape[1] else transposed_scan
    expected, slopes = value_and_grad(total, weights(t, "float64"), *pair(shape), lengths)
    assert value.dtype == dtype
    np.testing.assert_allclose(value, expected, rtol=TOLERANCE[dtype] / 50, atol=TOLERANCE[dtype])
    for found, wanted, weight in zip(gradient, slopes, weights(t, "float64")):
        assert np.isfinite(found).all()
        counts = np.asarray(weight) * np.asarray(wanted)
        np.testing.assert_allclose(np.asarray(weight) * np.asarray(found), counts, *[TOLERANCE[dtype]] * 2)


@pytest.mark.parametrize("t", [0.5, 1e-4])
def test_agrees_at_the_edges_of_strips(t, dtype):
    for lengths in [(0, 0), (0, 1), (1, 0), (1, 1), (0, 200), (200, 1), (63, 64), (64, 64), (127, 65), (200, 200)]:
        assert_agrees(t, dtype, (200, 200), lengths)


@pytest.mark.parametrize("shape", [(10, 5000), (5000, 10)])
def test_agrees_at_unequal_lengths(shape, dtype):
    for t in (0.5, 1e-4):
        assert_agrees(t, dtype, shape, shape)


def test_posteriors_and_paths_across_strips(dtype):
    found, exact = (lattice(weights(0.5, d), *pair((200, 200)), (190, 131)) for d in (dtype, "float64"))
    through = (dp.forward(exact) + dp.backward(exact))[1:, 1:, 0] - _scan_sums.total(exact)
    np.testing.assert_allclose(dp.match_posteriors(found), np.exp(through), atol=TOLERANCE[dtype])
    path, log_weight = dp.viterbi(found)
    best = float(dp.forward(exact, semiring="max")[190, 131].max())
    assert float(log_weight) == pytest.approx(best, abs=TOLERANCE[dtype])
    assert float(dp.path_log_weight(exact, path.moves)) == pytest.approx(best, abs=TOLERANCE[dtype])


def test_samples_across_strips_follow_the_posteriors():
    problem = lattice(weights(0.5, "float64"), *pair((200, 200)), (190, 131))
    frequencies = np.zeros((200, 200))
    for moves in np.asarray(dp.sample_paths(jax.random.key(1), problem, 1000).moves):
        for i, j in oracles.columns(oracles.unpadded(moves)):
            if i is not None and j is not None:
                frequencies[i, j] += 1e-3
    np.testing.assert_allclose(frequencies, dp.match_posteriors(problem), atol=0.07)


def test_under_a_callers_vmap_and_jit(dtype):
    rng = np.random.default_rng(1)
    x, y, (n, m) = *rng.integers(4, size=(2, 3, 9, 70)), rng.integers(71, size=(2, 3, 9))

    @functools.partial(jax.jit, static_argnums=0)
    def batch(total, weights):
        def one(weights, x, y, n, m):
            return total(lattice(weights, x, y, (n, m)))

        def summed(weights):
            return jax.vmap(jax.vmap(functools.partial(one, weights)))(x, y, n, m).sum()

        return jax.value_and_grad(summed)(weights)

    found, expected = batch(dp.log_partition, weights(0.3, dtype)), batch(_scan_sums.total, weights(0.3, "float64"))
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=TOLERANCE[dtype]), found, expected)


@pytest.mark.slow
def test_second_derivatives_in_reverse_mode_twice():
    def total(p, sweep=dp.log_partition):
        transitions, odds = weights(0.5, "float64")
        return sweep(lattice((transitions ** p[0], odds ** p[1]), *pair((200, 200)), (70, 75)))

    point = jnp.array([1.1, 0.8])
    lowered = jax.jit(jax.jacrev(jax.grad(total))).lower(point)
    expected = jax.jit(jax.hessian(functools.partial(total, sweep=_scan_sums.total)))(point)
    np.testing.assert_allclose(lowered.compile()(point), expected, rtol=1e-8)


def test_slopes_at_a_weight_of_zero():
    """No path leaves the diagonal, yet the blocks beside it must not be passed over."""
    transitions, odds = weights(0.5, "float64")
    x, _ = pair((200, 200))
    slopes = [
        value_and_grad(dp.log_partition, (transitions.at[:, 1].set(weight), odds), x, x[::-1], (200, 130))[1][0]
        for weight in (0, 1e-200)
    ]
    np.testing.assert_allclose(*slopes, rtol=1e-9)


def test_wide_vectors():
    x, y = np.random.default_rng(0).random((2, 70, 3000)) / 27

    def total(sweep, x):
        return sweep(dp.Lattice((0, 1, 2), weights(0.5, "float64")[0], (dp.Vectors(x, y), None, None)))

    found, expected = (jax.grad(total, 1)(sweep, x) for sweep in (dp.log_partition, _scan_sums.total))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_lattice_needs_an_emission():
    transitions, _ = weights(0.5, "float64")
    with pytest.raises(ValueError, match="one matrix shape"):
        dp.Lattice((0, 1, 2), transitions, (None, None, None))
