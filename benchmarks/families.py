"""The default for families: the `calibration` of confidence, `adding` a tenth, `genomes`, and `scaling`."""

import accuracy
import common
import jax
import numpy as np

import jaxalign as ja
from jaxalign._runtime._parallel import parallel_map
from jaxalign.cli import _startup as _runtime
from jaxalign.data._alignment import without_empty_columns


def true_shares(reference, found, core):
    """For each residue, the share of its column's others that are its homologues, and whether it is scored."""
    true, columns = np.nonzero(reference.present)[1], np.nonzero(found.present)[1]
    _, groups, sizes = np.unique(true * found.num_columns + columns, return_inverse=True, return_counts=True)
    others = np.bincount(columns)[columns] - 1
    counts = (others > 0) & np.array([letter.isupper() or not core for letter in "".join(reference.sequences)])
    return (sizes[groups] - 1) / np.maximum(others, 1), counts


def stated_and_true(records, reference, core):
    found = ja.msa.align_by_default(records).alignment
    shares, counts = true_shares(reference, found, core)
    return np.stack([np.concatenate(found.residue_confidence), shares])[:, counts]


def calibration(_):
    for name in ("varied_dna", "varied_protein", "balibase_small"):
        core = name.startswith("bali")
        cases = list(accuracy.cases_of(OPTIONS.data, name).values())[core :: 1 + core]
        stated, true = np.concatenate(parallel_map(lambda case, core=core: stated_and_true(*case, core), cases), 1)
        bins = np.minimum(stated * 10, 9).astype(int)
        gaps, counts = abs(np.bincount(bins, stated - true)), np.bincount(bins)
        print(
            f"{name}: the mean gap of ten bins is {np.mean(gaps[counts > 0] / counts[counts > 0]):.3f}, or by size"
            f" {gaps.sum() / counts.sum():.3f}; the squared error is {np.square(stated - true).mean() / true.var():.2f}"
            " of the best constant's"
        )


def adding(_):
    def both_scores(case):
        records, reference = case
        rows = list(zip(records.names, records.sequences))
        rest = ja.msa.align_by_default({name: s for k, (name, s) in enumerate(rows) if k % 10 != 5}).alignment
        families = ja.msa.align_by_default(records), ja.msa.add(without_empty_columns(rest), dict(rows[5::10]))
        return [ja.compare(reference, family.alignment, core=True).recall for family in families]

    for name in ("balibase_small", "varied_protein"):
        cases = [
            case for case in list(accuracy.cases_of(OPTIONS.data, name).values())[1::2] if len(case[0].names) >= 10
        ]
        whole, added = np.mean(parallel_map(both_scores, cases), 0)
        print(f"{name}, {len(cases)} families: SP {whole:.4f} for all at once, and {added:.4f} with a tenth added")


def timed(scratch, substitution, tips, branch, length, rate):
    tree = common.tree_of(common.random_newick(np.random.default_rng(0), tips, branch))
    model = ja.Model(ja.GeneralIndel(rate, rate, ja.Geometric(0.6)), substitution)
    truth = ja.sim.simulate(jax.random.key(0), model, tree, length, max_letters=4e9)
    source = common.write_fasta(scratch / "in", truth.names, truth.sequences)
    run = common.run(*common.JAXALIGN, "align", source, "-o", scratch / "out", cache=scratch / "cache")
    f1 = ja.compare(truth, ja.io.read_alignment(scratch / "out")).f1
    print(f"{tips:,} sequences of {length:,}: {run.seconds:.0f} s, {run.megabytes:.0f} MB, F1 {f1:.4f}", flush=True)


def genomes(scratch):
    """Two of them are about 1% apart."""
    timed(scratch, ja.K80(4.0), 200, 0.0006, 30_000, 0.03)


def scaling(scratch):
    for tips in map(int, OPTIONS.sizes.split()):
        timed(scratch, ja.LG(), tips, 0.03, 60, 0.0005)


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, parts="calibration adding genomes scaling", sizes="1000 10000 100000")
    _runtime.start()
    common.run_parts(OPTIONS.parts, globals())
