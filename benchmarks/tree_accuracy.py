"""`jaxalign tree` on simulated families: the true splits that it misses, beside MAFFT L-INS-i with IQ-TREE."""

import json
import tempfile
from pathlib import Path

import common
import numpy as np

import jaxalign as ja
from jaxalign.trees._splits import as_split, clades_of, is_inner

IQTREE = ("iqtree2", "-seed", 1, "-ninit", 5, "-ntop", 3, "-nbest", 2, "-nstop", 5, "-T", 1, "-quiet")


def labelled_splits(path, names):
    """The reader drops labels that are numbers, so each gets a letter first. A tip that was left out joins the root."""
    text = path.read_text().replace(")", ")p")
    for name in sorted({*names} - {*common.tree_of(text).tip_names}):
        text = f"({text.strip().removesuffix(';')}0:0,{name}:1)p;"
    tree = ja.msa.match_tree(common.tree_of(text), names)
    splits = {as_split(clade, len(names)): label[1:] for clade, label in zip(clades_of(tree), tree.names)}
    return {split: label for split, label in splits.items() if is_inner(split, len(names))}


def by_jaxalign(source, folder, cache):
    outputs = ("-o", folder / "tree", "--out-alignment", folder / "aligned", "--report", folder / "report")
    run = common.run(*common.JAXALIGN, "tree", source, *outputs, *OPTIONS.flags.split(), cache=cache)
    return run, json.loads((folder / "report").read_text())


def by_two_steps(source, folder, model):
    (folder / "mafft").write_text(common.run("mafft", "--localpair", "--maxiterate", 1000, "--quiet", source).stdout)
    common.run(*IQTREE, "-s", folder / "mafft", "-m", model)
    return folder / "mafft.treefile"


def measure(path, folder, cache):
    truth = ja.io.read_alignment(path)
    source = common.write_fasta(folder / "in", truth.names, truth.sequences)
    true_splits = labelled_splits(path.with_suffix(".nwk"), truth.names).keys()
    run, report = by_jaxalign(source, folder, cache)
    found = labelled_splits(folder / "tree", truth.names)
    sure = {split for split, label in found.items() if float(label) >= 0.95}
    row = {
        "splits": len(true_splits),
        "missed": len(true_splits - found.keys()),
        "tips left out": len(report["screening"]["left_out"]),
        "sure": len(sure),
        "sure and false": len(sure - true_splits),
        "F1": ja.compare(truth, ja.io.read_alignment(folder / "aligned")).f1,
        "seconds": run.seconds,
        "CPU seconds": run.cpu_seconds,
        "sweeps": report["sweeps"],
        "agreed": report["converged"],
        "least effective size": min(report["effective_size"].values()),
    }
    if OPTIONS.peers:
        tree = by_two_steps(source, folder, "HKY+G" if path.name.startswith("dna") else "LG+G")
        row["missed by MAFFT and IQ-TREE"] = len(true_splits - labelled_splits(tree, truth.names).keys())
    common.run(*common.JAXALIGN, "align", source, "-o", folder / "default", cache=cache)
    row["the default's F1"] = ja.compare(truth, ja.io.read_alignment(folder / "default")).f1
    return row


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, kinds="dna protein", first=0, families=40, flags="", peers=1)
    with tempfile.TemporaryDirectory() as cache:
        for kind in OPTIONS.kinds.split():
            rows = []
            for path in sorted(OPTIONS.data.glob(f"indelible_trees/{kind}_*.fasta"))[OPTIONS.first :][
                : OPTIONS.families
            ]:
                with tempfile.TemporaryDirectory() as folder:
                    rows.append(measure(path, Path(folder), cache))
                print(path.stem, {name: round(value, 3) for name, value in rows[-1].items()}, flush=True)
            print(kind, "means:", {name: round(float(np.mean([row[name] for row in rows])), 3) for name in rows[0]})
