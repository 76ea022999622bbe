"""`jaxalign`, with whatever tables and heads a folder has in the place of the shipped ones.

Usage: with_trained.py FOLDER ARGUMENT...
"""

import shutil
import sys
import types
from importlib import resources
from pathlib import Path

from jaxalign import cli
from jaxalign.models.structures import _family_pairs
from jaxalign.nn import _head_files

if __name__ == "__main__":
    folder = Path(sys.argv.pop(1))
    for module, package, part in (
        (_family_pairs, "jaxalign.models", "matrices"),
        (_head_files, "jaxalign.nn", "heads"),
    ):
        shutil.copytree(resources.files(package) / part, folder / part, dirs_exist_ok=True)
        for path in (*folder.glob("*.json"), *folder.glob("*.npz")):
            shutil.copy(path, folder / part)
        module.resources = types.SimpleNamespace(files=lambda _: folder)
    cli.main()
