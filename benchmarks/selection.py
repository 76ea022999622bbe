"""`jaxalign fit --coding` on INDELible's genes with indels: its `omega`, and the `level` and `power` of its test.

The peer is codeml on MAFFT L-INS-i's alignment of the translations. Both get the true topology.
"""

import json
import re

import common
import numpy as np
from Bio.Seq import Seq
from scipy import stats

import jaxalign as ja

INDELS = "[indelmodel] NB 0.5 1 [indelrate] 0.03"
CODEML = (
    "seqfile = in.phy\ntreefile = in.nwk\noutfile = out\nseqtype = 1\nCodonFreq = 2\nmodel = 0\nNSsites = 1 2\n"
    "kappa = 2\nomega = 0.4\ncleandata = 0\nnoisy = 0\n"
)


def families(submodel, mean_branch, count, seed):
    for number in range(count):
        newick = common.random_newick(np.random.default_rng([seed, number]), OPTIONS.tips, mean_branch)
        model = f"[submodel] 2.5 {submodel} {INDELS}"
        (rows,) = common.indelible(model, newick, OPTIONS.codons, 1, 100 * seed + number + 1, "CODON")
        yield {name: row.replace("-", "") for name, row in rows.items()}, re.sub(r":[\d.e-]+", "", newick)


def fitted(genes, topology, scratch, *flags):
    source = common.write_fasta(scratch / "in.fasta", genes, genes.values())
    (scratch / "in.nwk").write_text(topology)
    run = common.run(*common.JAXALIGN, "fit", source, "--tree", scratch / "in.nwk", "--coding", *flags)
    return json.loads(run.stdout), run


def by_codeml(genes, scratch):
    """The P value of M1a against M2a."""
    proteins = common.write_fasta(scratch / "proteins", genes, (Seq(gene).translate() for gene in genes.values()))
    (scratch / "mafft").write_text(common.run("mafft", "--localpair", "--maxiterate", 1000, "--quiet", proteins).stdout)
    aligned, lines = ja.io.read_alignment(scratch / "mafft"), []
    for name, row in zip(aligned.names, aligned.rows):
        codons = iter(re.findall("...", genes[name]))
        lines.append(f"{name}  {''.join('---' if letter == '-' else next(codons) for letter in row)}\n")
    (scratch / "in.phy").write_text(f"{len(lines)} {3 * aligned.num_columns}\n{''.join(lines)}")
    (scratch / "codeml.ctl").write_text(CODEML)
    common.run("codeml", cwd=scratch)
    null, other = map(float, re.findall(r"lnL\(.*\):\s+(\S+)", (scratch / "out").read_text()))
    return stats.chi2.sf(2 * (other - null), 2)


def omega(scratch):
    for seed, truth in enumerate((0.15, 0.6, 2)):
        for genes, topology in families(truth, 0.2, OPTIONS.replicates, seed):
            found, run = fitted(genes, topology, scratch)
            own = found["estimates"]["omega"]
            is_covered = own["interval"][0] < truth < own["interval"][1]
            print(f"omega {truth}: {own['value']:.3f} +/- {own['se']:.3f}; covered: {is_covered}; {run.seconds:.0f} s")


def tests(submodel, seed, scratch):
    found = []
    for genes, topology in families(submodel, OPTIONS.branch, OPTIONS.families, seed):
        report, run = fitted(genes, topology, scratch, "--test-selection")
        found.append((report["selection_test"]["p_value"], by_codeml(genes, scratch)))
        print("P = {:.3g}, and for the peer {:.3g}".format(*found[-1]), f"{run.cpu_seconds:.0f} CPU s", flush=True)
    print(f"rejected at 0.05 in {len(found)} families, by us and by the peer:", (np.array(found) < 0.05).sum(0))


def level(scratch):
    """Seven sites in ten have an omega of 0.1, and the others are neutral."""
    tests("0.7 0.1 1", 3, scratch)


def power(scratch):
    """One site in ten has an omega of 3."""
    tests("0.65 0.25 0.1 1 3", 4, scratch)


if __name__ == "__main__":
    OPTIONS = common.arguments(
        __doc__, data=False, parts="omega level power", replicates=6, families=40, tips=12, codons=300, branch=0.5
    )
    common.run_parts(OPTIONS.parts, globals())
