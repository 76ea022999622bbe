"""Forward and its gradient under `jit`, on real protein pairs of 250 to 350 residues, beside other programs.

The pairs are either mixed, or those of one protein with 256 others. The mixed DNA is random, with the same lengths.
Each figure comes from child processes that are pinned to their cores.
"""

import itertools
import json
import os
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import common

COPIES = 8  # of the mixed set, so that a call lasts long enough to time. Each is cut differently, so none share an x.
OURS = ("Forward", "Forward with gradient")
PARASAIL = [f"nw_{method}_{bits}" for method in ("scan", "striped", "diag") for bits in ("16", "32", "sat")]
WINDOW = 4  # seconds, for which processes that run together are timed
LEAD = 30  # seconds that they get to compile, before the first window


def load_pairs(data, kind):
    import jaxalign as ja

    pairs = [ja.io.read_alignment(path).sequences for path in sorted((data / "homstrad_pairs").iterdir())]
    if kind == "mixed-dna":
        letters = random.Random(0).choices
        return [["".join(letters("ACGT", k=len(own))) for own in pair] for pair in load_pairs(data, "mixed")]
    if kind == "mixed":
        usable = [pair for pair in pairs if all(250 <= len(s) <= 350 for s in pair)]
        return [(x[cut:], y) for cut in range(COPIES) for x, y in usable]
    families = (ja.io.read_alignment(path).sequences for path in sorted((data / "homstrad_families").iterdir()))
    proteins = itertools.chain(*pairs, *families)
    one, *others = (protein for protein in proteins if 250 <= len(protein) <= 350 and not {*"BXZ"} & {*protein})
    return [(one, other) for other in itertools.islice(itertools.cycle(others), 256)]


def is_dna(pairs):
    return {*pairs[0][0]} <= {*"ACGT"}


def our_jobs(pairs):
    import jax

    import jaxalign as ja

    model = ja.Model(ja.CumulativeIndel(0.03, 0.03, 0.7, 0.7), ja.K80() if is_dna(pairs) else ja.LG())
    xs, ys = zip(*pairs)
    x, y = ja.encode(xs[0] if len(set(xs)) == 1 else xs, model.alphabet), ja.encode(ys, model.alphabet)
    arguments = jax.device_put((model, 1.0, x, y))

    def total(model, t, x, y):
        return ja.log_likelihood(model, x, y, t).sum()

    functions = map(jax.jit, (total, jax.value_and_grad(total, (0, 1))))
    return {name: lambda f=f: jax.block_until_ready(f(*arguments)) for name, f in zip(OURS, functions)}


def peer_jobs(pairs):
    import numpy as np
    import nwgrad
    import parasail
    from Bio.Align import substitution_matrices

    letters = "ACDEFGHIKLMNPQRSTVWY"
    blosum = np.array(substitution_matrices.load("BLOSUM62").select(letters))
    scores = nwgrad.AlignParams(
        blosum, alphabet=letters, gap_open_a=11.0, gap_extend_a=1.0, gap_open_b=11.0, gap_extend_b=1.0
    )
    soft = {"gap_model": "affine", "mode": "global", "grad_mode": "soft"}
    jobs = {
        "nwgrad": lambda: [nwgrad.SeqPair(a, b, scores, **soft).score_and_grad() for a, b in pairs],
    }
    matrix = parasail.dnafull if is_dna(pairs) else parasail.blosum62
    for name in PARASAIL:
        jobs[name] = lambda f=getattr(parasail, name): [f(a, b, 12, 1, matrix).score for a, b in pairs]  # noqa: B008
    return jobs


def measure(data, kind, start):
    """With a `start`, only our jobs are run, each in its own window of time, so that processes run them together."""
    pairs = load_pairs(data, kind)
    jobs = our_jobs(pairs)
    compiling = {name: common.seconds(job) for name, job in jobs.items()}
    if start:
        if time.time() > start:
            sys.exit("compiling took too long for the processes to start together")
        times = {}
        for k, (name, job) in enumerate(jobs.items()):
            time.sleep(max(start + k * WINDOW - time.time(), 0))
            calls = []
            while time.time() < start + (k + 1) * WINDOW:
                calls.append(common.seconds(job))
            times[name] = sorted(calls)[len(calls) // 2]
    else:
        times = common.fastest(jobs | peer_jobs(pairs), 12)
    cells = sum(len(a) * len(b) for a, b in pairs)
    return {"speeds": {name: cells / seconds / 1e6 for name, seconds in times.items()}, "compiling": compiling}


def children(data, *core_lists, kind="mixed", together=True):
    def child(cores):
        command = (sys.executable, __file__, data, "--cores", ",".join(map(str, cores)), "--start", start)
        return json.loads(common.run(*command, "--kind", kind).stdout)

    start = time.time() + LEAD if together else 0.0
    with ThreadPoolExecutor() as pool:
        return list(pool.map(child, core_lists))


def report(data):
    first, second = sorted(os.sched_getaffinity(0))[:2]
    print(f"float32, {common.run(*common.JAXALIGN, '--version').stdout.strip()}; million cells a second on one core")
    for kind in ("one-against-many", "mixed", "mixed-dna"):
        (alone,) = children(data, [first], kind=kind, together=False)
        speeds = alone["speeds"]
        for name, peer in zip(OURS, (max(PARASAIL, key=speeds.get), "nwgrad")):
            print(
                f"{kind}, {name}: {speeds[name]:.0f}, which is {speeds[name] / speeds[peer]:.2f} x {peer}"
                f" ({speeds[peer]:.0f}); the first call takes {alone['compiling'][name]:.1f} s"
            )

    (one,), (two,) = children(data, [first]), children(data, [first, second])
    apart = children(data, [first], [second])
    for name in OURS:
        by_threads = two["speeds"][name] / one["speeds"][name]
        by_processes = sum(process["speeds"][name] for process in apart) / one["speeds"][name]
        print(f"{name}: two cores give {by_threads:.2f} x, and two processes {by_processes:.2f} x")


if __name__ == "__main__":
    options = common.arguments(__doc__, cores="", kind="mixed", start=0.0)
    if options.cores:
        os.sched_setaffinity(0, map(int, options.cores.split(",")))
        print(json.dumps(measure(options.data, options.kind, options.start)))
    else:
        report(options.data)
