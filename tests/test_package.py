import ast
import re
import subprocess
import sys
from pathlib import Path

import jaxalign
from jaxalign.models._catalogue import INDEL_MODELS, SUBSTITUTION_MODELS, stored_types
from jaxalign.models._parameters import Checked

FLOORS = {"data": 1, "dp": 2, "models": 2, "sim": 3, "pairwise": 4, "fit": 5, "msa": 6, "io": 7, "plot": 7, "cli": 8}
FLOORS |= {"_runtime": 0, "phylo": 4, "_api": 9, "__init__": 10, "__main__": 10}
ROOT = Path(jaxalign.__file__).parent


def test_no_import_runs_upward_or_sideways():
    for path in ROOT.rglob("*.py"):
        place = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [f"{prefix}{alias.name}".split(".") for alias in node.names]
                for used in {name[1] for name in names if name[0] == "jaxalign"} & FLOORS.keys() - {place}:
                    assert FLOORS[used] < FLOORS.get(place, 0), f"{path} imports {used}"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()[-1]


def test_help_does_not_import_jax():
    code = "import sys, jaxalign.cli; jaxalign.cli._run(['align', '--help']); print('jax' in sys.modules)"
    assert python(code) == "False"


def test_importing_changes_no_setting():
    code = (
        "import jax; a = dict(jax.config.values); from jaxalign import *; print(a.items() <= jax.config.values.items())"
    )
    assert python(code) == "True"


def trees(pattern):
    return {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in ROOT.glob(pattern)}


def subclasses(kind):
    return {kind.__name__}.union(*map(subclasses, kind.__subclasses__()))


def classes_tested(node):
    """By `isinstance`, `issubclass`, a comparison of `type(...)`, or a `case`."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass"):
        return words(node.args[1])
    if isinstance(node, ast.Compare) and {"type", "__class__"} & words(node):
        return words(node)
    return words(node.cls) if isinstance(node, ast.MatchClass) else set()


def words(node):
    return set(re.findall(r"\w+", ast.unparse(node)))


def test_only_the_models_know_a_models_class():
    models = subclasses(Checked) | stored_types().keys()
    assert classes_tested(ast.parse("isinstance(m.indel, ja.PIP | TKF91)").body[0].value) & models == {"PIP", "TKF91"}
    for path, tree in trees("**/*.py").items():
        if path.parts[0] != "models":
            assert not set().union(*map(classes_tested, ast.walk(tree))) & models, path


def test_the_command_line_chooses_no_model_and_no_prior():
    forbidden = stored_types().keys() | {"Prior", "weak_priors", "starting_time", "locals", "with_parameters"}
    for path, tree in trees("cli/*.py").items():
        calls = {name for node in ast.walk(tree) if isinstance(node, ast.Call) for name in words(node.func)}
        texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        assert not calls & forbidden and not texts & {*INDEL_MODELS, *SUBSTITUTION_MODELS}, path


def test_a_new_model_is_one_file_and_one_line(tmp_path):
    (tmp_path / "_affine.py").write_text(
        """
import jax.numpy as jnp
from jaxalign import IndelModel, parameter

class Affine(IndelModel):
    rate: float = parameter("rate")

    def transitions(self, t):
        gap = -jnp.expm1(-self.rate * t) / 2
        return jnp.array([[1 - 2 * gap, gap, gap]] * 3)
"""
    )
    code = f"""
from jaxalign import models
from jaxalign.models import _catalogue
models.__path__.append({str(tmp_path)!r})
_catalogue.INDEL_MODELS["affine"] = "_affine.Affine"
from jaxalign import cli, io
cli._run(["fit", {str(ROOT.parent / "examples/gad.fasta")!r}, "--model", "affine", "-o", {str(tmp_path / "fit")!r}])
fit = io.load_fit({str(tmp_path / "fit")!r})
print(type(fit.model.indel).__name__ * fit.converged)
"""
    assert python(code) == "Affine"
