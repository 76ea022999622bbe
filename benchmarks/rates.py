"""Indel rates on trees: `pooled` over families, `lineages`, the `likelihood`, and `models` by their AIC."""

import json

import common
import jax
import numpy as np

import jaxalign as ja
from jaxalign.cli import _startup

RATE, EXT, BRANCH = 0.05, 0.6, 0.1
NEWICK = common.balanced_newick(8, BRANCH)
FAST = ("t1", "t2")  # the tips whose branches make up the lineage


def pooled(scratch):
    model = f"[submodel] HKY 3 [indelmodel] NB {EXT} 1 [indelrate] {RATE}"
    for count in map(int, OPTIONS.families.split()):
        files = []
        for number, rows in enumerate(common.indelible(model, NEWICK, 300, count)):
            files.append(
                common.write_fasta(scratch / f"{number}.fasta", rows, [r.replace("-", "") for r in rows.values()])
            )
            (scratch / f"{number}.nwk").write_text(NEWICK)
        run = common.run(*common.JAXALIGN, "fit", *files, "--trees", scratch, cache=scratch / "cache")
        rate = json.loads(run.stdout)["estimates"]["ins_rate"]
        print(
            f"{count} families: {rate['value']:.4f} +/- {rate['se']:.4f} for {RATE};"
            f" {run.seconds:.0f} s, {run.cpu_seconds:.0f} CPU s, {run.megabytes:.0f} MB",
            flush=True,
        )


def with_a_fast_lineage(key, tree, multiplier):
    """Gaps come from a tree whose marked branches are longer, and letters from the tree itself."""
    lengths = tree.lengths * np.where(np.isin(tree.names, FAST), multiplier, 1)
    first, second = jax.random.split(key)
    indel = ja.CumulativeIndel(RATE, RATE, EXT, EXT)
    gaps = ja.sim.simulate(first, ja.Model(indel, ja.JC69()), ja.Tree(tree.parents, lengths, tree.names), 300)
    letters = ja.sim.simulate(second, ja.Model(ja.RS07(0.0, 0.5), ja.JC69()), tree, 1000)
    rows = zip(gaps.names, gaps.rows, letters.rows)
    return {name: "".join(letter for letter, own in zip(row, gapped) if own != "-") for name, gapped, row in rows}


def lineages(scratch):
    tree = common.tree_of(NEWICK)
    labels = ["1" * (name in FAST) for name in tree.names]
    model = ja.Model(ja.RS07(0.03, 0.4), ja.JC69())
    for multiplier in (3, 1):
        for seed in range(OPTIONS.sets):
            keys = jax.random.split(jax.random.key(100 * multiplier + seed), 12)
            families = [with_a_fast_lineage(key, tree, multiplier) for key in keys]
            fit = ja.fit.on_tree(model, families, [tree] * 12, branch_classes=[labels] * 12, draws=40)
            print(f"multiplier {multiplier}: {fit.class_rates['1']}, P = {fit.class_test.p_value:.2g}", flush=True)


def likelihood(scratch):
    pair, model = common.tree_of("(a:0.1,b:0.2);"), ja.Model(ja.TKF91(0.05, 0.05), ja.JC69())
    for truth in ja.sim.simulate(jax.random.key(0), model, pair, 300, 3):
        fit = ja.fit.on_tree(model, dict(zip(truth.names, truth.sequences)), pair, draws=40, log_likelihood=True)
        exact = ja.log_likelihood(fit.model, *(ja.encode(own, ja.DNA) for own in truth.sequences), 0.3)
        print(f"two tips: {fit.log_likelihood:.2f} +/- {fit.log_likelihood_error:.2f}; exactly {exact:.2f}", flush=True)


def models(scratch):
    newick = common.balanced_newick(4, 0.15)
    for rows in common.indelible(f"[submodel] HKY 3 [indelmodel] NB 0.8 1 [indelrate] {RATE}", newick, 300, 2):
        sequences = {name: row.replace("-", "") for name, row in rows.items()}
        for indel in (ja.CumulativeIndel(0.03, 0.03, 0.4, 0.4), ja.TKF91(0.03, 0.0301)):
            fit = ja.fit.on_tree(
                ja.Model(indel, ja.K80()), sequences, common.tree_of(newick), draws=100, log_likelihood=True
            )
            print(
                f"{type(indel).__name__}: log-likelihood {fit.log_likelihood:.1f} +/- {fit.log_likelihood_error:.1f},"
                f" AIC {fit.aic:.1f}",
                flush=True,
            )


if __name__ == "__main__":
    OPTIONS = common.arguments(
        __doc__, data=False, parts="pooled lineages likelihood models", families="12 12 200", sets=10
    )
    _startup.start()
    common.run_parts(OPTIONS.parts, globals())
