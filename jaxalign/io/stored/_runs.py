"""The checkpoints of `tree` and `sample`, as versioned JSON. docs/files.md describes the format."""

import re
from typing import Literal

import numpy as np

from jaxalign.data._alignment import DELETE
from jaxalign.data._arrays import appended
from jaxalign.data._tree import Tree, labelled
from jaxalign.io._outputs import write_text
from jaxalign.io._text import FilePath, naming, read_text
from jaxalign.io.stored._fits import fit_document, fit_on_a_tree_in
from jaxalign.io.stored._json import FORMAT, format_json, parsed
from jaxalign.mcmc._sampler import Walker
from jaxalign.mcmc._state import Draw, Info, StepSizes
from jaxalign.models._description import Json
from jaxalign.phylo._tree_runs import Record, TreeRun
from jaxalign.trees._histories import Paths, check_history, count_indels, padded_paths
from jaxalign.trees._observation import MISSING_END, at_the_ends
from jaxalign.trees._splits import splits_of

_MOVES = "MID"
_LONGEST_RUN = 10**8
_LARGEST_CAPACITY = 10**6
_SAMPLER = 3  # Versions 0.2.0 and 0.3.0 wrote a lower one or none, and did not screen a family.
_NO_TREE = Tree(np.array([-1]), np.zeros(1), ("",))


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

    return list(map(path, cigars.split(","))) if cigars else []


def save_run(path: FilePath, run: TreeRun) -> None:
    def sweep(record: Record) -> dict[str, Json]:
        entry: dict[str, Json] = {"paths": cigars_of(record.paths), "indels": record.indels}
        if run.fit:
            return entry | {"columns": record.columns, "differences": record.differences}
        drawn = {"parents": record.tree.parents, "lengths": record.tree.lengths, "parameters": record.parameters}
        return entry | drawn | {"log_posterior": record.log_posterior}

    def chain(walker: Walker, records: list[Record]) -> dict[str, Json]:
        draw = walker.draw
        state = {"parents": draw.parents, "lengths": draw.lengths, "paths": cigars_of(walker.paths)}
        state |= {
            "capacity": walker.capacity,
            "sweeps": walker.sweeps,
            "regrafts": draw.regrafts,
            **draw.tuning._asdict(),
        }
        state |= {"genes": len(draw.paths)} if draw.paths.ndim > 2 else {}
        return {"seed": walker.seed, "state": state, "sweeps": list(map(sweep, records))}

    head: dict[str, Json] = {"format": FORMAT, "job": run.job, "sampler": _SAMPLER, "screened": run.is_screened}
    head |= {"fit": fit_document(run.fit)} if run.fit else {"names": run.records[0][0].tree.tip_names}
    write_text(path, format_json(head | {"tree_chains": list(map(chain, run.walkers, run.records))}))


def _history_on(parents: np.ndarray, cigars: str) -> Paths:
    """Those of several genes follow each other."""
    paths = paths_in(cigars)
    for first in range(0, len(paths), len(parents)):
        check_history(parents, paths[first : first + len(parents)])
    return paths


def _held_record(tree: Tree, paths: Paths, columns: int, indels: int, differences: int) -> Record:
    return Record(tree, paths, np.zeros(0, np.float32), np.nan, int(indels), {}, int(columns), int(differences))


def _drawn_record(document: Json, entry: Json) -> Record:
    names = list(map(str, document["names"]))
    tree = labelled(Tree(entry["parents"], entry["lengths"], (*names, *[""] * (len(names) - 1))))
    paths, parameters = _history_on(tree.parents, entry["paths"]), np.array(entry["parameters"], np.float32)
    if not (np.isfinite(parameters).all() and np.isfinite(tree.lengths[:-1]).all()):
        raise ValueError("a sweep lacks a number")
    if "sampler" in document:
        indels = int(entry["indels"])
    else:  # Version 0.3.0 stored no number of indels, but whether the ends were free.
        lengths = np.array([(path != DELETE).sum() for path in paths[: len(names)]])
        indels = count_indels(paths, at_the_ends(lengths, MISSING_END * bool(document["free_ends"])))
    return Record(tree, paths, parameters, float(entry["log_posterior"] or "nan"), indels, splits_of(tree))


