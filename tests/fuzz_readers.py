"""Damages files at random, and hands them to each parser. Anything but a result or an `InputError` stops it.

Usage: python tests/fuzz_readers.py SECONDS [NAME...], with that many seconds for each parser.
"""

import contextlib
import logging
import random
import re
import sys
import tempfile
import time
from pathlib import Path

import jaxalign as ja
from jaxalign.io._runs import load_run
from jaxalign.io._tracks import read_regions

FIXTURES = Path(__file__).parent / "fixtures"
PIECES = [*"\n\t >;#()[]{}',:=-.!?*/019AaNn\0é²", "//", "\n\n", "  ", "9" * 30, "1e999", "nan", "matrix", "[&name=%FF]"]


def written(format):
    return [ja.io.format_alignment(ja.Alignment(["ACGT-ACGTA", "ACRTTAC-TA"], ["a b", "c"]), format)]


def stored(pattern):
    return [path.read_text() for path in sorted(FIXTURES.glob(pattern))]


PARSERS = {
    "fasta": (ja.io.read_alignment, [*written("fasta"), "#A3M\n>a\nMKVL\n>b\nMKppV-\n", "title\n>a\n1 AC GT ; x\n"]),
    "phylip": (ja.io.read_alignment, [*written("phylip"), *stored("inputs/*/*.phy"), "2 3 I\na\nb\n1\nATG\n..C\n"]),
    "nexus": (ja.io.read_alignment, [*written("nexus"), *stored("inputs/*/*.nex")]),
    "flat": (ja.io.read_sequences, [*stored("inputs/*/*.embl"), "LOCUS       a 4 bp\nORIGIN\n 1 acgt\n//\n"]),
    "msf": (ja.io.read_alignment, stored("inputs/*/*.msf")),
    "maf": (ja.io.read_alignment, written("maf")),
    "newick": (
        ja.io.read_tree,
        [*stored("inputs/*/*.nwk"), *stored("inputs/*/*.tree"), "#NEXUS\nbegin trees; translate 1 a; tree t=(1,'b');"],
    ),
    "bed": (read_regions, ["track x\na\t0\t5\tslow\n"]),
    "checkpoint": (load_run, stored("checkpoint_1.json")),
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
    rng, stop = random.Random(0), time.monotonic() + seconds
    results = tried = 0
    with tempfile.NamedTemporaryFile() as file:
        while tried < rounds and time.monotonic() < stop:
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
