"""The PRANK paper's Figure 3: `exons` of CAPZA2 from class posteriors; and the `calibration` of a pair's columns."""

import csv
import json

import common
import numpy as np
from scipy import stats

import jaxalign as ja


def exons(scratch):
    folder = OPTIONS.data / "capza2"
    names, sequences, _ = ja.io.read_sequences(folder / "sequences.fasta")
    by_name = dict(zip((name.split()[0] for name in names), sequences))
    coding = np.zeros(len(by_name["human"]), bool)
    for row in csv.DictReader((folder / "cds_exons.tsv").read_text().splitlines(), delimiter="\t"):
        coding[int(row["start0"]) : int(row["end"])] |= row["species"] == "human"
    pair, everyone = ["human", "mouse"], ["human", *(name for name in by_name if name != "human")]
    for species, structure, track in (
        (pair, "codon", "coding"),
        (pair, "fast-slow", "slow"),
        (everyone, "codon", "coding"),
    ):
        source = common.write_fasta(scratch / "in", species, [by_name[name] for name in species])
        flags = ["--structure", structure, "--out-columns", scratch / "out.bedgraph"]
        flags += ["--tree", folder / "encode_species_tree.nwk"] * (len(species) > 2)
        flags += ["--plot", f"{OPTIONS.plots}/{structure}-{len(species)}.png"] * bool(OPTIONS.plots)
        run = common.run(*common.JAXALIGN, "align", source, *flags, cache=scratch / f"{structure}{len(species)}")
        lines = (scratch / "out.bedgraph").read_text().split(f'name="{track}"\n')[1].split("track")[0].splitlines()
        scores = np.concatenate([[float(p)] * (int(b) - int(a)) for _, a, b, p in map(str.split, lines)])
        area = stats.mannwhitneyu(scores[coding], scores[~coding]).statistic / coding.sum() / (~coding).sum()
        print(f"{len(species)} species, {structure}: ROC area {area:.4f}; {run.seconds:.0f} s with compiling")


def calibration(scratch):
    files, stated, right = sorted(OPTIONS.data.glob("indelible_pairs/*")), [], []
    common.run(*common.JAXALIGN, "align", *files, "--out-dir", scratch / "out", "--report", scratch / "report")
    for path, report in zip(files, json.loads((scratch / "report").read_text())["files"]):
        both = (ja.io.read_alignment(p).present for p in (path, scratch / "out" / path.name))
        true, found = ([*map(tuple, (present.cumsum(1) * present).T)] for present in both)
        stated += report["confidence"]
        right += map(set(true).__contains__, found)
    stated, right = np.array(stated), np.array(right)
    shares = [f"{right[abs(stated - level) <= 0.05].mean():.3f}" for level in (0.5, 0.7, 0.9)]
    print(f"of the columns given about 0.5, 0.7 and 0.9, those right are {', '.join(shares)}")


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, parts="exons calibration", plots="")
    common.run_parts(OPTIONS.parts, globals())
