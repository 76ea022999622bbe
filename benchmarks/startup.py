"""The command line on the GAD pair, with an empty cache and then with a full one."""

import statistics
import tempfile
from pathlib import Path

import common

if __name__ == "__main__":
    options = common.arguments(__doc__, data=False, rounds=3)
    command, times = (*common.JAXALIGN, "align", Path(__file__).parents[1] / "examples/gad.fasta"), []
    for _ in range(options.rounds):
        with tempfile.TemporaryDirectory() as cache:
            times.append([common.run(*command, cache=cache).seconds for _ in range(2)])
    first, later = map(statistics.median, zip(*times))
    print(f"first run {first:.1f} s, later runs {later:.1f} s; --help {common.run(*command, '--help').seconds:.2f} s")
