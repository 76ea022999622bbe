"""What the benchmarks share: arguments, timing, and running programs."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

JAXALIGN = [sys.executable, "-m", "jaxalign"]

# A child's peak memory starts at its parent's, so a small process launches the program and measures it.
_MEASURE = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as report:
    print([time.perf_counter() - start, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status),
           usage.ru_utime + usage.ru_stime], file=report)
"""


def arguments(description, data=True, **options):
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help="the folder of benchmark data")
    for name, default in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    return parser.parse_args()


def stored_input(name):
    return json.loads(Path(__file__).with_name("inputs.json").read_text())[name]


def tree_of(newick):
    from jaxalign.io._newick import parse_tree

    return parse_tree(newick, "the tree")


def balanced_newick(tips, branch):
    nodes = [f"t{k + 1}" for k in range(tips)]
    while len(nodes) > 1:
        nodes = [f"({a}:{branch},{b}:{branch})" for a, b in zip(nodes[::2], nodes[1::2])]
    return f"{nodes[0]};"


def random_newick(rng, tips, mean_branch):
    """Random pairs are joined in turn. The lengths are exponential."""
    nodes = [f"t{k + 1}" for k in range(tips)]
    while len(nodes) > 1:
        a, b = (f"{nodes.pop(rng.integers(len(nodes)))}:{rng.exponential(mean_branch) + 1e-5:.6f}" for _ in range(2))
        nodes.append(f"({a},{b})")
    return f"{nodes[0]};"


def seconds(f):
    start = time.perf_counter()
    f()
    return time.perf_counter() - start


def fastest(jobs, rounds=7):
    """The best time of each job. They take turns, so that a noisy machine treats them alike."""
    times = [{name: seconds(job) for name, job in jobs.items()} for _ in range(rounds)]
    return {name: min(row[name] for row in times) for name in jobs}


class Run(NamedTuple):
    seconds: float
    megabytes: float
    stdout: str
    stderr: str
    status: int
    cpu_seconds: float


def run(*command, cache=None, cwd=None, check=True):
    """Run a program. `cache` is the folder for jaxalign's cache: an empty one makes it compile everything."""
    environment = os.environ | ({"JAXALIGN_CACHE": str(cache)} if cache else {})
    with tempfile.NamedTemporaryFile("w+") as report:
        process = subprocess.run(
            [sys.executable, "-S", "-c", _MEASURE, report.name, *map(str, command)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            env=environment,
            cwd=cwd,
        )
        if process.returncode:
            sys.exit(f"{command[0]} did not start:\n{process.stderr[-2000:]}")
        elapsed, megabytes, status, cpu_seconds = json.load(report)
    result = Run(elapsed, megabytes, process.stdout, process.stderr, status, cpu_seconds)
    if status and check:
        sys.exit(f"{' '.join(map(str, command[:6]))} failed:\n{result.stderr[-2000:]}")
    return result


def write_fasta(path, names, sequences):
    Path(path).write_text("".join(f">{name}\n{sequence}\n" for name, sequence in zip(names, sequences)))
    return path


def indelible(model, tree, length, replicates, seed=1, kind="NUCLEOTIDE"):
    """True alignments from INDELible, as dicts of rows. `model` holds the lines of its [MODEL] block."""
    control = (
        f"[TYPE] {kind} 1\n[SETTINGS] [output] FASTA [randomseed] {seed}\n"
        f"[MODEL] m {model}\n[TREE] t {tree}\n[PARTITIONS] p [t m {length}]\n[EVOLVE] p {replicates} out\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "control.txt").write_text(control)
        run("indelible", cwd=folder)
        records = [record.split() for record in Path(folder, "out_TRUE.fas").read_text().split(">")[1:]]
    size = len(records) // replicates
    return [{name: "".join(row) for name, *row in records[k : k + size]} for k in range(0, len(records), size)]


def indelible_pairs(substitution, t, rate, ext, length, replicates, seed=1, protein=False):
    """Two species that descend from an ancestor of this length, with geometric indels."""
    model = f"[submodel] {substitution} [indelmodel] NB {ext} 1 [indelrate] {rate}"
    return indelible(
        model, f"(x:{t / 2},y:{t / 2});", length, replicates, seed, "AMINOACID" if protein else "NUCLEOTIDE"
    )


def run_parts(parts, functions):
    """Each gets an empty folder."""
    for part in parts.split():
        with tempfile.TemporaryDirectory() as scratch:
            functions[part](Path(scratch))
