"""The sampler's checkpoints as versioned JSON. docs/files.md describes the format."""

import re

import numpy as np

from jaxalign.io._json import FORMAT, Json, format_json, parsed
from jaxalign.io._text import FilePath, naming, read_text, write_text
from jaxalign.phylo._histories import Paths
from jaxalign.phylo._sampling import Progress, Run

_MOVES = "MID"
_LONGEST_RUN = 10**8
_SAMPLER = 3
_RELEASES = {None: "0.2.0", 2: "0.3.0"}  # by the earlier values of that entry. They did not screen a family.


def cigars_of(paths: Paths) -> str:
    def cigar(path: np.ndarray) -> str:
        starts = np.flatnonzero(np.diff(path, prepend=-1))
        return "".join(f"{size}{_MOVES[move]}" for size, move in zip(np.diff(starts, append=len(path)), path[starts]))

    return ",".join(map(cigar, paths))


def paths_in(cigars: str) -> Paths:
    def path(cigar: str) -> np.ndarray:
        runs = re.findall(r"(\d+)([MID])", cigar)
        sizes = [int(size) for size, _ in runs]
        if "".join(map("".join, runs)) != cigar or sum(sizes) > _LONGEST_RUN:
            raise ValueError("a path is damaged")
        return np.repeat(np.array([_MOVES.index(move) for _, move in runs], np.int8), np.array(sizes, int))

    return list(map(path, cigars.split(",")))


def save_run(path: FilePath, run: Run) -> None:
    chains = [
        vars(chain) | {"paths": cigars_of(chain.paths), "draws": list(map(cigars_of, chain.draws))}
        for chain in run.chains
    ]
    head = {"format": FORMAT, "job": run.job, "sampler": _SAMPLER, "screened": run.is_screened}
    write_text(path, format_json(head | {"chains": chains}))


def _run_of(document: Json) -> Run:
    def chain(entry: Json) -> Progress:
        return Progress(
            seed=tuple(map(int, entry["seed"])),
            paths=paths_in(entry["paths"]),
            capacity=int(entry["capacity"]),
            sweeps=int(entry["sweeps"]),
            draws=list(map(paths_in, entry["draws"])),
            trace=[list(map(int, row)) for row in entry["trace"]],
        )

    if not document["chains"]:
        raise ValueError("it has no chains")
    release = _RELEASES.get(document.get("sampler"))
    return Run(
        str(document["job"]), list(map(chain, document["chains"])), not release and document["screened"], release
    )


def load_run(source: FilePath) -> Run:
    text = read_text(source)
    with naming(source):
        return parsed(text, _run_of, "a checkpoint of `jaxalign sample`", "remove it, or name another")
