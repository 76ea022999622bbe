"""A run on trees: its checkpoint as versioned JSON, and each chain's log. docs/files.md describes them."""

import numpy as np

from jaxalign.data._alignment import DELETE
from jaxalign.data._arrays import appended
from jaxalign.data._tree import Tree, labelled
from jaxalign.io._outputs import write_text
from jaxalign.io._text import FilePath, naming, read_text
from jaxalign.io.stored._json import FORMAT, format_json, parsed
from jaxalign.io.stored._runs import cigars_of, paths_in
from jaxalign.mcmc._sampler import Walker
from jaxalign.mcmc._state import Draw, Tuning
from jaxalign.models._description import Json
from jaxalign.phylo._tree_runs import Record, TreeRun
from jaxalign.phylo._tree_summary import TreeSamples
from jaxalign.trees._histories import Paths, check_history, count_indels, padded_paths
from jaxalign.trees._observation import MISSING_END, at_the_ends

_LARGEST_CAPACITY = 10**6
_SAMPLER = 2  # Version 0.3.0 wrote no such entry, and did not screen a family.


def save_tree_run(path: FilePath, run: TreeRun) -> None:
    def sweep(record: Record) -> dict[str, Json]:
        tree = record.tree
        return {
            "parents": tree.parents,
            "lengths": tree.lengths,
            "paths": cigars_of(record.paths),
            "parameters": record.parameters,
            "log_posterior": record.log_posterior,
            "indels": record.indels,
        }

    def chain(walker: Walker, records: list[Record]) -> dict[str, Json]:
        draw = walker.draw
        state = {"parents": draw.parents, "lengths": draw.lengths, "paths": cigars_of(walker.paths)}
        state |= {"capacity": walker.capacity, "regrafts": draw.regrafts, **draw.tuning._asdict()}
        return {"seed": walker.seed, "state": state, "sweeps": list(map(sweep, records))}

    names = run.records[0][0].tree.tip_names
    chains = list(map(chain, run.walkers, run.records))
    head = {"format": FORMAT, "job": run.job, "sampler": _SAMPLER, "screened": run.is_screened, "names": names}
    write_text(path, format_json(head | {"tree_chains": chains}))


def _counted_indels(paths: Paths, has_free_ends: bool) -> int:
    """Version 0.3.0 stored no number of indels, but whether the ends were free."""
    lengths = np.array([(path != DELETE).sum() for path in paths[: (len(paths) + 1) // 2]])
    return count_indels(paths, at_the_ends(lengths, MISSING_END * has_free_ends))


def _run_of(document: Json) -> TreeRun:
    names = list(map(str, document["names"]))

    def record(entry: Json) -> Record:
        tree = labelled(Tree(entry["parents"], entry["lengths"], (*names, *[""] * (len(names) - 1))))
        paths = paths_in(entry["paths"])
        check_history(tree.parents, paths)
        parameters = np.array(entry["parameters"], np.float32)
        if not (np.isfinite(parameters).all() and np.isfinite(tree.lengths[:-1]).all()):
            raise ValueError("a sweep lacks a number")
        indels = int(entry["indels"]) if "sampler" in document else _counted_indels(paths, bool(document["free_ends"]))
        return Record.of(tree, paths, parameters, float(entry["log_posterior"] or "nan"), indels)

    def walker(entry: Json, records: list[Record]) -> Walker:
        state, last = entry["state"], records[-1]
        parents, paths = np.array(state["parents"], np.int32), paths_in(state["paths"])
        check_history(parents, paths)
        lengths = np.array(state["lengths"], np.float32).reshape(2 * len(names) - 1)
        if not (lengths >= 0).all():
            raise ValueError("a length of its state is damaged")
        if not max(map(len, paths)) < int(state["capacity"]) <= _LARGEST_CAPACITY:
            raise ValueError("its capacity is damaged")
        tuning = Tuning._make(np.array(state[name], np.float32) for name in Tuning._fields)
        sizes = appended(*tuning)
        if tuning.step_size.shape or len(sizes) != len(last.parameters) + 2 or not (sizes > 0).all():
            raise ValueError("the sizes of its steps are damaged")
        counts = np.int32(len(records)), np.float32(last.log_posterior), np.int32(state["regrafts"]), np.False_
        draw = Draw._make(
            [parents, lengths, padded_paths(paths, int(state["capacity"])), last.parameters, tuning, *counts]
        )
        return Walker(tuple(map(int, entry["seed"])), draw)

    records = [list(map(record, entry["sweeps"])) for entry in document["tree_chains"]]
    if len({*map(len, records)}) != 1 or not records[0]:
        raise ValueError("its chains are of different lengths, or empty")
    if len({record.parameters.shape for own in records for record in own}) > 1:
        raise ValueError("a sweep lacks a parameter")
    walkers = list(map(walker, document["tree_chains"], records))
    if "sampler" not in document:
        return TreeRun(str(document["job"]), walkers, records, is_screened=False, version="0.3.0")
    return TreeRun(str(document["job"]), walkers, records, bool(document["screened"]))


def load_tree_run(source: FilePath) -> TreeRun:
    text = read_text(source)
    with naming(source):
        return parsed(text, _run_of, "a checkpoint of `jaxalign tree`", "remove it, or name another")


def format_log(samples: TreeSamples, chain: int) -> str:
    """A line for each sweep, the burn-in included, as Tracer reads it."""
    rows = zip(*(trace[chain] for trace in samples.traces.values()))
    lines = ["\t".join([str(sweep), *(f"{value:.8g}" for value in row)]) for sweep, row in enumerate(rows, 1)]
    return "\n".join(["\t".join(["iter", *samples.traces]), *lines, ""])
