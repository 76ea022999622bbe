"""Other aligners. Each reads a FASTA file, writes an alignment, and returns its `common.Run`."""

import hashlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import common

import jaxalign as ja

_FAMSA = """
import sys, pyfamsa
records = [record.split("\\n")[:2] for record in open(sys.argv[1]).read().split(">")[1:]]
for row in pyfamsa.Aligner().align([pyfamsa.Sequence(name.encode(), s.encode()) for name, s in records]):
    print(f">{row.id.decode()}\\n{row.sequence.decode()}")
"""


def needle(source, target):
    names, sequences, _ = ja.io.read_sequences(source)
    first, second = (common.write_fasta(f"{target}.{k}", names[k : k + 1], sequences[k : k + 1]) for k in (0, 1))
    return common.run("needle", "-auto", "-aformat", "fasta", first, second, target)


def _printing(target, *command):
    run = common.run(*command)
    target.write_text(run.stdout)
    return run


def mafft(source, target):
    return _printing(target, "mafft", "--anysymbol", "--retree", 2, source)


def linsi(source, target):
    return _printing(target, "mafft", "--anysymbol", "--localpair", "--maxiterate", 1000, source)


def famsa(source, target):
    return _printing(target, sys.executable, "-c", _FAMSA, source)


def muscle(source, target):
    return common.run("muscle", "-align", source, "-output", target, "-threads", 1)


def prank(source, target):
    run = common.run("prank", f"-d={source}", f"-o={target}", "-F", "-once", "-seed=1", cwd=target.parent)
    shutil.move(f"{target}.best.fas", target)
    return run


def aligned(peer, records, kept=""):
    """The alignment, its seconds and its CPU seconds. With a folder, they are kept there for the next run."""
    with tempfile.TemporaryDirectory() as scratch:
        stored = Path(kept or scratch, f"{peer}-{hashlib.sha256(repr(records.sequences).encode()).hexdigest()[:16]}")
        if not stored.exists():
            source = common.write_fasta(
                Path(scratch, "in"), map("s{}".format, range(len(records.names))), records.sequences
            )
            run = globals()[peer](source, Path(scratch, "out"))
            found = ja.io.read_alignment(Path(scratch, "out"))
            rows = [row for _, row in sorted(zip((int(name[1:]) for name in found.names), found.rows))]
            stored.write_text(json.dumps([rows, run.seconds, run.cpu_seconds]))
        rows, seconds, cpu_seconds = json.loads(stored.read_text())
    return ja.Alignment(rows, records.names), seconds, cpu_seconds
