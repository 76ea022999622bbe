import jax
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.sim import _sampler
from jaxalign.sim._columns import Lineages
from jaxalign.sim._growth import expected_size, least_size

KEY = jax.random.key(0)
TREE = ja.Tree([2, 2, 4, 4, -1], [0.2, 0.5, 0.3, 0.4, 0], ("a", "b", "", "c", ""))
GROWING = ja.GeneralIndel(1.5, 0.7, ja.Geometric(0.5))


@pytest.mark.parametrize("indel", [GROWING, ja.RS07(0.5, 0.6), ja.PIP(300.0, 1.5)], ids=["events", "hmm", "pip"])
def test_the_forecast_is_the_mean_of_the_simulations(indel):
    many = jax.vmap(lambda key: ja.sim.skeleton(key, indel, TREE, 200, capacity=4096).num_columns)
    columns = np.asarray(many(jax.random.split(KEY, 200)))
    lineages = Lineages.of(TREE, TREE.tips)
    assert expected_size(indel, lineages, 200)[0].columns == pytest.approx(columns.mean(), rel=0.03)
    assert columns.mean() / 3 < least_size(indel, lineages, 200).columns < np.quantile(columns, 0.01)


LADDER = ja.Tree([60, *range(60, 119), *range(61, 119), -1], np.ones(119), [*map(str, range(60)), *[""] * 59])


@pytest.mark.parametrize(
    ("indel", "tree", "as_hmm"),
    [
        (GROWING, 1e4, False),
        (GROWING, LADDER, False),
        (ja.TKF91(0.5, 0.01), LADDER, True),
        (ja.GeneralIndel(1e6, 2e6, ja.Geometric(0.5)), 1e6, False),
        (ja.PIP(1e10, 1.0), 1.0, False),
    ],
    ids=["long branch", "many short ones", "hmm", "turnover", "pip"],
)
def test_a_runaway_is_refused_before_it_starts(indel, tree, as_hmm, monkeypatch):
    monkeypatch.setattr(_sampler, "_summaries", lambda *_: pytest.fail("the simulation started"))
    with pytest.raises(ja.InputError, match="`max_letters`"):
        ja.sim.simulate(KEY, ja.Model(indel, ja.JC69()), tree, 1000, as_hmm=as_hmm)


def test_what_just_fits_is_not_refused():
    model = ja.Model(GROWING, ja.JC69())
    smallest = min(range(8), key=lambda seed: ja.sim.simulate(jax.random.key(seed), model, TREE, 50).num_columns)
    free = ja.sim.simulate(jax.random.key(smallest), model, TREE, 50)
    assert ja.sim.simulate(jax.random.key(smallest), model, TREE, 50, max_letters=5 * free.num_columns) == free
