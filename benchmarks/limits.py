"""Each limit of the command line, just `over` it and `at` it, under a cap on memory and on time."""

import gzip
import sys

import common
import numpy as np


def family(path, count, length):
    """Of DNA, from one ancestor, with a twentieth of the sites changed and a hundredth lost."""
    rng = np.random.default_rng(0)
    root = rng.integers(4, size=length)
    rows = ((root + (rng.random(length) < 0.05))[rng.random(length) > 0.01] % 4 for _ in range(count))
    texts = [np.frombuffer(b"ACGT", np.uint8)[row].tobytes().decode() for row in rows]
    return common.write_fasta(path, range(count), texts)


def packed(path, size):
    """An aligned pair of this many bytes, nearly all of them comment."""
    with gzip.open(path, "wb", 1) as stream:
        stream.write(b">x\nACGT\n>y\nACGT\n")
        for _ in range(int(size) // 10**6):
            stream.write(b";" + b" " * 999_990 + b"\n")
    return path


def attempt(flag, scratch, *arguments):
    caps = ("timeout", OPTIONS.seconds, "prlimit", f"--data={int(OPTIONS.gigabytes * 1e9)}")
    run = common.run(*caps, *common.JAXALIGN, *arguments, "-q", "-o", scratch / "out", cache=scratch / "c", check=False)
    outcome = {0: "done", 2: run.stderr.strip().split(": ")[-1], 124: "out of time"}
    print(f"{flag}: {outcome.get(run.status, run.stderr[-300:])}; {run.seconds:.0f} s, {run.megabytes:.0f} MB")
    return run.status


def each_limit(scratch, size, length, sequences, related, letters):
    small = common.write_fasta(scratch / "small", "xy", ["ACGT"] * 2)
    return [
        attempt("--max-bytes", scratch, "compare", small, packed(scratch / "in", size)),
        attempt("--max-cells", scratch, "align", family(scratch / "in", 2, length), "--band", "off"),
        attempt("--max-sequences", scratch, "align", family(scratch / "in", sequences, 100)),
        attempt("--max-letters", scratch, "simulate", "--length", letters // 3, "--set", "t=0.01"),
        attempt("--max-pairs", scratch, "distances", family(scratch / "in", related, 30), "--model", "rs07"),
    ]


def over(scratch):
    if set(each_limit(scratch, 1.1e9, 10_200, 100_001, 1415, 210_000_000)) != {2}:
        sys.exit("not all were refused")


def at(scratch):
    if any(each_limit(scratch, 1e9, 10_000, 100_000, 1414, 195_000_000)):
        sys.exit("not all were finished")


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, data=False, parts="over at", gigabytes=8.0, seconds=600)
    common.run_parts(OPTIONS.parts, globals())
