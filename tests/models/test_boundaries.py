"""Derivatives at the edge of a domain, and float32 at the edge of the fitting bounds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.models import _catalogue as catalogue
from jaxalign.models._domains import RANGES
from jaxalign.models._parameters import named_parameters, with_parameters

X, Y = ja.encode("ACGTTGCA", ja.DNA), ja.encode("ACGTGCA", ja.DNA)


def cases(*quick):
    names = [name for name in catalogue.INDEL_MODELS if name != "general"]
    return [pytest.param(name, marks=[] if name in quick else [pytest.mark.slow]) for name in names]


@pytest.mark.parametrize("name", cases("cumulative", "tkf92", "pip"))
def test_at_a_time_of_zero(name):
    model = ja.Model(catalogue.named_indel(name), ja.K80())
    slopes = jax.jit(jax.value_and_grad(lambda t, model, y: ja.log_likelihood(model, X, y, t), (0, 1)))
    assert slopes(0.0, model, X)[1][0] == pytest.approx(float(slopes(1e-10, model, X)[1][0]), rel=1e-6)
    impossible, gradient = slopes(0.0, model, Y)
    assert impossible == -np.inf and not any(np.any(leaf) for leaf in jax.tree.leaves(gradient))


@pytest.mark.parametrize("branch", [0, 4])
def test_at_a_branch_of_zero(branch):
    alignment = ja.Alignment(["ACGTTTTA", "ACCTTTTA", "ACG----A", "ACG----A"], "abcd")

    def value(length):
        tree = ja.Tree([4, 4, 5, 5, 5, -1], jnp.full(6, 0.1).at[branch].set(length), [*"abcd", "", ""])
        return ja.msa.log_likelihood(ja.Model(ja.PIP(1.0, 0.1), ja.JC69()), alignment, tree)

    assert jax.grad(value)(0.0) == pytest.approx(float(value(1e-9) - value(0.0)) / 1e-9, rel=1e-4)


def test_an_impossible_alignment_has_no_nan_in_its_gradient():
    tree = ja.Tree([2, 2, -1], [0.0, 0, 0], ["a", "b", ""])
    value, gradient = jax.value_and_grad(ja.msa.log_likelihood, (0, 2))(
        ja.Model(ja.PIP(1.0, 0.1), ja.K80()), ja.Alignment(["AC", "AG"], "ab"), tree
    )
    assert value == -np.inf and not any(np.any(leaf) for leaf in jax.tree.leaves(gradient))


def lattice(weight):
    table = ja.dp.Table(jnp.array([[3.0, 0.5], [0.5, 2.0]]) ** weight, [0, 1, 1], [0, 1])
    return ja.dp.Lattice((0, 0, 1, 2), jnp.arange(1.0, 17).reshape(4, 4) ** weight, (table, table, None, None))


@pytest.mark.parametrize(
    "f",
    [
        lambda weight: ja.dp.viterbi(lattice(weight))[1],
        lambda weight: ja.dp.posteriors(lattice(weight)).x_states[1, 1],
        pytest.param(lambda t: ja.class_posteriors(ja.fast_slow_structure(), X, Y, t)[0][0, 0], marks=pytest.mark.slow),
    ],
)
def test_no_derivative_is_silently_zero(f):
    assert jax.grad(f)(0.3) == pytest.approx(float(f(0.300001) - f(0.299999)) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("name", cases("cumulative", "tkf92"))
def test_float32_is_finite_wherever_float64_is(name):
    model = jax.tree.map(np.asarray, ja.Model(catalogue.named_indel(name), ja.JC69()))
    rng = np.random.default_rng(0)
    values = {}
    for parameter, p in named_parameters(model).items():
        inner = [0.5, 0.9, 0.999] if p.domain == "probability" else [1e-3, 0.05, 1, 30]
        values[parameter] = rng.choice([*RANGES[p.domain].limits, *inner], 100)
    arguments = (values, rng.choice([1e-8, 1e-3, 0.3, 3, 50], 100))
    f = jax.jit(jax.vmap(lambda values, t: ja.log_likelihood(with_parameters(model, values), X, Y, t)))
    double = np.asarray(f(*arguments))
    with jax.enable_x64(False):
        single = np.asarray(f(*arguments))
    assert single.dtype == np.float32 and np.isfinite(double).sum() > 40
    assert np.isfinite(single[np.isfinite(double)]).all()


def test_float32_is_right_where_a_gap_closes_less_often_than_it_can_hold():
    model = ja.Model(ja.CumulativeIndel(0.05, 0.05, 0.9999, 0.5), ja.JC69())
    expected = float(ja.log_likelihood(model, X, Y, 0.3))
    assert expected < -150
    assert float(ja.log_likelihood(model, X, Y, np.float32(0.3))) == pytest.approx(expected, rel=1e-3)


def test_tkf_keeps_the_digits_of_a_rare_birth_after_a_death():
    """To first order in the births b, it is b exp(-d) (1 - 1/d) for many deaths d."""
    assert ja.TKF91(1e-8, 50.0).transitions(1.0)[2, 1] == pytest.approx(1e-8 * np.exp(-50) * 0.98, rel=1e-6, abs=0)


def test_h20_keeps_its_digits_when_gaps_are_very_long():
    """Insertions that are never deleted whole follow a survivor with probability 1 - exp(-rate * t)."""
    assert ja.H20(0.001, 0.001, 0.9999, 0.999).transitions(50.0)[0, 1] == pytest.approx(-np.expm1(-0.05), rel=1e-4)


@pytest.mark.parametrize("births", [1500, 12_500])
def test_a_likelihood_far_below_the_smallest_float(births):
    """Without deaths, TKF91 leaves a link alone with probability exp(-births)."""
    empty = ja.encode("", ja.DNA)
    for t in (np.float64(1), np.float32(1)):
        found = ja.log_likelihood(ja.Model(ja.TKF91(float(births), 0.0), ja.JC69()), empty, empty, t)
        assert found.dtype == t.dtype and float(found) == pytest.approx(-births, rel=1e-5)
