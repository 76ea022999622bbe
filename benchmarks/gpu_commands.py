"""Each command with the GPU and without it: the time of a later run, and whether the results agree.

The inputs are the examples and simulated ones. A small input stays on the CPU, so it is also forced onto the GPU.
"""

import os
import re
import sys
import tempfile
from pathlib import Path
from unittest import mock

import common
import numpy as np

GLOBINS = Path(__file__).parents[1] / "examples/globins.fasta"
NUMBER = r"-?\d+\.\d+(?:e[-+]\d+)?"
WAYS = {"CPU": {"JAX_PLATFORMS": "cpu"}, "default": {}, "insisted": {"JAXALIGN_ENGINE": "cuda"}}


def write_family(path, count, length=300):
    rng = np.random.default_rng(0)
    letters = list("ACDEFGHIKLMNPQRSTVWY")
    root = rng.choice(letters, length)
    rows = (np.where(rng.random(length) < 0.2, rng.choice(letters, length), root) for _ in range(count))
    cut = (np.delete(row, rng.integers(length - 3) + np.arange(rng.integers(4))) for row in rows)
    path.write_text("".join(f">s{k}\n{''.join(row)}\n" for k, row in enumerate(cut)))
    return path


def later_run(command, settings, cache):
    with mock.patch.dict(os.environ, settings):
        return [common.run(*common.JAXALIGN, *command, "-q", cache=cache) for _ in range(2)][1]


def agree(first, second):
    """To three digits."""
    numbers = [list(map(float, re.findall(NUMBER, text))) for text in (first, second)]
    return re.sub(NUMBER, "", first) == re.sub(NUMBER, "", second) and np.allclose(*numbers, 1e-3, 1e-4)


if __name__ == "__main__":
    options = common.arguments(__doc__, data=False, ways=" ".join(WAYS), pairs=1200)
    have_all_agreed = True
    with tempfile.TemporaryDirectory() as folder:
        pairs = write_family(Path(folder, "pairs.fasta"), 2 * options.pairs)
        commands = {
            "align, small": ("align", GLOBINS),
            "distances, small": ("distances", GLOBINS),
            "tree": ("tree", GLOBINS, "--max-sweeps", 8),
            f"fit, {options.pairs:,} pairs": ("fit", pairs, "--paired", "--model", "rs07"),
        }
        for name, command in commands.items():
            ways = [way for way in options.ways.split() if way != "insisted" or "small" in name]
            runs = {way: later_run(command, WAYS[way], Path(folder, "cache")) for way in ways}
            is_same = all(agree(run.stdout, runs["CPU"].stdout) for run in runs.values())
            times = ", ".join(f"{way} {run.seconds:.1f} s" for way, run in runs.items())
            print(f"{name}: {times}; the results {'agree' if is_same else 'DIFFER'}", flush=True)
            have_all_agreed &= is_same
    sys.exit(not have_all_agreed)
