"""The large entries of a sparse product, against SciPy's whole product."""

import numpy as np
import pytest
from scipy import sparse

from jaxalign.dp._products import large_products


@pytest.mark.parametrize("density", [0, 0.003, 0.2], ids=["empty", "some rows empty", "more than one call holds"])
def test_against_the_whole_product(engine, density):
    rng = np.random.default_rng(0)
    a, b = (rng.integers(1, 4, shape) * (rng.random(shape) < density) for shape in ((300, 60), (60, 500)))
    first_columns, least = rng.integers(100, size=300), rng.integers(3, size=300)
    found = large_products(sparse.csr_array(a), sparse.csr_array(b), first_columns, least)
    expected = np.where((a @ b > least[:, None]) & (np.arange(500)[None] >= first_columns[:, None]), a @ b, 0)
    np.testing.assert_array_equal(found.indices, np.nonzero(expected)[1])
    np.testing.assert_array_equal(found.toarray(), expected)
