"""Mixtures and models of codons, against IQ-TREE, codeml and their definitions."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.linalg import expm

import jaxalign as ja
from jaxalign.io._newick import parse_tree
from jaxalign.io.stored._json import built
from jaxalign.models._catalogue import stored_types
from jaxalign.models._parameters import named_parameters

FIXTURES = Path(__file__).parents[1] / "fixtures"
PARTS = [ja.HKY85(5.0, np.array([0.1, 0.2, 0.3, 0.4])), ja.GammaRates(ja.F81(np.array([0.7, 0.1, 0.1, 0.1])), 0.5, 2)]
MIXTURE = ja.Mixture(PARTS, np.array([0.3, 0.7]), np.array([4.0, 1.0]))
TREE = parse_tree("((a:0.3,b:0.1):0.2,(c:0.4,d:0.2):0.1);", "")


@pytest.mark.parametrize("case", json.loads((FIXTURES / "site_models.json").read_text()), ids=lambda case: case["name"])
def test_the_values_of_iqtree_and_codeml(case):
    """benchmarks/site_models.py makes these, with IQ-TREE 2.0.7 and PAML 4.9j."""
    model, rows = built(case["model"], stored_types()), ja.Alignment(case["rows"].values(), case["rows"])
    found = ja.phylo.log_likelihood(model, rows, parse_tree(case["tree"], ""))
    assert found == pytest.approx(case["log_likelihood"], rel=1e-6)


def joint(t):
    """Of the mixture, written out. Its rates of 4 and 1 have a mean of 1.9."""
    first, second = (np.asarray(part.rate_matrix()) for part in PARTS)
    slow = np.mean([expm(second * t * rate / 1.9) for rate in np.asarray(PARTS[1].site_rates())], 0)
    return 0.3 * PARTS[0].freqs[:, None] * expm(first * t * 4 / 1.9) + 0.7 * PARTS[1].base.freqs[:, None] * slow


def test_a_mixture_is_the_mean_of_its_components():
    freqs = np.asarray(MIXTURE.frequencies())
    np.testing.assert_allclose(freqs, joint(0).sum(1))
    np.testing.assert_allclose(freqs[:, None] * MIXTURE.probabilities(0.6), joint(0.6))
    np.testing.assert_allclose(freqs[:, None] * MIXTURE.rate_matrix(), (joint(1e-7) - joint(0)) / 1e-7, atol=1e-5)


def test_a_pair_under_a_mixture():
    model = ja.Model(ja.RS07(1e-12, 0.5), MIXTURE, "closed")
    found = ja.log_likelihood(model, *(ja.encode(own, ja.DNA) for own in ("ACT", "AGA")), 0.6, conditional=True)
    expected = joint(0.6)[[0, 1, 3], [0, 2, 0]] / joint(0).sum(1)[[0, 1, 3]]
    assert found == pytest.approx(np.log(expected).sum())


def test_simulated_sites_keep_their_component():
    x, y, _ = np.asarray(ja.sim.letters(jax.random.key(0), MIXTURE, parse_tree("(x:0.2,y:0.4);", ""), 100_000), int)
    np.testing.assert_allclose(np.bincount(4 * x + y).reshape(4, 4) / len(x), joint(0.6), atol=0.004)


def test_weights_and_rates_are_fitted_and_stored(tmp_path):
    parts = [ja.F81(np.array([0.4, 0.4, 0.1, 0.1])), ja.F81(np.array([0.1, 0.1, 0.4, 0.4]))]
    truth = ja.Model(ja.RS07(0.0, 0.5), ja.Mixture(parts, np.array([0.3, 0.7]), np.array([3.0, 1.0])))
    rows = ja.sim.simulate(jax.random.key(0), truth, TREE, 5000)
    start = ja.Mixture(parts, np.array([0.5, 0.5]), np.ones(2))
    assert list(named_parameters(start)) == ["component1.freqs", "component2.freqs", "weights", "rates"]
    fit = ja.fit.on_tree(start, rows, TREE, fixed=["component1.freqs", "component2.freqs"])
    for name, value in (("weights", 0.3), ("rates", 3)):
        assert abs(fit.estimates[name][0] - value) < 3 * fit.standard_errors[name][0] < value / 2
    ja.io.save_fit(tmp_path / "fit", fit)
    np.testing.assert_allclose(ja.io.load_fit(tmp_path / "fit").model.probabilities(1), fit.model.probabilities(1))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(([ja.LG(), ja.JC69()],), "one alphabet"), (([ja.LG()], [0.5, 0.5]), "1 numbers"), (([ja.Codon()],), "GY94")],
)
def test_mixtures_that_make_no_sense(arguments, words):
    with pytest.raises(ja.InputError, match=words):
        ja.Mixture(*arguments)


def test_omega_is_found_in_genes_and_never_in_mixed_positions():
    genes = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.0, 0.5), ja.GY94(2.0, 2.0)), TREE, 600)
    fit = ja.fit.on_tree(ja.GY94(), genes, TREE)
    assert abs(fit.estimates["omega"] - 2) < 3 * fit.standard_errors["omega"] < 1
    mixed = ja.fit.on_tree(ja.Codon(), genes, TREE, fixed=["freqs"])
    assert "omega" in mixed.fixed and np.isnan(mixed.standard_errors["omega"]) and "dN/dS" in mixed.notes[0]


def test_a_released_fit_of_the_aligners_codon_model_opens():
    """Its omega was no dN/dS, and has another name now."""
    stored = json.loads((FIXTURES / "fit_of_codons_format_1.json").read_text())["estimates"]["omega"]
    fit = ja.io.load_fit(FIXTURES / "fit_of_codons_format_1.json")
    assert (fit.estimates["replacement"], fit.standard_errors["replacement"]) == (stored["value"], stored["se"])
    assert "omega" not in fit.estimates
