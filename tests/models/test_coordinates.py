"""The one map from parameters to real numbers, and the chain's prior on it."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxalign as ja
from jaxalign.models._coordinates import Coordinates, values_of
from jaxalign.models._parameters import check_parameters, with_parameters

FAMILY = {"a": "ACGTACGTAC", "b": "ACGTTCGAC", "c": "ACCTACGTAC"}
MODEL = ja.Model(ja.CumulativeIndel(0.05, 0.02, 0.5, 0.7), ja.InvariantSites(ja.GTR(), 0.2))
TKF = ja.Model(ja.TKF91(0.04, 0.05), ja.JC69())
SHARE = list(values_of(MODEL))[-1]


@pytest.mark.parametrize("model", [MODEL, TKF, ja.protein_structure(), ja.codon_structure()], ids=lambda m: m._title)
def test_any_vector_is_a_valid_model_and_comes_back(model):
    rng, given = np.random.default_rng(0), values_of(model)
    for _ in range(10):
        coordinates = Coordinates.of(model, [name for name in given if rng.random() < 0.3], {}, model._ordered_rates())
        vector = rng.normal(size=coordinates.size)
        values = coordinates.values(np, vector, given)
        check_parameters(with_parameters(model, values))
        np.testing.assert_allclose(coordinates.vector(values), vector, atol=1e-4)


def moved(model, **options):
    chain = ja.phylo.Chain(model, FAMILY, **options)
    return values_of(chain._target.model_at(chain._target.free.of(model) + 0.3))


def test_a_chain_resolves_ties_as_a_fit_does():
    assert moved(MODEL, fixed=["ins_rate"], tied={"del_rate": "ins_rate"})["del_rate"] == 0.05
    found = moved(MODEL, tied={"del_ext": "ins_ext", "ins_ext": SHARE})
    assert found["del_ext"] == found["ins_ext"] == found[SHARE] != 0.2
    found = moved(MODEL, tied={"del_rate": "ins_rate", "ins_rate": "del_rate"})
    assert found["del_rate"] == found["ins_rate"] not in (0.02, 0.05)
    with pytest.raises(ja.InputError, match="not of one kind"):
        moved(MODEL, tied={"del_ext": "ins_rate"})


@pytest.mark.parametrize("fixed", [[], ["ins_rate"], ["del_rate"]], ids=str)
def test_ordered_rates_keep_their_normal_priors(fixed):
    """The density of the coordinates, against that of the logarithms times a numerical Jacobian."""
    free = ja.phylo.Chain(TKF, FAMILY, fixed=fixed)._target.free
    names = [block.name for block in free.coordinates.blocks]

    def logs(vector):
        return jax.numpy.log(jax.numpy.stack([values_of(free.applied(TKF, vector))[name] for name in names]))

    differences = []
    for vector in jax.numpy.asarray(np.random.default_rng(0).normal(-1, 2, (5, len(names)))):
        rates = values_of(free.applied(TKF, vector))
        assert rates["ins_rate"] < rates["del_rate"]
        expected = (
            stats.norm.logpdf(logs(vector), np.log(0.05), 1.5).sum() + np.linalg.slogdet(jax.jacfwd(logs)(vector))[1]
        )
        with jax.numpy_dtype_promotion("standard"):
            differences.append(free.log_prior(TKF, vector) - expected)
    assert np.ptp(differences) < 1e-5
