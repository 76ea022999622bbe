"""Trains the tables and the heads again, without one fold of the references at a time.

`accuracy.py DATA --trained OUTPUT` then aligns each fold's cases with what was trained without them.
"""

import subprocess
import sys
from pathlib import Path

import accuracy
import common

if __name__ == "__main__":
    options = common.arguments(__doc__, output="../build/folds", models="esm2-8m esm2-35m esm2-150m")
    for fold in accuracy.SCORED_FOLDS:
        folder = Path(options.output, str(fold))
        folder.mkdir(parents=True, exist_ok=True)
        for script, *flags in (
            ("train_family.py", "--output", folder / "family.json"),
            ("train_sites.py", "--output", folder / "sites.json"),
            ("train_heads.py", "--output", folder, "--models", options.models),
        ):
            subprocess.run([sys.executable, script, options.data, "--without", str(fold), *flags], check=True)
