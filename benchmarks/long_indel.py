"""SimBa-SAl's `figure_7`, `speed`, `searches`, `recovery` on its 540 pairs, and `adequacy` on real ones."""

import itertools
import json
from pathlib import Path

import common
import jax
import numpy as np
import peers
from scipy import stats

import jaxalign as ja
from jaxalign._runtime._parallel import parallel_map

GAD = Path(__file__).parents[1] / "examples/gad.fasta"
NAMES = ("r", "mu", "t")


def model_at(r, mu):
    return ja.Model(ja.LongIndel(mu, r), ja.JTT())


def encoded(sequences):
    return [ja.encode(sequence, ja.PROTEIN) for sequence in sequences]


def figure_7(_):
    for r, mu, t, published in ((0.6, 0.05, 1.13, (-284.76, -289.12)), (0, 0.07, 1.11, (-294.28, -306.68))):
        pair = (model_at(r, mu), *encoded(ja.io.read_sequences(GAD).sequences), t)
        best = ja.alignment_log_likelihood(*pair, ja.align(*pair, decode="viterbi"), conditional=True)
        print(f"r = {r}: Forward {ja.log_likelihood(*pair, conditional=True):.2f}, best {best:.2f}; paper {published}")


def speed(_):
    pair, seeds = encoded(common.stored_input("simba_pair")), itertools.count()
    jobs = {
        f"Forward, 200 x 200, {t.dtype}": lambda t=t: ja.log_likelihood(model_at(0.6, 0.05), *pair, t).item()
        for t in (np.float32(1.13), np.float64(1.13))
    }
    model, compiled = jax.device_put(model_at(0.6, 0.05)), jax.jit(ja.log_likelihood)
    jobs["the same in float32 under jit"] = lambda: compiled(model, *pair, np.float32(1.13)).item()
    jobs["a table from a million sites"] = lambda: ja.sim.chop_table(ja.LongIndel(0.05, 0.6), 1.13, seed=next(seeds))
    first = {name: common.seconds(job) for name, job in jobs.items()}
    for name, best in common.fastest(jobs, 30).items():
        print(f"{name}: {1000 * best:.1f} ms; the first call takes {first[name]:.1f} s")


def searches(scratch):
    for k, flags in enumerate(("hill-climb", "hill-climb --set r=0", "gradient", "grid")):
        flags = f"--model long-indel --substitution jtt --conditional --search {flags}"
        run = common.run(*common.JAXALIGN, "fit", GAD, *flags.split(), cache=scratch / str(k))
        print(f"{flags.split(maxsplit=5)[-1]}, empty cache: {run.seconds:.0f} s;{run.stderr.split('pair:')[1]}", end="")


def recovery(scratch):
    settings = list(itertools.product((0, 0.3, 0.6), (0.04, 0.07, 0.1), (0.25, 0.5, 1.0)))
    cases = [
        (truth, pair)
        for k, truth in enumerate(settings)
        for pair in ja.sim.simulate(jax.random.key(k), model_at(*truth[:2]), truth[2], 200, OPTIONS.replicates)
    ]

    def fitted(pair, **options):
        start = (model_at(0.5, 0.1), *encoded(pair.sequences), 0.5)
        return ja.fit.maximize(*start, conditional=True, tolerance=0.005, standard_errors=False, **options)

    def report(label, fits):
        estimates = [[fit.estimates[name] for name in NAMES] for fit in fits]
        errors = (np.clip(estimates, (0, 0.01, 0.05), (0.9, 0.2, 1.5)) - [truth for truth, _ in cases]) ** 2
        parts = (f"{name} {a:.3g} +/- {b:.2g}" for name, a, b in zip(NAMES, errors.mean(0), stats.sem(errors)))
        print(f"mean squared errors, {label}: {', '.join(parts)}")

    pairs = [pair for _, pair in cases]
    fits = parallel_map(lambda pair: fitted(pair, search=OPTIONS.search), pairs)
    report(f"{len(pairs)} pairs", fits)
    report("given the true alignments", parallel_map(lambda pair: fitted(pair, alignment=pair), pairs))
    for decode in ("viterbi", "mea"):
        found = (ja.align(f.model, *encoded(pair.sequences), f.t, decode=decode) for f, pair in zip(fits, pairs))
        print(f"column score, {decode}: {np.mean([ja.compare(*both).column_score for both in zip(pairs, found)]):.4f}")
    for peer in (peers.needle, peers.mafft):
        scores = []
        for pair in pairs:
            peer(common.write_fasta(scratch / "in", pair.names, pair.sequences), scratch / "out")
            scores.append(ja.compare(pair, ja.io.read_alignment(scratch / "out")).column_score)
        print(f"{peer.__name__}: {np.mean(scores):.4f}")
    p_values = np.array([ja.fit.adequacy(model_at(r, mu), pair, t).p_values for (r, mu, t), pair in cases])
    print(
        "P of uniformity:",
        [round(float(stats.kstest(p, "uniform").pvalue), 2) for p in p_values.T],
    )


def adequacy(scratch):
    for model in ("long-indel", "tkf91"):
        files = sorted((OPTIONS.data / "homstrad_pairs").iterdir())[:: OPTIONS.every]
        flags = ("--model", model, "--substitution", "jtt", "--conditional")
        plot = Path(OPTIONS.plots or scratch, f"figure_6_{model}.png")
        run = common.run(*common.JAXALIGN, "adequacy", *files, *flags, "--plot", plot)
        distances = [f"{entry['distance']:.2f}" for entry in json.loads(run.stdout)["uniformity"].values()]
        print(f"{model}: Kolmogorov-Smirnov distances from uniform {', '.join(distances)}; {run.seconds:.0f} s")


if __name__ == "__main__":
    OPTIONS = common.arguments(
        __doc__, parts="figure_7 speed searches recovery adequacy", replicates=20, search="gradient", every=1, plots=""
    )
    jax.config.update("jax_enable_x64", True)
    common.run_parts(OPTIONS.parts, globals())
