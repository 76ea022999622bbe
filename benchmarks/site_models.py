"""Likelihoods of mixtures and of codon models on fixed alignments, beside IQ-TREE's and codeml's.

With `--fixture FILE` it writes the peers' values for tests/models/test_mixtures.py.
"""

import json
import re
import tempfile
from pathlib import Path

import common
import numpy as np

import jaxalign as ja
from jaxalign.models.substitution._gy94 import OmegaClasses, sense_codons

TREE = "((a:0.1,b:0.35):0.2,(c:0.5,d:0.05):0.15,(e:0.9,f:0.3):0.1);"
WEIGHTS, RATES = [0.4, 0.3, 0.2, 0.1], [0.25, 0.8, 1.8, 3.0]
LG4X = ",".join(f"LG4X{k}:{rate}:{weight}" for k, (rate, weight) in enumerate(zip(RATES, WEIGHTS), 1))
# IQ-TREE raises one of C60's published weights from 0.0004 to 0.001, so the same is done here.
C60 = ja.LGC60()._processes(np.float32)
FLOORED = np.maximum(C60.shares[:, 0], 0.001)
OF_PROTEINS = {
    "Q.pfam+G4{0.7}": ja.GammaRates(ja.QPfam(), 0.7),
    f"MIX{{{LG4X}}}": ja.LG4X(WEIGHTS, RATES),
    "MIX{LG:0.5:0.75,WAG:2.5:0.25}+G4{0.7}": ja.GammaRates(ja.Mixture([ja.LG(), ja.WAG()], [0.75, 0.25], [1, 5]), 0.7),
    "LG+C10": ja.LGC10(),
    "LG+C20": ja.LGC20(),
    "LG+C60": ja.Mixture(list(map(ja.LG, C60.freqs)), FLOORED / FLOORED.sum()),
}


def case(name, model, rows, peer):
    ours = float(ja.phylo.log_likelihood(model, ja.Alignment(rows.values(), rows), common.tree_of(TREE)))
    print(f"{name[:40]:40} {ours:.6f}, and the peer {peer:.6f}: {abs(ours / peer - 1):.1e} of its size apart")
    return {"name": name, "model": model, "rows": rows, "tree": TREE, "log_likelihood": peer}


def by_iqtree(folder):
    (rows,) = common.indelible("[submodel] WAG [rates] 0 0.7 0", TREE, 60, 1, kind="AMINOACID")
    source = common.write_fasta(folder / "in", rows, rows.values())
    for name, model in OF_PROTEINS.items():
        common.run("iqtree2", "-s", source, "-te", folder / "tree", "-blfix", "-m", name, "-redo", "-quiet", "-T", 1)
        text = (folder / "in.iqtree").read_text()
        # It always gives the profiles gamma rates, and estimates their shape.
        ours = ja.GammaRates(model, float(re.search(r"alpha: (\S+)", text)[1])) if "+C" in name else model
        yield case(name, ours, rows, float(re.search(r"Log-likelihood of the tree: (\S+)", text)[1]))


def by_codeml(folder):
    """With frequencies from those of the bases at the three positions. It estimates the classes of M1a and M2a."""
    for name, sites, code in (("M0", 0, 1), ("M0, mitochondria", 0, 2), ("M1a", 1, 1), ("M2a", 2, 1)):
        model = f"[geneticcode] {code} [submodel] 2.5 0.5 0.3 0.1 1 6"
        (rows,) = common.indelible(model, TREE, 60, 1, kind="CODON")
        (folder / "in.phy").write_text("6 180\n" + "".join(f"{tip}  {row}\n" for tip, row in rows.items()))
        (folder / "codeml.ctl").write_text(
            f"seqfile = in.phy\ntreefile = tree\noutfile = out\nseqtype = 1\nCodonFreq = 2\nmodel = 0\n"
            f"NSsites = {sites}\nicode = {code - 1}\nfix_kappa = 1\nkappa = 2.5\nfix_omega = {int(not sites)}\n"
            "omega = 0.4\nfix_blength = 2\nfix_alpha = 1\nalpha = 0\n"
        )
        common.run("codeml", cwd=folder)
        text, bases = (folder / "out").read_text(), "".join(rows.values())
        freqs = np.array([np.prod([bases[k::3].count(own[k]) for k in range(3)]) for own in sense_codons(code).letters])
        ours = ja.GY94(2.5, 0.4, freqs / freqs.sum(), code)
        if sites:
            weights, omegas = (np.array(re.search(rf"\n{row}:(.*)", text)[1].split(), float) for row in "pw")
            excess = omegas[2] - 1 if sites == 2 else None
            ours = OmegaClasses(2.5, omegas[0], excess, weights / weights.sum(), ours.freqs)
        yield case(name, ours, rows, float(re.search(r"lnL\(.*\):\s+(\S+)", text)[1]))


if __name__ == "__main__":
    from jaxalign.cli import _startup
    from jaxalign.models._description import plain

    options = common.arguments(__doc__, data=False, fixture="")
    _startup.start()
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "tree").write_text(TREE)
        cases = [*by_iqtree(Path(scratch)), *by_codeml(Path(scratch))]
    if options.fixture:
        Path(options.fixture).write_text(
            "[\n" + ",\n".join(json.dumps(plain(own)) for own in cases if own["name"] != "LG+C60") + "\n]\n"
        )
