"""Forward, and Forward with its gradient, beside three other programs, on real protein pairs of 250 to 350 residues.

The figures for one core come from a child process that is pinned to it.
"""

import json
import os
import sys

import common

COPIES = 8  # of the set, so that a call lasts long enough to time


def measure(data):
    import jax
    import numpy as np
    import nwgrad
    import parasail
    from Bio.Align import PairwiseAligner, substitution_matrices

    import jaxalign as ja

    pairs = [ja.io.read_alignment(path).sequences for path in sorted((data / "homstrad_pairs").iterdir())]
    pairs = [pair for pair in pairs if all(250 <= len(s) <= 350 for s in pair)] * COPIES
    model = ja.Model(ja.CumulativeIndel(0.03, 0.03, 0.7, 0.7), ja.LG())
    arguments = jax.device_put((model, 1.0, *(ja.encode(side, ja.PROTEIN) for side in zip(*pairs))))

    def total(model, t, x, y):
        return ja.log_likelihood(model, x, y, t).sum()

    jobs, compiling = {}, {}
    for name, f in (("Forward", total), ("Forward with gradient", jax.value_and_grad(total, (0, 1)))):
        jobs[name] = lambda f=f: jax.block_until_ready(f(*arguments))
        compiling[name] = common.seconds(jobs[name])

    aligner, letters = PairwiseAligner(scoring="blastp"), "ACDEFGHIKLMNPQRSTVWY"
    blosum = np.array(substitution_matrices.load("BLOSUM62").select(letters))
    scores = nwgrad.AlignParams(
        blosum, alphabet=letters, gap_open_a=11.0, gap_extend_a=1.0, gap_open_b=11.0, gap_extend_b=1.0
    )
    soft = {"gap_model": "affine", "mode": "global", "grad_mode": "soft"}
    jobs["Biopython"] = lambda: [aligner.score(a, b) for a, b in pairs]
    jobs["nwgrad"] = lambda: [nwgrad.SeqPair(a, b, scores, **soft).score_and_grad() for a, b in pairs]
    jobs["parasail"] = lambda: [parasail.nw_scan_16(a, b, 12, 1, parasail.blosum62).score for a, b in pairs]
    cells = sum(len(a) * len(b) for a, b in pairs)
    speeds = {name: cells / best / 1e6 for name, best in common.fastest(jobs, 12).items()}
    return {"pairs": len(pairs), "speeds": speeds, "compiling": compiling, "device": jax.devices()[0].platform}


if __name__ == "__main__":
    options = common.arguments(__doc__, cores=0)
    if options.cores:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: options.cores])
        print(json.dumps(measure(options.data)))
        sys.exit()
    one, two = (json.loads(common.run(sys.executable, __file__, options.data, "--cores", k).stdout) for k in (1, 2))
    print(f"{one['pairs']} pairs, float32, {one['device']}; millions of real cells a second on one core")
    for name, speed in one["speeds"].items():
        print(f"  {name}: {speed:.0f}")
    for name, peer in (("Forward", "Biopython"), ("Forward with gradient", "nwgrad")):
        print(
            f"{name}: {one['speeds'][name] / one['speeds'][peer]:.2f} x {peer};"
            f" two cores give {two['speeds'][name] / one['speeds'][name]:.2f} x;"
            f" the first call takes {one['compiling'][name]:.1f} s on one core"
        )
