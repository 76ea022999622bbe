"""The sampler's checkpoints as versioned JSON. docs/files.md describes the format."""

import re
from typing import cast

import numpy as np

from jaxalign.data._tree import Tree
from jaxalign.io._outputs import write_text
from jaxalign.io._text import FilePath, naming, read_text
from jaxalign.io.stored._fits import fit_document, fit_on_a_tree_in
from jaxalign.io.stored._json import FORMAT, format_json, parsed
from jaxalign.models._description import Json
from jaxalign.phylo._sampling import Progress, Run
from jaxalign.trees._histories import Paths, check_history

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
    head: dict[str, Json] = {"format": FORMAT, "job": run.job, "sampler": _SAMPLER, "screened": run.is_screened}
    head["fit"] = run.fit and fit_document(run.fit)
    write_text(path, format_json(head | {"chains": chains}))


def _run_of(document: Json) -> Run:
    def chain(entry: Json) -> Progress:
        return Progress(
            seed=tuple(map(int, entry["seed"])),
            paths=paths_in(entry["paths"]),
            capacity=int(entry["capacity"]),
            sweeps=int(entry["sweeps"]),
            draws=list(map(paths_in, entry["draws"])),
            trace=[[int(columns), int(indels), int(changes)] for columns, indels, changes in entry["trace"]],
        )

    if not document["chains"]:
        raise ValueError("it has no chains")
    job, chains = str(document["job"]), list(map(chain, document["chains"]))
    if release := _RELEASES.get(document.get("sampler")):
        return Run(job, chains, is_screened=False, version=release)
    fit = fit_on_a_tree_in(document["fit"])
    for paths in (paths for own in chains for paths in (own.paths, *own.draws)):
        check_history(cast(Tree, fit.tree).parents, paths)
    return Run(job, chains, fit, bool(document["screened"]))


def load_run(source: FilePath) -> Run:
    text = read_text(source)
    with naming(source):
        return parsed(text, _run_of, "a checkpoint of `jaxalign sample`", "remove it, or name another")
