"""A fit does what it is asked or says why not, and says what its figures are."""

import jax
import numpy as np
import pytest

import jaxalign as ja

TKF = ja.Model(ja.TKF91(0.1, 0.11), ja.JC69())
RS07 = ja.Model(ja.RS07(0.05, 0.75), ja.JC69())


@pytest.fixture(scope="module")
def pair():
    return ja.sim.simulate(jax.random.key(0), TKF, 0.3, 200).sequences


@pytest.mark.parametrize("name, fixed", [("ins_rate", []), ("del_rate", []), ("del_rate", ["ins_rate"])])
def test_a_prior_on_a_rate_that_a_ratio_stands_for(pair, name, fixed):
    prior = ja.fit.Prior(0.2 if fixed else 0.05, 0.05)
    fit = ja.fit.maximize(TKF, *pair, 0.3, tied={}, fixed=fixed, priors={name: prior})
    assert fit.priors == {name: prior}

    def log_posterior(rates):
        model = ja.Model(ja.TKF91(rates["ins_rate"], rates["del_rate"]), ja.JC69())
        log_prior = -((jax.numpy.log(rates[name] / prior.median) / prior.width) ** 2) / 2
        return ja.log_likelihood(model, *ja.encode(pair, ja.DNA), fit.t) + log_prior

    rates = {name: fit.estimates[name] for name in ("ins_rate", "del_rate")}
    slopes = jax.grad(log_posterior)(rates)
    assert sum(slopes[name] * rates[name] for name in rates if name not in fixed) == pytest.approx(0, abs=0.05)


def test_a_prior_that_cannot_act_is_named(pair, caplog):
    fit = ja.fit.maximize(RS07, *pair, 0.3, fixed=["ext"], priors={"ext": ja.fit.Prior(0.5, 1)})
    assert "ext is fixed, so its prior plays no part" in caplog.text and not fit.priors


def test_a_ridge_is_named():
    """One gap and no mismatch: only the product of the rate and the time is known."""
    fit = ja.fit.maximize(RS07, "ACGTTGCAAC" * 50, "ACGTTGCAAC" * 49, 0.01)
    assert "rate" in fit.undetermined + fit.at_bound and fit.notes and np.isnan(fit.standard_errors["rate"])


def test_likelihoods_that_cannot_be_compared_say_so(pair):
    def notes(model, **options):
        return " ".join(ja.fit.maximize(model, *pair, 0.3, fixed=["t"], standard_errors=False, **options).notes)

    assert "law for the ancestor's length" in notes(TKF, tied={})
    assert "free ends" in notes(ja.Model(RS07.indel, RS07.substitution, "free"))
    assert not notes(TKF) and not notes(TKF, tied={}, conditional=True) and "compare" not in notes(RS07)
