"""The chain of `jaxalign tree`: beside `mrbayes` and `baliphy`; on `large`, `real` and `ragged` families.

`scaling` times a sweep as a family grows, and `genes` as genes are added.
"""

import json
import re

import common
import jax
import numpy as np

import jaxalign as ja
from jaxalign.cli import _startup
from jaxalign.mcmc._mixing import r_hat_and_effective_size
from jaxalign.mcmc._sampler import CHAINS, Sampler
from jaxalign.trees._splits import as_split, frequencies, is_inner


def simulated(model, tips, length, mean_branch, seed=0):
    tree = common.tree_of(common.random_newick(np.random.default_rng(seed), tips, mean_branch))
    return ja.sim.simulate(jax.random.key(seed), model, tree, length), tree


def mrbayes(scratch):
    """Its default prior on the lengths is ours, but for the root, whose branch counts twice in ours."""
    alignment, _ = simulated(ja.Model(ja.RS07(0.0, 0.5), ja.JC69()), 8, 100, 0.06)
    rows = "\n".join(f"{name} {row}" for name, row in zip(alignment.names, alignment.rows))
    (scratch / "in.nex").write_text(
        f"#NEXUS\nbegin data; dimensions ntax=8 nchar=100; format datatype=dna; matrix\n{rows}\n; end;\n"
        "begin mrbayes; set autoclose=yes seed=1 swapseed=1; prset statefreqpr=fixed(equal);"
        " mcmc ngen=300000 samplefreq=25 nchains=1; sumt minpartfreq=0.01; end;\n"
    )
    common.run("mb", "in.nex", cwd=scratch)
    parts = dict(re.findall(r"(?m)^(\d+)\s+([.*]+)\s*$", (scratch / "in.nex.parts").read_text()))
    shares = re.findall(r"(?m)^(\d+)\s+\d+\s+(\S+)", (scratch / "in.nex.tstat").read_text())
    theirs = {as_split(int(parts[k][::-1].translate({42: "1", 46: "0"}), 2), 8): float(p) for k, p in shares}
    model = ja.Model(ja.RS07(1e-9, 0.5), ja.JC69())
    found = ja.phylo.sample_trees(jax.random.key(0), model, alignment, 1, fixed=["rate", "ext"], min_sweeps=4000)
    ours = frequencies([record.splits for own in found._run.kept() for record in own])
    both = [(ours.get(split, 0), theirs.get(split, 0)) for split in {*ours, *theirs} if is_inner(split, 8)]
    print("ours and MrBayes's:", [(round(a, 3), round(b, 3)) for a, b in sorted(both) if max(a, b) > 0.05])
    print(f"the largest difference: {max(abs(a - b) for a, b in both):.3f}")


