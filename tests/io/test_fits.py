import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxalign as ja

FIXTURE = Path(__file__).parents[1] / "fixtures/fit_format_1.json"


class Mine(ja.IndelModel):
    rate: float = ja.parameter("rate")

    def transitions(self, t):
        return ja.TKF91(self.rate, self.rate).transitions(t)


def test_format_1_opens_whole():
    fit, stored = ja.io.load_fit(FIXTURE), json.loads(FIXTURE.read_text())
    assert isinstance(fit.model.indel, ja.CumulativeIndel) and isinstance(fit.model.substitution.base, ja.HKY85)
    assert (fit.log_likelihood, fit.aic, fit.converged) == (stored["log_likelihood"], stored["aic"], True)
    for name, entry in stored["estimates"].items():
        np.testing.assert_array_equal(fit.estimates[name], entry["value"])
        np.testing.assert_array_equal(fit.standard_errors[name], np.array(entry["se"], float))


@pytest.mark.parametrize(
    "model",
    [
        ja.Model(ja.Prank(0.1, 0.2, 0.3), ja.GammaRates(ja.GTR([1, 2, 3, 4, 5, 6]), 0.4, 6), "free"),
        ja.Model(Mine(0.1), ja.Empirical(ja.WAG.numbers)),
        ja.Model(ja.H20(0.1, 0.2, 0.3, 0.4), ja.LG(np.full(20, 0.05))),
    ],
)
def test_round_trip(model, tmp_path):
    template = vars(ja.io.load_fit(FIXTURE)) | {"model": model, "t": np.array([0.1, 1 / 3])}
    errors = {name: value / 7 for name, value in ja.fit.Fit(**template).estimates.items()}
    fit = ja.fit.Fit(**template | {"standard_errors": errors})
    ja.io.save_fit(tmp_path / "fit.json", fit)
    loaded = ja.io.load_fit(tmp_path / "fit.json", types=[Mine])
    assert jax.tree.structure(loaded.model) == jax.tree.structure(model)
    np.testing.assert_equal(vars(loaded) | {"model": loaded.estimates}, vars(fit) | {"model": fit.estimates})


@pytest.mark.parametrize(
    ("old", "new", "word"),
    [
        ('"format": 1', '"format": 99', "upgrade"),
        ("HKY85", "os", "unknown type"),
        ('"t"', '"u"', "no 't'"),
        ("{", "[", "not a"),
    ],
)
def test_damage_is_named(old, new, word, tmp_path):
    (tmp_path / "fit.json").write_text(FIXTURE.read_text().replace(old, new))
    with pytest.raises(ja.InputError, match=word):
        ja.io.load_fit(tmp_path / "fit.json")
