"""`jaxalign tree`."""

import dataclasses
import functools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxalign import io
from jaxalign._runtime._messages import listed, log
from jaxalign.cli import _console, _options
from jaxalign.cli._chains import (
    OUT_OF_TIME,
    describe_chains,
    means_shown,
    report_of_chains,
    report_of_split,
    tree_options,
)
from jaxalign.cli._files import check_files, formatted, made_folder, newick_beside, title_of, write_outputs
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.cli._summaries import describe_alignment
from jaxalign.data._rooting import members_called
from jaxalign.data._tree import Tree
from jaxalign.io._outputs import Output
from jaxalign.io._text import naming
from jaxalign.io._tracks import format_log
from jaxalign.io.sequences._writers import format_of
from jaxalign.io.stored._json import format_json
from jaxalign.io.stored._runs import load_run, save_run
from jaxalign.jobs._tree import tree_as_chosen
from jaxalign.models._description import Json
from jaxalign.phylo._splits import Support
from jaxalign.phylo._tree_summary import TreeSamples
from jaxalign.plot._page import Heading, alignment_page, is_page
from jaxalign.plot._style import check_format, render
from jaxalign.plot._supports import supports

_CHAIN_FILE = re.compile(r"chain\d+\.(log|trees|fastas)")
_SWEEPS_BETWEEN_ALIGNMENTS = 10
_SURE = 0.95


def run(options: _options.Tree) -> int:
    choice = model_choice(options)
    if options.plot and not is_page(options.plot):
        check_format(options.plot)
    folder = made_folder(options.out_dir) if options.out_dir else None
    earlier = [path for path in folder.iterdir() if _CHAIN_FILE.fullmatch(path.name)] if folder else []
    written = [options.output, options.out_alignment, options.report, options.plot, options.checkpoint, *earlier]
    check_files(written, [options.file, *model_files(options)])
    read = io.read_alignment if options.aligned else io.read_sequences
    data = read(options.file, alphabet=choice.alphabet, max_bytes=int(options.max_bytes))
    groups = [members_called([group], data.names, "clade") for group in options.clade or ()]
    checkpoint = options.checkpoint
    resumed = load_run(checkpoint, "tree") if checkpoint and checkpoint.exists() else None
    save = functools.partial(save_run, checkpoint) if checkpoint else None
    asked = dataclasses.replace(tree_options(options, 1), max_residues=options.max_residues)
    with naming(options.file), _console.collected() as warnings:
        samples = tree_as_chosen(
            choice, data, asked, seed=options.seed, equal_rates=options.equal_rates, resumed=resumed, save=save
        )

    clades = {group: _support_of(group, samples) for group in groups}
    format = options.format or format_of(options.out_alignment)
    outputs: list[Output] = [(options.output or "-", newick_beside(samples.tree, format))]
    if options.out_alignment:
        outputs.append(
            (options.out_alignment, formatted(samples.alignment, format, samples._distinct.family.findings.turned))
        )
    if options.report:
        outputs.append((options.report, format_json(_report(samples, clades, options, format))))
    if options.plot and is_page(options.plot):
        notes = map(_console.with_flags, samples.notes)
        heading = Heading(title_of(options.file), means_shown(samples), [*warnings, *notes])
        outputs.append((options.plot, alignment_page(samples.alignment, samples.tree, heading, samples.support)))
    elif options.plot:
        outputs.append((options.plot, render(supports(samples), options.plot.suffix)))
    if folder:
        outputs += _chain_files(folder, samples, format)
    write_outputs(outputs, {*earlier} - {path for path, _ in outputs})
    _describe(samples, options)
    for group, support in clades.items():
        log.info("the group %s has a probability of %.3f +/- %.3f", listed(group), support.value, support.error)
    return OUT_OF_TIME * samples._is_out_of_time


def _support_of(group: tuple[str, ...], samples: TreeSamples) -> Support:
    """A member that the screening has left out has no tip, so the group is taken without it."""
    tips = samples.tree.tip_names
    if not 0 < len(kept := [name for name in group if name in tips]) < len(tips):
        return Support(np.nan, np.nan, np.full(len(samples._run.walkers), np.nan))
    if len(kept) < len(group):
        log.warning("%s has no tip, so the `clade` is taken without it", listed(sorted({*group} - {*kept})))
    return samples.support_of(kept)


def _chain_files(folder: Path, samples: TreeSamples, format: str) -> Iterator[Output]:
    alignment_of = samples._distinct.alignment_of
    for number, records in enumerate(samples._run.records):
        trees = [samples._distinct.whole_tree(record.tree) for record in records]
        unnamed = (Tree(tree.parents, tree.lengths, (*tree.tip_names, *[""] * (len(tree.tips) - 1))) for tree in trees)
        sweeps = range(_SWEEPS_BETWEEN_ALIGNMENTS, len(records) + 1, _SWEEPS_BETWEEN_ALIGNMENTS)
        alignments = (
            f"iterations = {sweep * samples.spacing}\n\n"
            f"{io.format_alignment(alignment_of(records[sweep - 1]), 'fasta')}\n"
            for sweep in sweeps
        )
        yield folder / f"chain{number + 1}.log", format_log(samples.traces, number, samples.spacing)
        yield folder / f"chain{number + 1}.trees", "".join(newick_beside(tree, format) for tree in unnamed)
        yield folder / f"chain{number + 1}.fastas", "".join(alignments)


def _report(
    samples: TreeSamples, clades: dict[tuple[str, ...], Support], options: _options.Tree, format: str
) -> dict[str, Json]:
    document = report_of_chains(samples, options) | {"tree": newick_beside(samples.tree, format).strip()}
    document["clades"] = [report_of_split(*both) for both in clades.items()]
    if options.out_alignment and (by_row := samples.alignment.residue_confidence):
        document["residue_confidence"] = dict(
            zip(samples.alignment.names, (row.astype(float).round(3) for row in by_row))
        )
    return document


def _describe(samples: TreeSamples, options: _options.Tree) -> None:
    describe_chains(samples)
    tree = samples.tree
    tips = len(tree.tips)
    # The root's two branches make one split between them.
    is_split = np.arange(len(tree.parents) - 1) >= tips
    is_split[np.flatnonzero(tree.parents == len(tree.parents) - 1).max()] = False
    if tips > 3:
        sure = (samples.support[:-1][is_split] >= _SURE).sum()
        log.info("splits with a support of %g or more: %d of %d", _SURE, sure, tips - 3)
    if options.out_alignment:
        describe_alignment(samples.alignment, samples.models[0].alphabet.name, left_its_band=False)
    for note in samples.notes:
        log.warning("%s, and give a `checkpoint` to go on from where a run ends", note)
