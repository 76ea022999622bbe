"""On a tree: `felsenstein` beside IQ-TREE, `coverage` of rates, `one_fit`'s time, and `sampler` beside BAli-Phy."""

import dataclasses
import json
import re
from pathlib import Path

import common
import jax
import numpy as np

import jaxalign as ja
from jaxalign.cli import _startup as _runtime
from jaxalign.mcmc._mixing import r_hat_and_effective_size

TRUTH = {"ins_rate": 0.06, "ins_ext": 0.6}
# Each model as jaxalign and as IQ-TREE name it.
MODELS = {
    "dna": (ja.GammaRates(ja.HKY85(3.0, np.array([0.1, 0.2, 0.3, 0.4])), 0.7), "HKY{3.0}+F{0.1,0.2,0.3,0.4}+G4{0.7}"),
    "protein": (ja.GammaRates(ja.LG(), 0.7), "LG+G4{0.7}"),
}


def without_indels(scratch, substitution, tips, sites):
    tree = common.tree_of(common.random_newick(np.random.default_rng(0), tips, 0.1))
    alignment = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.0, 0.5), substitution), tree, sites)
    ja.io.write_alignment(scratch / "in.fasta", alignment)
    ja.io.write_tree(scratch / "true.nwk", tree)
    return alignment, tree


def iqtree(scratch, model, tree, *flags):
    """Its log-likelihood, and its time."""
    command = ("iqtree2", "-s", "in.fasta", "-te", tree, "-m", model, "-redo", "-keep-ident", *flags)
    run = common.run(*command, cwd=scratch)
    value = re.search(r"Log-likelihood of the tree: (\S+)", (scratch / "in.fasta.iqtree").read_text())[1]
    return float(value), run.seconds


def felsenstein(scratch):
    for name, (substitution, theirs) in MODELS.items():
        alignment, tree = without_indels(scratch, substitution, 200, 2000)
        ours = float(ja.phylo.log_likelihood(substitution, alignment, tree))
        value, _ = iqtree(scratch, theirs, "true.nwk", "-blfix")
        print(f"{name}: {ours:.4f}, IQ-TREE {value:.4f}, {abs(ours / value - 1):.1e} apart")

        start = dataclasses.replace(tree, lengths=np.full(len(tree.lengths), 0.1))
        ja.io.write_tree(scratch / "start.nwk", start)
        options = {"fixed": ["kappa", "freqs", "alpha"][2 * (name == "protein") :], "standard_errors": False}
        fits = []

        def fit(substitution=substitution, alignment=alignment, start=start, options=options, fits=fits):
            fits.append(ja.fit.on_tree(substitution, alignment, start, fit_branches=True, tolerance=0.01, **options))

        first, later = common.seconds(fit), min(common.seconds(fit) for _ in range(2))
        value, seconds = min((iqtree(scratch, theirs, "start.nwk", "-T", n) for n in (1, 2)), key=lambda run: run[1])
        print(
            f"  fitting the lengths: {fits[0].log_likelihood:.2f} in {later:.2f} s, or {first:.1f} s with compiling;"
            f" IQ-TREE {value:.2f} in {seconds:.2f} s; {later / seconds:.2f} times its time"
        )
        data, arrays = ja.phylo.as_arrays(alignment, tree, substitution.alphabet)
        jobs = {"value": jax.jit(ja.phylo.log_likelihood), "gradient": jax.jit(jax.grad(_by_lengths, (0, 1)))}
        arguments = {"value": (substitution, data, arrays), "gradient": (substitution, arrays.lengths, data, arrays)}
        times = common.fastest({k: lambda f=f, a=arguments[k]: jax.block_until_ready(f(*a)) for k, f in jobs.items()})
        print(
            f"  a value takes {1e3 * times['value']:.0f} ms, and a gradient {times['gradient'] / times['value']:.1f} x"
        )


def _by_lengths(model, lengths, data, tree):
    return ja.phylo.log_likelihood(model, data, tree._replace(lengths=lengths))


def fixture(scratch):
    """Prints tests/fixtures/iqtree_values.json."""
    cases = []
    for name, (substitution, theirs) in MODELS.items():
        alignment, _ = without_indels(scratch, substitution, 6, 60)
        value, _ = iqtree(scratch, theirs, "true.nwk", "-blfix")
        rows, tree = dict(zip(alignment.names, alignment.rows)), (scratch / "true.nwk").read_text().strip()
        cases.append({"alphabet": name, "rows": rows, "tree": tree, "log_likelihood": value})
    print(json.dumps(cases, indent=1))


def families(branch, count):
    newick = common.balanced_newick(8, branch)
    model = f"[submodel] HKY 3 [indelmodel] NB {TRUTH['ins_ext']} 1 [indelrate] {TRUTH['ins_rate']}"
    return newick, [ja.Alignment(rows.values(), rows) for rows in common.indelible(model, newick, 1000, count)]


