"""The simulator's `speed` beside msasim, its `agreement` with INDELible, SPARTA's Table 1, and `real` alignments."""

import json
from pathlib import Path

import common
import jax
import numpy as np

import jaxalign as ja
from jaxalign.estimation.sparta._simulated_gaps import Gaps

NAMES = ("indel_rate", "zipf_a", "root_length")
# The truth, then the mean and the standard deviation of the paper's estimates.
TABLE_1 = (
    ((0.02, 1.3, 350), (0.023, 1.324, 341.9), (0.006, 0.116, 24.8)),
    ((0.01, 1.3, 350), (0.016, 1.379, 337.1), (0.017, 0.157, 37.7)),
    ((0.1, 1.3, 350), (0.102, 1.297, 344.7), (0.013, 0.061, 23.2)),
    ((0.02, 1.1, 350), (0.029, 1.261, 319.6), (0.018, 0.151, 40.2)),
    ((0.02, 1.7, 350), (0.021, 1.686, 350.4), (0.003, 0.16, 5.34)),
    ((0.02, 1.3, 100), (0.021, 1.273, 99.1), (0.006, 0.157, 7.84)),
    ((0.02, 1.3, 500), (0.023, 1.379, 489.7), (0.011, 0.093, 25.4)),
)
BASIC = dict(zip(NAMES, TABLE_1[0][0]))


def indelible(rate, a, length, count, seed=1):
    model = f"[submodel] HKY 2.5 [indelmodel] POW {a} 50 [indelrate] {rate}"
    return [ja.Alignment(rows.values(), rows) for rows in common.indelible(model, NEWICK, length, count, seed)]


def simulator():
    (alignment,) = indelible(*BASIC.values(), 1)
    return Gaps(alignment, ja.msa.match_tree(TREE, alignment.names), 50, 0)


def speed(_):
    import msasim

    law, gaps, count = msasim.ZipfDistribution(1.3, 50), simulator(), 5000
    rates = {"deletion_rate": 0.02, "insertion_rate": 0.02, "deletion_dist": law, "insertion_dist": law}
    peer = msasim.Simulator(msasim.SimProtocol(tree=NEWICK, root_seq_size=350, seed=1, **rates))
    jobs = {
        "jaxalign": lambda: gaps.simulate(BASIC, count, 0, brief=True),
        "msasim": lambda: [peer() for _ in range(count)],
    }
    first = common.seconds(jobs["jaxalign"])
    ours, theirs = common.fastest(jobs, 3).values()
    print(f"{count / ours:,.0f} alignments a second, msasim {count / theirs:,.0f}; compiling {first - ours:.1f} s")


def agreement(_):
    theirs = np.array([ja.sim.gap_statistics(alignment) for alignment in indelible(*BASIC.values(), 1000)])
    for name, a, b in zip(ja.sim.GapStatistics._fields, simulator().simulate(BASIC, 20_000, 0, brief=True).T, theirs.T):
        print(f"{name}: {a.mean():.1f}, INDELible {b.mean():.1f} +/- {b.std() / len(b) ** 0.5:.2f}")


def fits_by_setting(source, **options):
    """Each row of Table 1, with its fits. No two share a seed, or the settings would err together."""
    for k, row in enumerate(TABLE_1):
        alignments = enumerate(source(*row[0], OPTIONS.replicates, k + 1), k * OPTIONS.replicates)
        yield row, [ja.fit.sparta(alignment, TREE, seed=seed, **options) for seed, alignment in alignments]


def table(_):
    chances = []
    for (truth, means, spreads), fits in fits_by_setting(indelible):
        errors = np.array([[fit.estimates[name] for name in NAMES] for fit in fits]) - truth
        both = zip(NAMES, np.sqrt((errors**2).mean(0)), np.hypot(np.subtract(means, truth), spreads))
        print(truth, "RMS errors:", ", ".join(f"{name} {ours:.3g} (paper {theirs:.3g})" for name, ours, theirs in both))
        chances += [(fit.p_value, fit.bootstrap_p_value) for fit in fits]
    print(
        "P is below 0.05 in {:.1%} of the fits, and the bootstrap P in {:.1%}".format(*np.less(chances, 0.05).mean(0))
    )


def without_edges(rate, a, length, count, seed):
    """From our simulator, whose ends lose residues as fast as the middle does. INDELible's do not."""
    model = ja.Model(ja.GeneralIndel(rate, rate, ja.Zipf(a, 50)), ja.JC69())
    return ja.sim.simulate(jax.random.key(seed), model, TREE, length, count)


def coverage(_):
    for source in (without_edges, indelible):
        hits = [
            [fit.intervals[name][0] <= value <= fit.intervals[name][1] for name, value in zip(NAMES, truth)]
            for (truth, *_), fits in fits_by_setting(source, search="abc")
            for fit in fits
        ]
        shares = ", ".join(f"{name} in {share:.0%}" for name, share in zip(NAMES, np.mean(hits, 0)))
        print(f"{source.__name__}, {len(hits)} ABC fits: 95% intervals cover {shares}")


def one_fit(cache):
    alignment, command = indelible(*BASIC.values(), 1)[0], (*common.JAXALIGN, "sparta")
    source = common.write_fasta(Path(cache, "in"), alignment.names, alignment.rows)
    ja.io.write_tree(Path(cache, "tree"), TREE)
    print(f"one fit: {common.run(*command, source, '--tree', Path(cache, 'tree'), cache=cache).seconds:.1f} s")


def real(cache):
    command = (*common.JAXALIGN, "sparta")
    for path in sorted(OPTIONS.data.glob("msa_with_tree/*/*.fasta")):
        run = common.run(*command, path, "--tree", path.with_suffix(".nwk"), cache=cache)
        fit = json.loads(run.stdout)
        values = ", ".join(f"{fit['estimates'][name]['value'] or 0:.4g}" for name in NAMES)
        print(f"{path.stem}: {values}; P = {fit['p_value']:.2g}; {run.seconds:.1f} s")


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, parts="speed one_fit agreement table coverage real", replicates=20)
    NEWICK = common.stored_input("sparta_tree")
    TREE = common.tree_of(NEWICK)
    common.run_parts(OPTIONS.parts, globals())