def _walker(seed: Json, state: Json, paths: Paths, records: list[Record]) -> Walker:
    last, parents = records[-1], np.array(state["parents"], np.int32)
    lengths = np.array(state["lengths"], np.float32).reshape(len(last.tree.parents))
    if not (lengths >= 0).all():
        raise ValueError("a length of its state is damaged")
    if not max(map(len, paths)) < int(state["capacity"]) <= _LARGEST_CAPACITY:
        raise ValueError("its capacity is damaged")
    tuning = StepSizes._make(np.array(state[name], np.float32) for name in StepSizes._fields)
    sizes = appended(*tuning)
    if tuning.step_size.shape or len(sizes) != len(last.parameters) + 2 or not (sizes > 0).all():
        raise ValueError("the sizes of its steps are damaged")
    sweeps = int(state.get("sweeps", len(records)))
    if sweeps < 1 or sweeps % len(records):
        raise ValueError("its number of sweeps is damaged")
    counts = np.int32(sweeps), np.float32(last.log_posterior), np.int32(state["regrafts"]), np.False_
    rows = (int(state["genes"]), len(parents)) if "genes" in state else (len(paths),)
    arrays = parents, lengths, padded_paths(paths, int(state["capacity"])).reshape(*rows, -1), last.parameters
    return Walker(tuple(map(int, seed)), Draw._make([*arrays, tuning, *counts, Info()]))


def _run_of(document: Json) -> TreeRun:
    fit = fit_on_a_tree_in(document["fit"]) if "fit" in document else None

    def record(entry: Json) -> Record:
        if not (fit and fit.tree):
            return _drawn_record(document, entry)
        paths = _history_on(fit.tree.parents, entry["paths"])
        return _held_record(fit.tree, paths, entry["columns"], entry["indels"], entry["differences"])

    def walker(entry: Json, records: list[Record]) -> Walker:
        state = entry["state"]
        return _walker(entry["seed"], state, _history_on(np.array(state["parents"], int), state["paths"]), records)

    records = [list(map(record, entry["sweeps"])) for entry in document["tree_chains"]]
    if len({record.parameters.shape for own in records for record in own}) > 1:
        raise ValueError("a sweep lacks a parameter")
    run = TreeRun(str(document["job"]), list(map(walker, document["tree_chains"], records)), records, fit)
    if "sampler" not in document:
        return run._replace(is_screened=False, version="0.3.0")
    return run._replace(is_screened=bool(document["screened"]))


def _released_run_of_sample(document: Json) -> TreeRun:
    """Versions 0.2.0 and 0.3.0 stored no tree, and no statistics of the burn-in."""
    walkers, records = [], []
    for entry in document["chains"]:
        trace, draws, sweeps = entry["trace"], list(map(paths_in, entry["draws"])), int(entry["sweeps"])
        if not len(draws) <= len(trace) <= sweeps <= len(trace) + _LARGEST_CAPACITY:
            raise ValueError("its number of sweeps is damaged")
        by_sweep = {len(trace) * (number + 1) // len(draws) - 1: paths for number, paths in enumerate(draws)}
        own = [_held_record(_NO_TREE, [], 0, 0, 0)] * (sweeps - len(trace))
        own += [_held_record(_NO_TREE, by_sweep.get(sweep, []), *values) for sweep, values in enumerate(trace)]
        state = {"parents": [-1], "lengths": [0], "step_size": 1, "curvatures": [1], "regrafts": 0} | entry
        walkers.append(_walker(entry["seed"], state, paths_in(entry["paths"]), own))
        records.append(own)
    version = "0.3.0" if "sampler" in document else "0.2.0"
    return TreeRun(str(document["job"]), walkers, records, is_screened=False, version=version)


def load_run(source: FilePath, command: Literal["sample", "tree"]) -> TreeRun:
    def read(document: Json) -> TreeRun:
        if (command == "sample") != ("chains" in document or "fit" in document):
            raise ValueError("it is of another command")
        run = _released_run_of_sample(document) if "chains" in document else _run_of(document)
        if len({(walker.sweeps, len(own)) for walker, own in zip(run.walkers, run.records)}) != 1:
            raise ValueError("its chains are of different lengths, or it has none")
        return run

    text = read_text(source)
    with naming(source):
        return parsed(text, read, f"a checkpoint of `jaxalign {command}`", "remove it, or name another")
