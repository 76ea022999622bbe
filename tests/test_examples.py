import re
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SLOW_EXAMPLES = ("branch_lengths", "nuts", "tree_posterior")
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


def branch_lengths(found):
    truth = found["tree"].lengths[:-1]
    for name, lengths in found["estimates"].items():
        assert abs(lengths - truth).mean() < 0.7 * abs(np.exp(-1.5) - truth).mean(), name


def neural_emissions(found):
    assert 0 < found["after"] < found["before"] - 0.2


def tree_posterior(found):
    """Draws that stayed at their start would have no spread, and draws from the prior would have too much."""
    for name, truth in found["truth"].items():
        draws = np.array([draw[name] for draw in found["draws"]])
        mean, spread = draws.mean(0), draws.std(0, ddof=1)
        assert (abs(mean - truth) < 3 * spread).all() and (spread < truth / 3).all(), (name, mean, spread)
    assert np.mean(found["pairings"]) > 0.95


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