def coverage(scratch):
    model = ja.Model(ja.CumulativeIndel(0.03, 0.03, 0.4, 0.4), ja.K80())
    for branch, count in ((0.15, OPTIONS.families), (0.3, OPTIONS.distant_families)):
        newick, truths = families(branch, count)
        found = {"summed over alignments": [], "MAFFT's alignment": []}
        for number, truth in enumerate(truths):
            source = common.write_fasta(scratch / "in", truth.names, truth.sequences)
            options = {"tree": common.tree_of(newick), "draws": OPTIONS.draws}
            (scratch / "mafft").write_text(common.run("mafft", "--retree", 2, source).stdout)
            found["summed over alignments"].append(ja.fit.on_tree(model, ja.io.read_sequences(source), **options))
            if number < OPTIONS.fixed_families:
                found["MAFFT's alignment"].append(
                    ja.fit.on_tree(model, ja.io.read_alignment(scratch / "mafft"), **options)
                )
        for method, fits in found.items():
            for name, truth in TRUTH.items():
                values, errors = np.array([(fit.estimates[name], fit.standard_errors[name]) for fit in fits]).T
                print(
                    f"branches of {branch}, {method}: {name} {values.mean():.4f}, {values.mean() / truth - 1:+.1%};"
                    f" {(abs(values - truth) < 1.96 * errors).sum()} of {len(fits)} intervals cover",
                    flush=True,
                )


def one_family(scratch):
    newick, (truth,) = families(0.15, 1)
    (scratch / "tree").write_text(newick)
    return common.write_fasta(scratch / "in.fasta", truth.names, truth.sequences), scratch / "tree"


def one_fit(scratch):
    source, tree = one_family(scratch)
    first, later = (common.run(*common.JAXALIGN, "fit", source, "--tree", tree, cache=scratch / "c") for _ in range(2))
    print(f"one fit: {first.seconds:.1f} s, or {later.seconds:.1f} s once compiled\n{later.stderr}")


def splits_of(tree):
    """For the branch above each node but the root, the tips on the side without t1."""
    below = [{name} & {*tree.tip_names} for name in tree.names]
    for node, parent in enumerate(tree.parents[:-1]):
        below[parent] |= below[node]
    return [frozenset(below[-1] - tips if "t1" in tips else tips) for tips in below[:-1]]


def with_mean_lengths(tree, unrooted):
    """The two branches at the root share one length."""
    lengths = [dict(zip(splits_of(other), other.lengths)) for other in unrooted]
    splits = splits_of(tree)
    means = [np.mean([by_split[split] for by_split in lengths]) / splits.count(split) for split in splits]
    return dataclasses.replace(tree, lengths=np.append(means, 0))


def sampler(scratch):
    """Under RS07 and JC69, with the tree and the parameters held."""
    source, tree = one_family(scratch)
    rate, ext = TRUTH.values()
    # BAli-Phy scales the tree, and its indel rate is relative to the substitutions.
    models = f"-S jc69 -I rs07[log_rate={np.log(rate)},mean_length={1 / (1 - ext)}] --scale 1.0"
    chain = "--disable topology,lengths --pre-burnin 0 --seed 1 -n out"
    command = ["bali-phy", source, "-T", tree, *models.split(), *chain.split()]
    peer = common.run("timeout", OPTIONS.seconds, *command, cwd=scratch, check=False)
    table = np.genfromtxt(Path(scratch, "out-1/C1.log"), names=True, comments=None, deletechars="", invalid_raise=False)
    burn_in = len(table) // 4
    theirs = table["|A|"][burn_in:]
    # Some of its moves change the lengths even so. Our tree gets their means.
    drawn = Path(scratch, "out-1/C1.trees").read_text().splitlines()[burn_in:-1]
    ja.io.write_tree(tree, with_mean_lengths(ja.io.read_tree(tree), list(map(common.tree_of, drawn))))

    flags = f"--model rs07 --substitution jc69 --set rate={rate} --set ext={ext} --count 300 --chains 2".split()
    run = common.run(*common.JAXALIGN, "sample", source, "--tree", tree, *flags, "--out-dir", scratch / "drawn")
    ours = np.array([ja.io.read_alignment(path).num_columns for path in (scratch / "drawn").iterdir()])
    sizes = json.loads(run.stdout)["effective_size"]["columns"], r_hat_and_effective_size(theirs[None])[1]
    for name, columns, size, seconds in zip(
        ("jaxalign", "BAli-Phy"), (ours, theirs), sizes, (run.seconds, peer.seconds)
    ):
        print(
            f"{name}: {columns.mean():.1f} +/- {columns.std() / np.sqrt(min(size, len(columns))):.1f} columns, with a"
            f" spread of {columns.std():.1f}; {size:.0f} effective samples in {seconds:.0f} s,"
            f" {size / seconds:.2f} a second"
        )


if __name__ == "__main__":
    parts = "felsenstein one_fit sampler coverage"
    OPTIONS = common.arguments(
        __doc__, data=False, parts=parts, families=50, distant_families=8, fixed_families=5, draws=60, seconds=480
    )
    _runtime.start()
    common.run_parts(OPTIONS.parts, globals())
