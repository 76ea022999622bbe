"""The accuracy and time of `jaxalign align` on sets of reference alignments, beside other aligners.

`--half 1` takes only every second file, from the second. The default's tables were not trained on those. The language
models' heads were, so their fair scores need `--trained`, with the folder of `cross_validate.py`. `--each 1` runs a
command for each file.
"""

import sys
import tempfile
from pathlib import Path

import common
import numpy as np
import peers

import jaxalign as ja

# Each set's files, and the peers that it is usually set beside.
SETS = {
    "homstrad_pairs": ("homstrad_pairs/*", "needle muscle"),
    "indelible_pairs": ("indelible_pairs/*", "needle muscle"),
    "homstrad_families": ("homstrad_families/*", "muscle"),
    "balibase_small": ("balibase/*", "muscle"),
    "balibase_large": ("balibase/*", "linsi"),
    "balifam1000": ("balifam1000/*.ref.fasta", "famsa"),
    "balifam10000": ("balifam10000/*.ref.fasta", "famsa"),
    "coding": ("indelible_coding/*", "prank"),
} | {
    f"{name}_{kind}": (f"indelible_{name}/{kind}*", "prank")
    for name in ("families", "varied", "ragged")
    for kind in ("dna", "protein")
}


# A set's files are dealt to the folds in turn. Settings were chosen on the even folds.
FOLDS, SCORED_FOLDS = 4, (1, 3)
TRAINED_SETS = ("homstrad_pairs", "homstrad_families", "balibase_small", "balibase_large")
SHARED_WORD = 20  # Two cases with this many residues in a row in common are of one family.


def case(path):
    """The input, in upper case, and the reference."""
    records = ja.io.read_sequences(str(path).replace(".ref.fasta", ".in.fasta.gz"))
    return records._replace(sequences=tuple(s.upper() for s in records.sequences)), ja.io.read_alignment(path)


def is_small(records):
    lengths = np.array(list(map(len, records.sequences)), float)
    return (lengths.sum() ** 2 - lengths @ lengths) / 2 < 6e7


def cases_of(data, name):
    cases = {path.name: case(path) for path in sorted(data.glob(SETS[name][0]))}
    if name.startswith("balibase"):
        return {file: both for file, both in cases.items() if is_small(both[0]) == name.endswith("small")}
    return cases


def words_in(reference):
    return {row.upper()[k : k + SHARED_WORD] for row in reference.sequences for k in range(len(row) - SHARED_WORD + 1)}


def for_training(data, name, without):
    """The cases of a set. Unless `without` is -1, that fold is left out, and so is any case of one of its families."""
    folds = [list(cases_of(data, own).values())[without::FOLDS] for own in TRAINED_SETS if without >= 0]
    scored = set().union(*(words_in(reference) for fold in folds for _, reference in fold))
    return {file: both for file, both in cases_of(data, name).items() if scored.isdisjoint(words_in(both[1]))}


def report(name, program, cases, alignments, times):
    core = name.startswith("bali")
    scores = np.array([ja.compare(both[1], found, core=core) for both, found in zip(cases.values(), alignments)])

    def shown(rows):
        column_score, _, recall, f1 = rows.mean(0)
        return f"SP {recall:.4f}, TC {column_score:.4f}" if core else f"column score {column_score:.4f}, F1 {f1:.4f}"

    print(f"{name}, {program}: {shown(scores)}; {len(scores)} files, {times}", flush=True)
    if name.startswith("balibase"):
        groups = np.array([file[2:4] for file in cases])
        for group in np.unique(groups):
            print(f"  RV{group}, {(groups == group).sum()} cases: {shown(scores[groups == group])}")


def by_jaxalign(name, cases, scratch):
    inputs = [common.write_fasta(scratch / file, *records[:2]) for file, (records, _) in cases.items()]
    flags = [*OPTIONS.flags.split(), *["--coding"] * (name == "coding")]
    parts = [(common.JAXALIGN, [path]) for path in inputs] if OPTIONS.each else [(common.JAXALIGN, inputs)]
    if OPTIONS.trained:
        launcher = sys.executable, Path(__file__).with_name("with_trained.py")
        parts = [((*launcher, f"{OPTIONS.trained}/{fold}"), inputs[k::2]) for k, fold in enumerate(SCORED_FOLDS)]

    def timed():
        commands = ((*program, "align", *flags, "--out-dir", scratch / "out", *files) for program, files in parts)
        runs = [common.run(*command, cache=scratch / "cache") for command in commands]
        seconds, cpu_seconds = np.sum([(run.seconds, run.cpu_seconds) for run in runs], 0)
        return f"{seconds:.1f} s, {cpu_seconds:.1f} CPU s, {max(run.megabytes for run in runs):.0f} MB"

    times = "; once compiled ".join(timed() for _ in range(1 + OPTIONS.warm))
    report(name, "jaxalign", cases, [ja.io.read_alignment(scratch / "out" / file) for file in cases], times)


if __name__ == "__main__":
    OPTIONS = common.arguments(
        __doc__, sets=" ".join(SETS), flags="", programs="jaxalign usual", keep="", warm=0, half=0, each=0, trained=""
    )
    for name in OPTIONS.sets.split():
        cases = cases_of(OPTIONS.data, name)
        if OPTIONS.half or OPTIONS.trained:
            cases = dict(list(cases.items())[1::2])
        for program in OPTIONS.programs.replace("usual", SETS[name][1]).split():
            if program == "jaxalign":
                with tempfile.TemporaryDirectory() as scratch:
                    by_jaxalign(name, cases, Path(scratch))
            else:
                found, seconds, cpu = zip(*(peers.aligned(program, both[0], OPTIONS.keep) for both in cases.values()))
                report(name, program, cases, found, f"{sum(seconds):.1f} s, {sum(cpu):.1f} CPU s")
