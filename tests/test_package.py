import ast
import collections
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import jaxalign
from jaxalign.models._catalogue import INDEL_MODELS, SUBSTITUTION_MODELS, stored_types
from jaxalign.models._parameters import Checked

LAYERS = [
    ["_runtime"],
    ["data"],
    ["dp", "models"],
    ["sim"],
    ["pairwise", "trees", "nn"],
    ["mcmc"],
    ["estimation"],
    ["msa"],
    ["fit", "phylo"],
    ["jobs"],
    ["io", "plot"],
    ["cli"],
    ["_api"],
    ["__init__", "__main__"],
]
FLOORS = {place: floor for floor, places in enumerate(LAYERS) for place in places}
ROOT = Path(jaxalign.__file__).parent


def imports():
    """Each module's imports of the package's own, even those within functions or for type checking alone."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")}
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxalign"):
                for alias in node.names:
                    named = [f"{node.module}.{alias.name}", node.module]
                    files = [f"{name}{end}".removeprefix("jaxalign.") for name in named for end in ("", ".__init__")]
                    graph[module].add(next(file for file in files if file in paths))
        graph[module] -= {"__init__"}  # which holds the version, and imports nothing until it is asked
    return graph


def test_no_import_runs_upward_or_sideways():
    for module, used in imports().items():
        place = module.split(".")[0]
        for other in {name.split(".")[0] for name in used} - {place}:
            assert FLOORS[other] < FLOORS[place], f"{module} imports {other}"


def test_no_import_circle():
    graphlib.TopologicalSorter(imports()).prepare()


def test_no_package_looks_a_name_up_at_first_use():
    """Only `jaxalign` itself does, so that `--help` need not import JAX."""
    lazy = [path for path in ROOT.rglob("__init__.py") if "__getattr__" in path.read_text("utf-8")]
    assert lazy == [ROOT / "__init__.py"]


def test_no_folder_has_over_sixteen_files():
    counts = collections.Counter(path.parent for path in ROOT.rglob("*.py"))
    assert not {folder: count for folder, count in counts.items() if count > 16}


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
    for path, tree in trees("cli/**/*.py").items():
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


def test_the_benchmarks_import_what_exists():
    """They use private names, and are too slow to run here."""
    scripts = sorted(Path(__file__).parents[1].glob("benchmarks/*.py"))
    imports = [node for path in scripts for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    imports = [node for node in imports if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxalign")]
    assert imports
    for node in imports:
        exec(ast.unparse(node), {})
