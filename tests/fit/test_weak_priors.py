import numpy as np
import pytest

import jaxalign as ja
from jaxalign.estimation._space import Space
from jaxalign.estimation.pairs._for_aligning import weak_priors

MODEL = ja.Model(ja.H20(0.05, 0.05, 0.6, 0.6), ja.JC69())


@pytest.mark.parametrize("fixed", [["ins_rate", "ins_ext"], ["del_rate"]])
def test_only_a_prior_that_was_given_is_warned_of(fixed, caplog):
    weak = weak_priors(MODEL, fixed)
    assert not {"ins_rate", "del_rate"} & {*Space(MODEL, np.ones(1), fixed, None, weak).priors}
    assert not caplog.text
    Space(MODEL, np.ones(1), fixed, None, {name: ja.fit.Prior(*prior) for name, prior in weak.items()})
    assert "_rate is fixed, so its prior plays no part" in caplog.text
