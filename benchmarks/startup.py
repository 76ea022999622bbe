"""`jaxalign align` with an empty cache and then a full one, in units of starting Python and computing one array."""

import statistics
import sys
import tempfile
from pathlib import Path

import common

UNIT = (sys.executable, "-c", "import jax.numpy as jnp; (jnp.arange(3.0) + 1).block_until_ready()")
GAD = Path(__file__).parents[1] / "examples/gad.fasta"
FAMILIES = ("homstrad_families/az.fasta", "indelible_families/dna_000.fasta")


def measure(source, rounds):
    times = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            runs = [common.run(*common.JAXALIGN, "align", source, cache=cache) for _ in range(2)]
        times.append([run.seconds for run in (*runs, common.run(*UNIT))])
    first, later, unit = map(statistics.median, zip(*times))
    print(
        f"{source.name}: first run {first:.2f} s, or {first / unit:.1f} units;"
        f" later runs {later:.2f} s, or {later / unit:.1f} units; a unit is {unit:.2f} s"
    )


if __name__ == "__main__":
    options = common.arguments(__doc__, rounds=5)
    for source in (GAD, *(options.data / name for name in FAMILIES)):
        measure(source, options.rounds)
    print(f"--help: {common.run(*common.JAXALIGN, 'align', '--help').seconds:.2f} s")
