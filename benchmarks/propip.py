"""PIP: reference `values`, the paper's `gp120` figure, `accuracy` with single-residue indels, and `speed`."""

import json
from pathlib import Path

import common
import jax
import numpy as np
import peers

import jaxalign as ja
from jaxalign.models._parameters import named_parameters

FAMILY = common.stored_input("propip_family")  # 16 sequences of 1,000 bases, as ProPIP aligned them


def model_alignment_and_tree(case):
    model = ja.Model(ja.PIP(case["lam"], case["mu"]), ja.JC69() if case["model"] == "JC69" else ja.WAG())
    return model, ja.Alignment(case["msa"].values(), case["msa"]), common.tree_of(case["tree"])


def values(_):
    small = json.loads((Path(__file__).parents[1] / "tests/fixtures/propip_values.json").read_text())
    for case in [*small, FAMILY]:
        difference = ja.msa.log_likelihood(*model_alignment_and_tree(case)) - case["propip_loglik"]
        print(f"{len(case['msa'])} sequences under {case['model']}: {difference:+.1e} from ProPIP")
    for case in json.loads((OPTIONS.data / "pip_rust_phylo_cases.json").read_text()):
        if "Q" in case:
            order = [case["alphabet"].index(a) for a in "ACGT"]
            rates, freqs = np.array(case["Q"])[order][:, order], np.array(case["pi"])[order]
            substitution, scale = ja.GTR((rates / freqs)[np.triu_indices(4, 1)], freqs), -freqs @ np.diag(rates)
        else:
            substitution, scale = ja.WAG(), 1
        # Their matrices need not have one substitution per unit of time.
        model, tree = (
            ja.Model(ja.PIP(case["lam"] / scale, case["mu"] / scale), substitution),
            common.tree_of(case["tree"]),
        )
        tree = ja.Tree(tree.parents, tree.lengths * scale, tree.names)
        value = ja.msa.log_likelihood(model, ja.Alignment(case["msa"].values(), case["msa"]), tree)
        print(f"{case['name']}: {value - case['own_loglik']:+.1e} from the reference")


def gp120(scratch):
    source, tree = (OPTIONS.data / f"gp120/gp120.{suffix}" for suffix in ("fasta", "nwk"))
    for flags in ("--model pip --substitution wag", "--permanent-insertions"):
        picture = ("--plot", OPTIONS.plot) if OPTIONS.plot and "pip" in flags else ()
        common.run(*common.JAXALIGN, "align", source, "--tree", tree, *flags.split(), *picture, "-o", scratch / "out")
        print(f"gp120, {flags}: {ja.io.read_alignment(scratch / 'out').num_columns} columns")


def accuracy(scratch):
    tree, scores = FAMILY["tree"], []
    for rows in common.indelible("[submodel] HKY 4.5 [indelmodel] NB 0.001 1 [indelrate] 0.05", tree, 500, 4):
        truth = ja.Alignment(rows.values(), rows)
        source = common.write_fasta(scratch / "in", truth.names, truth.sequences)
        common.run(*common.JAXALIGN, "align", source, "--model", "pip", "-o", scratch / "ours")
        peers.mafft(source, scratch / "theirs")
        scores.append([ja.compare(truth, ja.io.read_alignment(scratch / name)).f1 for name in ("ours", "theirs")])
    print("single-residue indels, F1: {:.4f}, MAFFT {:.4f}".format(*np.mean(scores, 0)))


def speed(scratch):
    model, alignment, tree = model_alignment_and_tree(FAMILY)
    source = common.write_fasta(scratch / "in", alignment.names, alignment.sequences)
    ja.io.write_tree(scratch / "tree", tree)
    flags = [f"--set={name}={p.value}" for name, p in named_parameters(model).items()]
    command = (
        *common.JAXALIGN,
        "align",
        source,
        "--model=pip",
        "--substitution=jc69",
        "--tree",
        scratch / "tree",
        *flags,
    )
    first, later = (common.run(*command, cache=scratch / "cache") for _ in range(2))
    print(f"16 sequences: {first.seconds:.1f} s, {later.seconds:.1f} s once compiled, {first.megabytes:.0f} MB")
    print(" ", later.stderr.splitlines()[0].split(": ")[-1], f"(ProPIP reached {FAMILY['propip_loglik']:.3f})")

    rng, parents, open_nodes = np.random.default_rng(0), np.full(399, -1), list(range(200))
    for node in range(200, 399):
        parents[[open_nodes.pop(rng.integers(len(open_nodes))) for _ in "xy"]] = node
        open_nodes.append(node)
    tree = ja.Tree(parents, rng.exponential(0.05, 399), [f"s{k}" for k in range(399)])
    truth = ja.sim.simulate(jax.random.key(0), ja.Model(ja.PIP(20.0, 0.05), ja.LG()), tree)
    common.write_fasta(source, truth.names, truth.sequences)
    run = common.run(*common.JAXALIGN, "align", source, "--model=pip", "-o", scratch / "out", cache=scratch / "empty")
    f1 = ja.compare(truth, ja.io.read_alignment(scratch / "out")).f1
    print(f"200 proteins of 400 residues, no tree: {run.seconds:.1f} s with compiling; F1 {f1:.3f}")


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, parts="values gp120 accuracy speed", plot="")
    jax.config.update("jax_enable_x64", True)
    common.run_parts(OPTIONS.parts, globals())
