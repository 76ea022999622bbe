import ast
import subprocess
import sys
from pathlib import Path

import jaxalign

FLOORS = {"data": 1, "dp": 2, "models": 2, "sim": 3, "pairwise": 4, "fit": 5, "msa": 6, "io": 7, "plot": 7, "cli": 8}
FLOORS |= {"_api": 9, "__init__": 10, "__main__": 10}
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
