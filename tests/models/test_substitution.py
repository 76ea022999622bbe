import jax
import numpy as np
import oracles
import pytest
from scipy import linalg, special, stats

import jaxalign as ja

FREQS = np.array([0.1, 0.2, 0.3, 0.4])
MODELS = [ja.JC69(), ja.K80(4.5), ja.F81(FREQS), ja.HKY85(4.5, FREQS), ja.GTR([1, 2, 3, 4, 5, 6], FREQS)]
MODELS += [ja.JTT(), ja.LG(), ja.WAG(), ja.LG(np.full(20, 0.05))]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_is_a_reversible_process_with_unit_rate(model):
    rates, freqs = np.asarray(model.rate_matrix()), np.asarray(model.frequencies())
    np.testing.assert_allclose(freqs[:, None] * rates, (freqs[:, None] * rates).T, atol=1e-15)
    assert -freqs @ np.diag(rates) == pytest.approx(1)
    for t in (0, 1e-6, 0.7, 200):
        np.testing.assert_allclose(model.probabilities(t), linalg.expm(rates * t), rtol=1e-8, atol=1e-18)


def test_k80_has_its_closed_form():
    kappa, t = 4.5, 0.3
    slow, fast = np.exp(-4 * t / (kappa + 2)), np.exp(-2 * t * (kappa + 1) / (kappa + 2))
    expected = [1 + slow + 2 * fast, 1 - slow, 1 + slow - 2 * fast, 1 - slow]
    np.testing.assert_allclose(4 * ja.K80(kappa).probabilities(t)[0], expected, rtol=1e-12)


def test_gtr_rates_are_in_the_stated_order():
    rates = np.asarray(ja.GTR([1, 2, 3, 4, 5, 6]).rate_matrix())[np.triu_indices(4, 1)]
    np.testing.assert_allclose(rates / rates[0], [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    ("model", "a_r", "i_v", "alanine"),
    [(ja.JTT(), 58, 961, 0.076748), (ja.LG(), 0.425093, 10.649107, 0.079066), (ja.WAG(), 0.551571, 7.8213, 0.0866279)],
)
def test_published_numbers(model, a_r, i_v, alanine):
    index = ja.PROTEIN.letters.index
    assert model.exchangeabilities()[[index("A"), index("V")], [index("R"), index("I")]].tolist() == [a_r, i_v]
    assert model.frequencies()[0] == pytest.approx(alanine, abs=1e-6)


def test_gradient_at_repeated_eigenvalues():
    def entry(p):
        return ja.K80(p[0]).probabilities(p[1])[0, 2]

    np.testing.assert_allclose(jax.grad(entry)(np.array([1, 0.4])), oracles.finite_differences(entry, [1, 0.4]), 1e-7)


def gamma_means(alpha):
    edges = stats.gamma.ppf(np.linspace(0, 1, 5), alpha)
    return 4 * np.diff(special.gammainc(alpha + 1, edges))


def test_gamma_rates():
    rates = jax.jit(lambda alpha: ja.GammaRates(ja.JC69(), alpha).site_rates())
    for alpha in (0.02, 0.5, 3.0, 900.0):
        np.testing.assert_allclose(rates(alpha), gamma_means(alpha), rtol=1e-8)
    second = (gamma_means(0.501) - 2 * gamma_means(0.5) + gamma_means(0.499)) / 1e-6
    np.testing.assert_allclose(jax.jit(jax.hessian(rates))(0.5), second, atol=1e-4)
    same = np.mean(0.25 + 0.75 * np.exp(-4 / 3 * 0.8 * gamma_means(0.5)))
    assert ja.GammaRates(ja.JC69(), 0.5).probabilities(0.8)[0, 0] == pytest.approx(same)


@pytest.mark.parametrize("freqs", [[0.5, 0.5], [0.5, 0.5, 0.5, 0.5], [1, 0, 0, 0]])
def test_frequencies_are_checked(freqs):
    with pytest.raises(ja.InputError, match="freqs"):
        ja.F81(freqs)


@pytest.mark.parametrize("alpha", [99, 101, 1e3, 1001, 1e4, 1e5, 1e6, 1e12])
def test_gamma_rates_at_a_large_shape(alpha, dtype):
    below = special.gammainc(alpha + 1, special.gammaincinv(alpha, np.arange(1, 16) / 16))
    found = ja.GammaRates(ja.JC69(), np.array(alpha, dtype), 16).site_rates()
    np.testing.assert_allclose(found, 16 * np.diff(np.r_[0, below, 1]), atol=1e-8 if dtype == "float64" else 2e-3)
