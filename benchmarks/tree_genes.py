"""`jaxalign tree` on real genes, against their species' tree, beside MAFFT L-INS-i with IQ-TREE.

The part `each` takes one gene at a time, and `together` all the genes of a set on one tree.
"""

import json
import tempfile
from pathlib import Path

import common
import numpy as np
from tree_accuracy import IQTREE, labelled_splits

import jaxalign as ja
from jaxalign.phylo._splits import Support
from jaxalign.phylo._tree_runs import Agreement
from jaxalign.trees._splits import as_split, is_inner


def species_splits(path, names):
    """Among the species that have the gene. A disputed branch is not in the tree."""
    tree = common.tree_of(path.read_text())
    clades = [1 << names.index(name) if name in names else 0 for name in tree.names]
    for node, parent in enumerate(tree.parents[:-1]):
        clades[parent] |= clades[node]
    return {as_split(clade, len(names)) for clade in clades if is_inner(clade, len(names))}


def scores(tree, names, true_splits):
    """IQ-TREE writes a slash before its supports."""
    found = labelled_splits(tree, names)
    sure = [split for split, label in found.items() if float(label.strip("/") or 0) >= 0.95]
    wrong = [split for split in sure if any(split & true not in (0, split, true) for true in true_splits)]
    return {"missed": len(true_splits - found.keys()), "sure": len(sure), "sure and contradicted": len(wrong)}


def by_the_peer(paths, names, folder):
    """On the joined alignments. Returns its tree's file and its seconds."""
    rows, seconds = dict.fromkeys(names, ""), 0
    for path in paths:
        mafft = common.run("mafft", "--localpair", "--maxiterate", 1000, "--quiet", path)
        (folder / "mafft").write_text(mafft.stdout)
        aligned = ja.io.read_alignment(folder / "mafft")
        own = dict(zip(aligned.names, aligned.rows))
        rows = {name: row + own.get(name, "-" * aligned.num_columns) for name, row in rows.items()}
        seconds += mafft.seconds
    joined = common.write_fasta(folder / "joined", names, rows.values())
    model = "GTR+G" if paths[0].parent.name.endswith("cds") else "LG+G"
    return folder / "joined.treefile", seconds + common.run(*IQTREE, "-s", joined, "-m", model, "--abayes").seconds


def work_left(report):
    """How many times as long the run would probably have to be, by its own rule."""
    supports = (
        Support(own["support"], own["monte_carlo_error"], np.array(own["by_chain"])) for own in report["splits"]
    )
    return Agreement(report["chains"], dict(enumerate(supports)), report["r_hat"], report["effective_size"]).work


def measure(paths, folder):
    names = list(dict.fromkeys(name for path in paths for name in ja.io.read_sequences(path).names))
    true_splits = species_splits(paths[0].with_name("species.nwk"), names)
    command = (*common.JAXALIGN, "tree", *paths, "-o", folder / "tree", "--report", folder / "report")
    run = common.run(*command, *OPTIONS.flags.split(), check=False)
    report = json.loads((folder / "report").read_text())
    row = {"splits": len(true_splits), **scores(folder / "tree", names, true_splits)}
    supports = {
        as_split(sum(1 << names.index(tip) for tip in own["tips"]), len(names)): own for own in report["splits"]
    }
    row["summed support"] = round(sum(supports[split]["support"] for split in true_splits & supports.keys()), 2)
    row |= {"seconds": round(run.seconds), "CPU seconds": round(run.cpu_seconds)}
    row |= {"sweeps": report["sweeps"], "agreed": report["converged"]}
    row["seconds needed"] = round(run.seconds * max(work_left(report), 1))
    if len(paths) > 1 or not row["agreed"]:
        print(*(line for line in run.stderr.splitlines() if "warning" in line), sep="\n")
    if OPTIONS.again:
        common.run(*command, *OPTIONS.flags.split(), "--seed", 1, check=False)
        both = [report, json.loads((folder / "report").read_text())]
        by_seed = [{tuple(split["tips"]): split["support"] for split in own["splits"]} for own in both]
        pairs = np.array([[own.get(split, 0) for own in by_seed] for split in {*by_seed[0], *by_seed[1]}])
        differences = np.ptp(pairs, 1)
        print(f"two seeds: {differences.max():.3f}; if sure {differences[pairs.max(1) > 0.95].max(initial=0):.3f}")
    tree, seconds = by_the_peer(paths, names, folder)
    of_peer = scores(tree, names, true_splits) | {"seconds": round(seconds)}
    return row | {f"peer's {name}": value for name, value in of_peer.items()}


def each(_):
    rows = []
    for path in sorted(OPTIONS.data.glob(f"orthologs/{OPTIONS.sets}/*.fasta"))[OPTIONS.first :: OPTIONS.every]:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure([path], Path(folder)))
        print(path.stem, rows[-1], flush=True)
    print(f"sums over {len(rows)} genes:", {name: round(sum(row[name] for row in rows), 1) for name in rows[0]})


def together(_):
    for genes in sorted(OPTIONS.data.glob(f"orthologs/{OPTIONS.sets}")):
        with tempfile.TemporaryDirectory() as folder:
            print(genes.name, measure(sorted(genes.glob("*.fasta")), Path(folder)), flush=True)


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, parts="each together", sets="*_protein", first=0, every=1, again=0, flags="")
    common.run_parts(OPTIONS.parts, globals())
