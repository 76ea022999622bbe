"""`jaxalign tree`."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxalign import io
from jaxalign._runtime._messages import log
from jaxalign.cli import _commands
from jaxalign.cli._files import check_files, made_folder, write_outputs
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.cli._summaries import describe_alignment
from jaxalign.data._tree import Tree
from jaxalign.io._json import FORMAT, Json, format_json
from jaxalign.io._newick import for_other_programs
from jaxalign.io._text import Output, label_of, naming
from jaxalign.io._tree_runs import format_log, load_tree_run, save_tree_run
from jaxalign.io._writers import format_of
from jaxalign.jobs._tree_summary import TreeSamples
from jaxalign.jobs._trees import TreeOptions, tree_as_chosen
from jaxalign.plot._style import check_format, render
from jaxalign.plot._supports import supports

_CHAIN_FILE = re.compile(r"chain\d+\.(log|trees|fastas)")
_SWEEPS_BETWEEN_ALIGNMENTS = 10
_SURE = 0.95


def run(options: _commands.Tree) -> int:
    choice = model_choice(options)
    if options.plot:
        check_format(options.plot)
    folder = made_folder(options.out_dir) if options.out_dir else None
    earlier = [path for path in folder.iterdir() if _CHAIN_FILE.fullmatch(path.name)] if folder else []
    written = [options.output, options.out_alignment, options.report, options.plot, options.checkpoint, *earlier]
    check_files(written, [options.file, *model_files(options)])
    read = io.read_alignment if options.aligned else io.read_sequences
    data = read(options.file, alphabet=choice.alphabet, max_bytes=int(options.max_bytes))
    checkpoint = options.checkpoint
    resumed = load_tree_run(checkpoint) if checkpoint and checkpoint.exists() else None
    has_free_ends = options.ends != "closed"
    save = functools.partial(save_tree_run, checkpoint, has_free_ends=has_free_ends) if checkpoint else None
    asked = TreeOptions(
        count=1,
        chains=options.chains,
        outgroup=options.outgroup or (),
        min_sweeps=options.min_sweeps,
        max_sweeps=options.max_sweeps,
        max_seconds=options.max_seconds,
        max_residues=options.max_residues,
    )
    with naming(options.file):
        samples = tree_as_chosen(
            choice, data, asked, seed=options.seed, equal_rates=options.equal_rates, resumed=resumed, save=save
        )

    format = options.format or format_of(options.out_alignment)
    outputs: list[Output] = [(options.output or "-", _newick(samples.tree, format))]
    if options.out_alignment:
        outputs.append((options.out_alignment, io.format_alignment(samples.alignment, format)))
    if options.report:
        outputs.append((options.report, format_json(_report(samples, options))))
    if options.plot:
        outputs.append((options.plot, render(supports(samples), options.plot.suffix)))
    if folder:
        outputs += _chain_files(folder, samples)
    write_outputs(outputs, {*earlier} - {path for path, _ in outputs})
    _describe(samples, options)
    return 0


def _newick(tree: Tree, beside: str = "fasta") -> str:
    return for_other_programs(tree, keeps_names=False, first_words=beside != "nexus", for_paml=beside == "phylip")


def _chain_files(folder: Path, samples: TreeSamples) -> Iterator[Output]:
    for number, records in enumerate(samples._run.records):
        trees = [samples._distinct.whole_tree(record.tree) for record in records]
        unnamed = (Tree(tree.parents, tree.lengths, (*tree.tip_names, *[""] * (len(tree.tips) - 1))) for tree in trees)
        sweeps = range(_SWEEPS_BETWEEN_ALIGNMENTS, len(records) + 1, _SWEEPS_BETWEEN_ALIGNMENTS)
        alignments = (
            f"iterations = {sweep}\n\n{io.format_alignment(samples._alignment_of(records[sweep - 1]), 'fasta')}\n"
            for sweep in sweeps
        )
        yield folder / f"chain{number + 1}.log", format_log(samples, number)
        yield folder / f"chain{number + 1}.trees", "".join(map(_newick, unnamed))
        yield folder / f"chain{number + 1}.fastas", "".join(alignments)


def _estimates(samples: TreeSamples) -> dict[str, dict[str, Json]]:
    kept = {name: trace[:, samples.burn_in :] for name, trace in samples.traces.items() if name != "log_posterior"}
    return {
        name: {"value": trace.mean(), "standard_error": trace.std(), "interval": np.quantile(trace, [0.025, 0.975])}
        for name, trace in kept.items()
    }


def _report(samples: TreeSamples, options: _commands.Tree) -> dict[str, Json]:
    chains, sweeps = samples.traces["indels"].shape
    document = {
        "format": FORMAT,
        "file": label_of(options.file),
        "estimates": _estimates(samples),
        "converged": not samples.notes,
        "warnings": samples.notes,
        "chains": chains,
        "sweeps": sweeps,
        "burn_in": samples.burn_in,
        "asdsf": samples.asdsf,
        "r_hat": samples.r_hat,
        "effective_size": samples.effective_size,
        "tree": _newick(samples.tree).strip(),
    }
    if options.out_alignment and (by_row := samples.alignment.residue_confidence):
        document["residue_confidence"] = dict(
            zip(samples.alignment.names, (row.astype(float).round(3) for row in by_row))
        )
    return document


def _describe(samples: TreeSamples, options: _commands.Tree) -> None:
    chains, sweeps = samples.traces["indels"].shape
    log.info(
        "%d chains of %d sweeps: ASDSF %.3f, R-hat at most %.2f, effective sample size at least %.0f",
        chains,
        sweeps,
        samples.asdsf,
        max(samples.r_hat.values()),
        min(samples.effective_size.values()),
    )
    means = (
        f"{name} = {own['value']:.3g} +/- {own['standard_error']:.2g}" for name, own in _estimates(samples).items()
    )
    log.info("posterior means: %s", ", ".join(means))
    tree = samples.tree
    tips = len(tree.tips)
    # The root's two branches make one split between them.
    is_split = np.arange(len(tree.parents) - 1) >= tips
    is_split[np.flatnonzero(tree.parents == len(tree.parents) - 1).max()] = False
    if tips > 3:
        log.info(
            "%d of the %d splits have a support of %g or more",
            (samples.support[:-1][is_split] >= _SURE).sum(),
            tips - 3,
            _SURE,
        )
    if options.out_alignment:
        describe_alignment(samples.alignment, samples.models[0].alphabet.name, left_its_band=False)
    for note in samples.notes:
        log.warning("%s", note)