def beside_baliphy(source, folder):
    run = common.run(*common.JAXALIGN, "tree", source, "--report", folder / "report", "--max-seconds", OPTIONS.seconds)
    ours = json.loads((folder / "report").read_text())["effective_size"]
    command = ["bali-phy", source.resolve(), "-S", "lg08+Rates.gamma[4]", "-I", "rs07", "--seed", 1, "-n", "out"]
    peer = common.run("timeout", OPTIONS.seconds, *command, cwd=folder, check=False)
    table = np.genfromtxt(folder / "out-1/C1.log", names=True, comments=None, deletechars="", invalid_raise=False)
    kept = table[len(table) // 4 :]
    scale = next(name for name in table.dtype.names if name.startswith("Scale"))
    for name, trace in {"tree_length": kept["|T|"] * kept[scale], "indels": kept["#indels"]}.items():
        size = r_hat_and_effective_size(trace[None])[1]
        ratio = ours[name] / run.cpu_seconds / (size / peer.cpu_seconds)
        print(
            f"{source.stem}, {name}: {ours[name]:.0f} effective samples in {run.cpu_seconds:.0f} CPU s; BAli-Phy"
            f" {size:.1f} in {peer.cpu_seconds:.0f} CPU s and {len(table)} iterations; {ratio:.0f} times"
        )


def baliphy(scratch):
    """On the smallest family of each set of real proteins, where BAli-Phy gets furthest."""
    for genes in sorted(OPTIONS.data.glob(f"orthologs/{OPTIONS.sets}")):
        (scratch / genes.name).mkdir()
        beside_baliphy(min(genes.glob("*.fasta"), key=lambda path: path.stat().st_size), scratch / genes.name)


PROTEINS = ja.Model(ja.RS07(0.04, 0.6), ja.GammaRates(ja.LG(), 0.8))


def scaling(scratch):
    for tips, length in ((16, 300), (32, 300), (64, 300), (16, 1200)):
        truth, tree = simulated(PROTEINS, tips, length, 0.1)
        model = jax.tree.map(np.float32, ja.Model(PROTEINS.indel, PROTEINS.substitution, "free"))
        sampler = Sampler(ja.phylo.Chain(model, dict(zip(truth.names, truth.sequences))))
        walker = sampler.start((0,), ja.msa.match_tree(tree, truth.names), truth)
        times = [common.seconds(lambda sampler=sampler, walker=walker: sampler.sweep(walker)) for _ in range(12)]
        print(
            f"{tips} proteins of {length}: {1e3 * np.median(times):.0f} ms a sweep; the first {times[0]:.0f} s",
            flush=True,
        )


def genes(scratch):
    """The time of a sweep is from the difference between two runs."""
    tree = common.tree_of(common.random_newick(np.random.default_rng(0), 10, 0.1))
    families = (ja.sim.simulate(jax.random.key(seed), PROTEINS, tree, 200) for seed in range(32))
    files = [common.write_fasta(scratch / f"{k}.fasta", own.names, own.sequences) for k, own in enumerate(families)]
    for count in (2, 8, 32):
        sweeps = 640 // count
        command = (*common.JAXALIGN, "tree", *files[:count])
        _, short, long = (
            common.run(*command, "--min-sweeps", own, "--max-sweeps", own) for own in (10, 10, 10 + sweeps)
        )
        seconds = (long.cpu_seconds - short.cpu_seconds) / sweeps / CHAINS
        print(f"{count} genes: {1e3 * seconds:.0f} CPU ms for one chain's sweep; {long.megabytes:.0f} MB", flush=True)


def large(scratch):
    truth, _ = simulated(PROTEINS, 64, 300, 0.1)
    source = common.write_fasta(scratch / "in.fasta", truth.names, truth.sequences)
    run = common.run(*common.JAXALIGN, "tree", source, cache=scratch / "cache", check=False)
    print(f"64 proteins of 300, cold: {run.seconds:.0f} s, {run.cpu_seconds:.0f} CPU s, {run.megabytes:.0f} MB")
    print(run.stderr)


def real(scratch):
    """Every so many of the families that nothing was trained or tuned on, in the order of their names."""
    references = [ja.io.read_alignment(path) for path in sorted(OPTIONS.data.glob("homstrad_families/*"))[1::2]]
    small = [own for own in references if len(own.rows) <= 12]
    scores = []
    for truth in small[:: max(len(small) // OPTIONS.families, 1)][: OPTIONS.families]:
        sequences = dict(zip(truth.names, truth.sequences))
        model = ja.Model(ja.RS07(0.05, 0.7), ja.GammaRates(ja.LG(), 1.0), "free")
        found = ja.phylo.sample_trees(jax.random.key(0), model, sequences, 1), ja.msa.align_by_default(sequences)
        scores.append([ja.compare(truth, own.alignment).f1 for own in found])
        print(len(truth.rows), truth.num_columns, np.round(scores[-1], 3), flush=True)
    print("F1 of the summary and of the default:", np.mean(scores, 0).round(3), "on", len(scores), "of", len(small))


def ragged(scratch):
    """Up to a tenth is cut from each end, and every fourth row is cut to a third."""
    rng, newick = np.random.default_rng(0), common.balanced_newick(8, 0.1)
    families = []
    for rows in common.indelible("[submodel] HKY 3 [indelmodel] NB 0.6 1 [indelrate] 0.05", newick, 500, 12):
        families.append({})
        for number, (name, row) in enumerate(rows.items()):
            whole = row.replace("-", "")
            kept = whole[rng.integers(len(whole) // 10) : len(whole) - rng.integers(len(whole) // 10)]
            start = rng.integers(2 * len(kept) // 3)
            families[-1][name] = kept[start : start + len(kept) // 3] if number % 4 == 3 else kept
    starts = [ja.msa.align_by_default(family).alignment for family in families]
    model = ja.Model(ja.CumulativeIndel(0.03, 0.03, 0.4, 0.4), ja.K80(), "free")
    fit = ja.fit.on_tree(model, families, [common.tree_of(newick)] * 12, start=starts, draws=40)
    print(f"a rate of {fit.estimates['ins_rate']:.4f} +/- {fit.standard_errors['ins_rate']:.4f} for 0.05")


if __name__ == "__main__":
    parts = "mrbayes baliphy scaling genes large real ragged"
    OPTIONS = common.arguments(__doc__, parts=parts, seconds=480, families=100, sets="*_protein")
    _startup.start()
    common.run_parts(OPTIONS.parts, globals())
