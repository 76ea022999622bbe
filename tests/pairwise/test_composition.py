"""Derivatives, batches and the caller's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from jax.flatten_util import ravel_pytree

import jaxalign as ja

X = ja.encode(["ACGTTGCAAC", "", "ACGT" * 20, "T"], ja.DNA)
Y = ja.encode(["ACTTGCGAACG", "AC", "ACGT" * 9 + "ACT" * 12, "T"], ja.DNA)
SIMPLE = ja.Model(ja.RS07(0.2, 0.5), ja.K80(3.0))


@pytest.mark.parametrize(
    "indel",
    [SIMPLE.indel, pytest.param(ja.CumulativeIndel(0.2, 0.3, 0.4, 0.5), marks=pytest.mark.slow)],
    ids=["rs07", "cumulative"],
)
def test_gradient_and_hessian(indel):
    model = ja.Model(indel, ja.K80(3.0))
    point, unravel = ravel_pytree((model, 0.4))

    def value(point):
        model, t = unravel(point)
        return ja.log_likelihood(model, X[0], Y[0], t)

    with_gradient = jax.jit(jax.value_and_grad(value))
    expected = oracles.finite_differences(lambda point: with_gradient(point)[0], point)
    np.testing.assert_allclose(with_gradient(point)[1], expected, atol=1e-6)
    expected = oracles.finite_differences(lambda point: with_gradient(point)[1], point)
    np.testing.assert_allclose(jax.jit(jax.hessian(value))(point), expected, atol=1e-4, rtol=1e-5)


def test_float32_at_a_tiny_time():
    indel = ja.TKF91(0.1, 0.1)
    slope = jax.jit(jax.value_and_grad(lambda t: ja.log_likelihood(ja.Model(indel, ja.JC69()), X, Y, t).sum()))
    single, double = slope(jnp.float32(1e-4)), slope(jnp.float64(1e-4))
    assert single[0].dtype == single[1].dtype == "float32"
    np.testing.assert_allclose(single, double, rtol=1e-4, equal_nan=False)


def test_no_host_callback():
    model = ja.Model(ja.H20(0.1, 0.1, 0.5, 0.5), ja.JC69())
    assert "callback" not in jax.jit(jax.grad(ja.log_likelihood)).lower(model, X[0], Y[0], 0.3).as_text()


def test_batches_broadcast_and_trace():
    times = np.array([0.1, 0.2, 0.3, 0.4])
    one_by_one = [[ja.log_likelihood(SIMPLE, X[i], Y[j], times[j]) for j in range(4)] for i in range(4)]
    np.testing.assert_allclose(ja.log_likelihood(SIMPLE, X[:, None], Y, times), one_by_one, rtol=1e-12, equal_nan=False)
    mapped = jax.jit(jax.vmap(ja.log_likelihood, (None, 0, 0, 0)))(SIMPLE, X, Y, times)
    np.testing.assert_allclose(mapped, np.diag(one_by_one), rtol=1e-12)


def test_a_batch_gives_the_same_inside_and_outside_jit():
    rng = np.random.default_rng(0)
    x, y = (ja.encode(["".join(rng.choice(list("ACGT"), k)) for k in rng.integers(450, 500, 5)], ja.DNA) for _ in "xy")

    def total(model, t, x, y):
        return (ja.log_likelihood(model, x, y, t) * np.arange(5.0)).sum()

    slope, t = jax.value_and_grad(total, (0, 1)), rng.uniform(0.1, 1, 5)
    expected = ravel_pytree(jax.jit(slope)(SIMPLE, t, x, y))[0]
    np.testing.assert_allclose(ravel_pytree(slope(SIMPLE, t, x, y))[0], expected, rtol=1e-10, equal_nan=False)
    assert float(jax.jit(lambda t: total(SIMPLE, t, x, y))(t)) == pytest.approx(float(expected[0]))
    assert float(total(SIMPLE, t, x, y)) == pytest.approx(float(expected[0]))


def test_host_batches_keep_their_order():
    rng = np.random.default_rng(0)
    x, y = (["".join(rng.choice(list("ACGT"), k)) for k in rng.integers(90, size=70)] for _ in "xy")
    times = rng.uniform(0.1, 1, 70)
    batch = ja.align(SIMPLE, ja.encode(x, ja.DNA), ja.encode(y, ja.DNA), times)
    assert [a.sequences for a in batch] == list(map(list, zip(x, y)))
    for k in (0, 33, 69):
        assert batch[k] == ja.align(SIMPLE, ja.encode(x[k], ja.DNA), ja.encode(y[k], ja.DNA), times[k])


@pytest.mark.slow
def test_posteriors_have_a_derivative():
    def entry(t):
        return ja.match_posteriors(SIMPLE, X[0], Y[0], t[0])[3, 2]

    np.testing.assert_allclose(jax.grad(entry)(np.array([0.4])), oracles.finite_differences(entry, [0.4]), rtol=1e-6)


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="encode"):
        ja.log_likelihood(SIMPLE, "ACGT", Y, 0.1)
    with pytest.raises(ja.InputError, match="protein"):
        ja.log_likelihood(SIMPLE, ja.encode("MKV", ja.PROTEIN), Y, 0.1)
    with pytest.raises(ja.InputError, match="t must be"):
        ja.log_likelihood(SIMPLE, X, Y, -0.1)
    with pytest.raises(ja.InputError, match="broadcast"):
        ja.log_likelihood(SIMPLE, X, Y, [0.1, 0.2])
    with pytest.raises(ja.InputError, match="probability zero"):
        ja.align(SIMPLE, X[0], Y[0], 0.0)


def pure_functions():
    """Each as a function of a time and of traced states."""
    tree, key = ja.Tree([2, 2, -1], [0.1, 0.2, 0], "xy "), jax.random.key(0)
    plain, moves = ja.Model(ja.RS07(0.1, 0.5), ja.JC69()), np.array([0, 0, 2, 0])
    chops = ja.Model(ja.ChopTable([(0, 0, 0.8), (0, 1, 0.1), (1, 0, 0.1)]), ja.JC69())
    classes = ja.StructureModel([ja.StructureClass("a", ja.JC69(), 0.1, 0.5)])

    def pair(verb, model, *more):
        return lambda t, s: verb(model, *(ja.Sequences.from_states(s[k], 4 - k, ja.DNA) for k in (0, 1)), t, *more)

    def timed(t):
        return jax.tree.map(lambda lengths: lengths * t, tree)

    return {
        "log_likelihood": pair(ja.log_likelihood, plain),
        "alignment_log_likelihood": pair(ja.alignment_log_likelihood, plain, moves),
        "match_posteriors": pair(ja.match_posteriors, plain),
        "expected_counts": pair(ja.expected_counts, plain),
        "segment_posteriors": pair(ja.segment_posteriors, chops, moves),
        "class_posteriors": pair(ja.class_posteriors, classes),
        "msa.log_likelihood": lambda t, s: ja.msa.log_likelihood(ja.Model(ja.PIP(1.0, 0.5), ja.JC69()), s, timed(t)),
        "sim.letters": lambda t, s: ja.sim.letters(key, ja.JC69(), timed(t), 8),
        "sim.skeleton": lambda t, s: ja.sim.gap_statistics(
            ja.sim.skeleton(key, ja.TKF91(t, t), tree, s.sum(), capacity=64)
        ),
    }


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "segment_posteriors")) for name in pure_functions()]
)
def test_pure_functions_under_jit_scan_vmap_and_grad(name):
    def f(t, states):
        return sum((leaf.astype(float) ** 2).sum() for leaf in jax.tree.leaves(pure_functions()[name](t, states)))

    times, states = np.array([[0.3, 0.3 + 1e-6]]), np.array([[[[0, 1, 2, 3], [0, 1, 3, 0]]] * 2])
    scanned = jax.jit(
        lambda *rows: jax.lax.scan(lambda _, row: (None, jax.vmap(jax.value_and_grad(f))(*row)), None, rows)
    )
    (values,), (slopes,) = scanned(times, states)[1]
    assert np.isfinite(values).all() and values[0] > 0
    assert slopes[0] == pytest.approx(float(values[1] - values[0]) / 1e-6, rel=1e-3, abs=1e-6)


def test_a_stream_takes_its_times_one_way():
    model = ja.Model(ja.RS07(0.05, 0.5), ja.JC69())
    for pair, t in ((("A", "C"), None), (("A", "C", 0.1), 0.2)):
        with pytest.raises(ja.InputError, match="either"):
            list(ja.stream_log_likelihood(model, [pair], t))


@pytest.mark.slow
def test_the_hessian_of_a_large_batch():
    x = ja.encode(["ACGTTGCA" * 90] * 2, ja.DNA)

    def total(t):
        return ja.log_likelihood(SIMPLE, x, x, t[0]).sum()

    expected = oracles.finite_differences(jax.jit(jax.grad(total)), [0.1])
    np.testing.assert_allclose(jax.hessian(total)(np.array([0.1])), expected, rtol=1e-5)


@pytest.mark.slow
def test_second_derivatives_at_a_rate_of_zero():
    def total(rate):
        return ja.log_likelihood(ja.Model(ja.RS07(rate, 0.5), ja.JC69()), X[0], X[0], 0.3)

    slope = jax.jit(jax.grad(total))
    assert jax.hessian(total)(0.0) == pytest.approx(float(slope(1e-7) - slope(0.0)) / 1e-7, rel=1e-5)


def test_an_exported_program_needs_no_kernel():
    slope = jax.jit(jax.value_and_grad(lambda t: ja.log_likelihood(SIMPLE, X, Y, t).sum()))
    exported = jax.export.export(slope, platforms=["cpu", "cuda"])(0.3)
    assert "@jaxalign_" not in exported.mlir_module() and "@jaxalign_" in slope.lower(0.3).as_text()
    np.testing.assert_allclose(exported.call(0.3), slope(0.3), rtol=1e-10, equal_nan=False)
