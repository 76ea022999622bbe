"""`jaxalign`, with the heads of a folder in the place of the shipped ones.

Usage: with_trained.py FOLDER ARGUMENT...
"""

import shutil
import sys
import types
from pathlib import Path

from jaxalign import cli
from jaxalign.nn import _head_files

if __name__ == "__main__":
    folder = Path(sys.argv.pop(1))
    (folder / "heads").mkdir(exist_ok=True)
    for path in folder.glob("*.npz"):
        shutil.copy(path, folder / "heads")
    _head_files.resources = types.SimpleNamespace(files=lambda _: folder)
    cli.main()
