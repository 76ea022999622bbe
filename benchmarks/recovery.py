"""De Maio's test for one pair of species: `jaxalign fit` on 150 INDELible pairs of 1,000 residues."""

import json
import tempfile
from pathlib import Path

import common

TRUTH = {"t": 0.4, "ins_rate": 0.1, "ins_ext": 0.75}

if __name__ == "__main__":
    options = common.arguments(__doc__, data=False, seed=1)
    pairs = common.indelible_pairs("LG", *TRUTH.values(), 1000, 150, options.seed, protein=True)
    with tempfile.TemporaryDirectory() as scratch:
        files = [common.write_fasta(Path(scratch, f"{k}.fasta"), pair, pair.values()) for k, pair in enumerate(pairs)]
        first, later = (common.run(*common.JAXALIGN, "fit", *files, cache=Path(scratch, "cache")) for _ in range(2))
    fit = json.loads(first.stdout)
    print(f"{first.seconds:.1f} s, or {later.seconds:.1f} s once compiled; {fit['evaluations']} passes")
    for name, truth in TRUTH.items():
        value, error = fit["estimates"][name].values()
        print(f"{name}: {value:.4f} +/- {error:.4f}, {value / truth - 1:+.1%} from {truth}")
