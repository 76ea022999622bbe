"""Trains the language models' heads again, without one fold of the references at a time.

`accuracy.py DATA --trained OUTPUT` then aligns each fold's cases with the heads that were trained without them.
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
        flags = "--without", str(fold), "--output", folder, "--models", options.models
        subprocess.run([sys.executable, "train_heads.py", options.data, *flags], check=True)
