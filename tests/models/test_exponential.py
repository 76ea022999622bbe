import jax
import numpy as np
import pytest
from scipy import linalg

import jaxalign as ja
from jaxalign.models._numerics import expm_at_times


@pytest.mark.parametrize("times", [[0], [1e-7], [0.4], [5000], [0, 1e-7, 3], [0, 0.4, 40, 5000]], ids=str)
def test_against_scipy(times, dtype):
    rates = np.asarray(ja.LG().rate_matrix())
    generators = np.array([rates, rates / 100, 0 * rates])
    found = jax.jit(expm_at_times)(generators.astype(dtype), np.array([times] * 3, dtype))
    expected = [[linalg.expm(t * generator) for t in times] for generator in generators]
    np.testing.assert_allclose(found, expected, rtol=1e-10 if dtype == "float64" else 2e-5)


@pytest.mark.parametrize("others", [[], [30.0]], ids=["one time", "many"])
def test_derivatives_at_zero_and_at_repeated_eigenvalues(others):
    rates = (np.ones((4, 4)) - 4 * np.eye(4)) / 3
    direction = np.outer([1, 0, 0, 0], [-1.0, 1, 0, 0])

    def matrix(point):
        return expm_at_times((rates + point[1] * direction)[None], jax.numpy.array([[point[0], *others]]))[0, 0]

    slopes = jax.jit(jax.jacrev(matrix))
    for t in (0.0, 0.5, 20.0):
        expected = [rates @ linalg.expm(t * rates), linalg.expm_frechet(t * rates, t * direction)[1]]
        np.testing.assert_allclose(np.moveaxis(slopes(np.array([t, 0])), 2, 0), expected, atol=1e-11)
