import re
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SLOW_EXAMPLES = ("nuts",)
BLOCKS = {
    f"{page.name}-{k}": code
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if not page.name.startswith("tutorial")
    for k, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.fixture(autouse=True)
def with_a_users_settings():
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def nuts(found):
    samples = found["mcmc"].get_samples()
    for name, truth in found["truth"].items():
        assert samples[name].std() > 0 and abs(samples[name].mean() - truth) < 3 * samples[name].std(), name
    assert samples["t"].std() < 0.15  # the prior's is 0.8


def predicted_rates(found):
    """No one rate for all families could have an error under 0.45."""
    assert found["after"] < 0.2 < found["before"]


def gene_rates(found):
    draws = found["draws"]
    for name, truth in found["truth"].items():
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std() < truth, name
    low, high = np.quantile(draws["rates"], [0.025, 0.975], 0)
    assert ((low < found["true_rates"]) & (found["true_rates"] < high)).mean() >= 0.8 and np.median(high / low) < 4


def relaxed_clock(found):
    """Ages that stayed at their start would have no spread, and ages from the prior one of 0.24."""
    mean, spread = found["ages"].mean(0), found["ages"].std(0)
    assert (abs(mean - found["true_ages"][5:8]) < 3 * spread).all() and (spread < 0.1).all(), (mean, spread)


def neural_emissions(found):
    assert 0 < found["after"] < found["before"] - 0.2


def own_model(found):
    fit = found["fit"]
    for name, truth in {"rate": 0.1, "ext": 0.6, "t": 0.2}.items():
        assert abs(fit.estimates[name] - truth) < 3 * fit.standard_errors[name] < truth, name


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] if path.stem in SLOW_EXAMPLES else [])
        for path in sorted(ROOT.glob("examples/*.py"))
    ],
)
def test_an_example_finds_what_it_should(path, monkeypatch):
    """Each is checked by the function of its name."""
    monkeypatch.setattr("sys.argv", [str(path), "--small"])
    globals()[path.stem](runpy.run_path(str(path)))


@pytest.mark.slow
@pytest.mark.parametrize("name", BLOCKS)
def test_the_code_in_the_docs_runs(name):
    exec(compile(BLOCKS[name], name, "exec"), {"__name__": __name__})
