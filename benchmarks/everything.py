"""Runs every benchmark, and prints its table. It takes many hours on two cores."""

import shlex
import subprocess
import sys

import common

TRAINED_SETS = "homstrad_families balibase_small balibase_large"
FOLDS = "--programs jaxalign --trained ../build/folds"
COMMANDS = (
    "accuracy.py DATA",
    "accuracy.py DATA --sets balifam1000 --each 1 --warm 1",
    "cross_validate.py DATA",
    f"accuracy.py DATA --half 1 --sets '{TRAINED_SETS}'",
    *(
        f"accuracy.py DATA {FOLDS} --flags=--language-model={model} --sets 'homstrad_pairs {TRAINED_SETS}'"
        for model in ("esm2-8m", "esm2-35m", "esm2-150m")
    ),
    "families.py DATA",
    "trees.py",
    "tree_accuracy.py DATA",
    "tree_genes.py DATA",
    "site_models.py",
    "selection.py",
    "tree_chain.py DATA",
    "ancestors.py DATA",
    "rates.py",
    "sweep.py DATA",
    "scores.py DATA",
    "devices.py",
    "instructions.py",
    "startup.py DATA",
    "memory.py",
    "stream.py DATA",
    "long_dna.py DATA",
    "limits.py",
    "recovery.py",
    "searches.py DATA",
    "cumulative.py",
    "sparta.py DATA",
    "long_indel.py DATA",
    "propip.py DATA",
    "prank.py DATA",
)

if __name__ == "__main__":
    options = common.arguments(__doc__)
    if not options.data.exists():
        subprocess.run([sys.executable, "lay_out.py", options.data], check=True)
    failed = []
    for command in COMMANDS:
        print(f"\n## {command}", flush=True)
        words = [options.data if word == "DATA" else word for word in shlex.split(command)]
        if subprocess.run([sys.executable, *words]).returncode:
            failed.append(command)
    sys.exit(f"These lacked their data or a program, or failed: {', '.join(failed)}" if failed else 0)
