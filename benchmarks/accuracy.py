"""The accuracy and time of `jaxalign align` on sets of reference alignments, beside other aligners.

`--half 1` takes only every second file, from the second. No head of a language model was trained on those.
"""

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


def report(name, program, cases, alignments, times):
    core = name.startswith("bali")
    scores = np.array([ja.compare(both[1], found, core=core) for both, found in zip(cases.values(), alignments)])

    def shown(rows):
        column_score, _, recall, f1 = rows.mean(0)
        return f"SP {recall:.4f}, TC {column_score:.4f}" if core else f"column score {column_score:.4f}, F1 {f1:.4f}"

    print(f"{name}, {program}: {shown(scores)}; {len(scores)} files, {times}", flush=True)
    if name.startswith(("balibase", "homstrad")) and not OPTIONS.half:
        print(f"  every second case, from the second: {shown(scores[1::2])}")
    if name.startswith("balibase"):
        groups = np.array([file[2:4] for file in cases])
        for group in np.unique(groups):
            print(f"  RV{group}, {(groups == group).sum()} cases: {shown(scores[groups == group])}")


def by_jaxalign(name, cases, scratch):
    inputs = [common.write_fasta(scratch / file, *records[:2]) for file, (records, _) in cases.items()]
    flags = [*OPTIONS.flags.split(), *["--coding"] * (name == "coding")]
    command = (*common.JAXALIGN, "align", *flags, "--out-dir", scratch / "out", *inputs)
    runs = [common.run(*command, cache=scratch / "cache") for _ in range(1 + OPTIONS.warm)]
    times = "; once compiled ".join(f"{r.seconds:.1f} s, {r.cpu_seconds:.1f} CPU s, {r.megabytes:.0f} MB" for r in runs)
    report(name, "jaxalign", cases, [ja.io.read_alignment(scratch / "out" / file) for file in cases], times)


if __name__ == "__main__":
    OPTIONS = common.arguments(
        __doc__, sets=" ".join(SETS), flags="", programs="jaxalign usual", keep="", warm=0, half=0
    )
    for name in OPTIONS.sets.split():
        cases = cases_of(OPTIONS.data, name)
        if OPTIONS.half:
            cases = dict(list(cases.items())[1::2])
        for program in OPTIONS.programs.replace("usual", SETS[name][1]).split():
            if program == "jaxalign":
                with tempfile.TemporaryDirectory() as scratch:
                    by_jaxalign(name, cases, Path(scratch))
            else:
                found, seconds, cpu = zip(*(peers.aligned(program, both[0], OPTIONS.keep) for both in cases.values()))
                report(name, program, cases, found, f"{sum(seconds):.1f} s, {sum(cpu):.1f} CPU s")
