import re
import runpy
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parents[1]
BLOCKS = {
    f"{page.name}-{k}": code
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    for k, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.fixture(autouse=True)
def with_a_users_settings():
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_ends_in_a_number(path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(path), "--small"])
    runpy.run_path(str(path))
    out = capsys.readouterr().out
    assert re.search(r"\d", out.splitlines()[-1]) and "nan" not in out


@pytest.mark.parametrize("name", BLOCKS)
def test_the_code_in_the_docs_runs(name):
    exec(compile(BLOCKS[name], name, "exec"), {"__name__": __name__})
