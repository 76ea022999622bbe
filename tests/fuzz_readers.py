"""Damages files at random, and hands them to each parser. Anything but a result or an `InputError` stops it.

Usage: python tests/fuzz_readers.py SECONDS [NAME...], with that many seconds of CPU time for each parser.
"""

import contextlib
import logging
import random
import re
import sys
import tempfile
import time
from pathlib import Path

from dialects import A3M, NEXUS, PHYLIP, STOCKHOLM, TREES, WITH_TREES

import jaxalign as ja
from jaxalign.io._lengths import read_lengths
from jaxalign.io._tracks import read_regions
from jaxalign.io.stored._runs import load_run

FIXTURES = Path(__file__).parent / "fixtures"
PIECES = [
    *"\n\t >;#$()[]{}'\",:=-.!?*/019AaNn\0éß²٣",
    *("//", "\n\n", "  ", "9" * 30, "1e999", "nan", "[&names a=%FF]", "#1", "{x}", "\n(a,b);"),
    *(" G", " I", "begin", "matrix", "transpose", "nolabels", "interleave"),
]


def written(format):
    return [ja.io.format_alignment(ja.Alignment(["ACGT-ACGTA", "ACRTTAC-TA"], ["a b", "c"]), format)]


def stored(pattern):
    return [path.read_text() for path in sorted(FIXTURES.glob(pattern))]


PARSERS = {
    "fasta": (ja.io.read_alignment, [*written("fasta"), A3M, *WITH_TREES.values(), "title\n>a\n1 AC GT ; x\n"]),
    "phylip": (ja.io.read_alignment, [*written("phylip"), *stored("inputs/*/*.phy"), *PHYLIP.values()]),
    "nexus": (ja.io.read_alignment, [*written("nexus"), *stored("inputs/*/*.nex"), *NEXUS.values()]),
    "stockholm": (ja.io.read_alignment, [*written("stockholm"), *STOCKHOLM.values()]),
    "flat": (ja.io.read_sequences, [*stored("inputs/*/*.embl"), "LOCUS       a 4 bp\nORIGIN\n 1 acgt\n//\n"]),
    "msf": (ja.io.read_alignment, stored("inputs/*/*.msf")),
    "maf": (ja.io.read_alignment, written("maf")),
    "biopython": (ja.io.read_sequences, [*written("clustal"), "@a\nACGT\n+\n(I,)\n", ">P1;a\ntitle\nMKVL*\n"]),
    "newick": (ja.io.read_tree, [*stored("inputs/*/*.nwk"), *stored("inputs/*/*.tree"), *TREES]),
    "bed": (read_regions, ["track x\na\t0\t5\tslow\n"]),
    "lengths": (read_lengths, ["# weights\n0.5, 0.25 // two\n0.125 1e-2\n"]),
    "paml": (ja.io.read_paml, [(Path(ja.__file__).parent / "models/matrices/lg.dat").read_text()]),
    "chops": (ja.io.load_chop_table, ["type\ti\tj\nN\t0\t0\t9\t10\t0.9\nN\t1\t0\t1\t10\t0.1\n", *stored("chop*.json")]),
    "fit": (ja.io.load_fit, stored("fit*.json")),
    "structure": (ja.io.load_structure, stored("structure*.json")),
    "tree checkpoint": (lambda path: load_run(path, "tree"), stored("tree_checkpoint_*.json")),
    "checkpoint": (lambda path: load_run(path, "sample"), stored("checkpoint_*.json")),
}


def damaged(text, rng):
    parts = re.findall(r"\w+|\W", text) if rng.random() < 0.7 else list(text)
    for _ in range(rng.randint(1, 5)):
        start = rng.randint(0, len(parts))
        stop = start + rng.choice([0, 1, 1, 2, 10, len(parts)])
        parts[start:stop] = rng.choice(
            [[], [rng.choice(PIECES)], parts[rng.randint(0, len(parts)) :][: rng.randint(1, 9)]]
        )
    return "".join(parts)


def fuzz(name, rounds, seconds=float("inf")):
    """How many files were read, and how many were tried."""
    read, examples = PARSERS[name]
    rng, stop = random.Random(0), time.process_time() + seconds
    results = tried = 0
    with tempfile.NamedTemporaryFile() as file:
        while tried < rounds and time.process_time() < stop:
            text = damaged(rng.choice(examples), rng)
            file.seek(0)
            file.truncate(file.write(text.encode()))
            tried += 1
            try:
                with contextlib.suppress(ja.InputError):
                    read(file.name)
                    results += 1
            except Exception as error:
                raise AssertionError(f"{name} failed on {text!r}") from error
    return results, tried


if __name__ == "__main__":
    logging.disable()
    for name in sys.argv[2:] or PARSERS:
        print(name, "read %d of %d" % fuzz(name, float("inf"), float(sys.argv[1])), flush=True)  # noqa: UP031
