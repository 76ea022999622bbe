"""`jaxalign tree` on real genes, against their species' tree, beside MAFFT L-INS-i with IQ-TREE."""

import json
import tempfile
from pathlib import Path

import common
import numpy as np
from tree_accuracy import IQTREE, labelled_splits

import jaxalign as ja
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


def measure(path, folder):
    names = list(ja.io.read_sequences(path).names)
    true_splits = species_splits(path.with_name("species.nwk"), names)
    outputs = ("-o", folder / "tree", "--report", folder / "report")
    run = common.run(*common.JAXALIGN, "tree", path, *outputs, *OPTIONS.flags.split(), check=False)
    report = json.loads((folder / "report").read_text())
    row = {"splits": len(true_splits), **scores(folder / "tree", names, true_splits)}
    row |= {"seconds": round(run.seconds), "sweeps": report["sweeps"], "agreed": report["converged"]}
    mafft = common.run("mafft", "--localpair", "--maxiterate", 1000, "--quiet", path)
    (folder / "mafft").write_text(mafft.stdout)
    iqtree = common.run(*IQTREE, "-s", folder / "mafft", "-m", "LG+G", "--abayes")
    of_peer = scores(folder / "mafft.treefile", names, true_splits) | {"seconds": round(mafft.seconds + iqtree.seconds)}
    return row | {f"peer's {name}": value for name, value in of_peer.items()}


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, first=0, every=1, flags="")
    rows = []
    for path in sorted(OPTIONS.data.glob("orthologs/*_protein/*.fasta"))[OPTIONS.first :: OPTIONS.every]:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(path, Path(folder)))
        print(path.stem, rows[-1], flush=True)
    print(f"sums over {len(rows)} genes:", {name: int(np.sum([row[name] for row in rows])) for name in rows[0]})
