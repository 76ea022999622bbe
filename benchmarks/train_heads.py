"""Train the heads of the named language models, with `jaxalign train`.

They are trained on HOMSTRAD's pairs and families (Mizuguchi et al. 1998) and on BAliBASE 3. `--without` leaves out a
fold of those.
"""

import sys
from pathlib import Path

import accuracy
import common
import numpy as np

import jaxalign as ja
from jaxalign import cli

# The largest model is slow to run, so its head does without the files that have more.
MOST_RESIDUES = {"esm2-150m": 1800}


def references(data, without=-1):
    """The set and the path of each."""
    return [
        (name, data / Path(accuracy.SETS[name][0]).parent / file)
        for name in accuracy.TRAINED_SETS
        for file in accuracy.for_training(data, name, without)
    ]


def residues(path):
    """About how many of a file's are embedded."""
    lengths = list(map(len, ja.io.read_sequences(path).sequences))
    return np.mean(lengths) * min(len(lengths), 12)


if __name__ == "__main__":
    options = common.arguments(__doc__, models="esm2-8m esm2-35m esm2-150m", output=".", passes=6, without=-1)
    for model in options.models.split():
        most = MOST_RESIDUES.get(model, np.inf)
        files = [str(path) for _, path in references(options.data, options.without) if residues(path) <= most]
        flags = ["--language-model", model, "--passes", str(options.passes), "-o", f"{options.output}/{model}.npz"]
        if status := cli._run(["train", *files, *flags]):
            sys.exit(status)
