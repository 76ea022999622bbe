"""`jaxalign tree`."""

import dataclasses
import functools
import re

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log, progress
from jaxalign._runtime._parallel import parallel_map
from jaxalign.cli import _console, _options
from jaxalign.cli._chains import (
    OUT_OF_TIME,
    describe_chains,
    tree_options,
)
from jaxalign.cli._destinations import input_names
from jaxalign.cli._files import Inputs, check_files, made_folder, newick_beside, write_outputs
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.cli._summaries import describe_alignment
from jaxalign.cli.commands._tree_outputs import chain_files, outputs_of_family, outputs_of_genes, report_of_tree
from jaxalign.data._alphabet import DNA
from jaxalign.data._conversion import Data
from jaxalign.data._rooting import members_called
from jaxalign.estimation._choice import ModelChoice
from jaxalign.io._text import label_of, naming
from jaxalign.io.sequences._writers import format_of
from jaxalign.io.stored._json import format_json
from jaxalign.io.stored._runs import load_run, save_run
from jaxalign.jobs._family_model import alphabet_of
from jaxalign.jobs._tree import choices_for, joint_tree_as_chosen, screened_for_a_tree, tree_as_chosen
from jaxalign.msa.screen._screening import Screened
from jaxalign.phylo._draw_trees import TreeOptions
from jaxalign.phylo._splits import Support
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.phylo._tree_summary import TreeSummary
from jaxalign.phylo.joint._sampling import matched_genes
from jaxalign.phylo.joint._summary import JointSamples
from jaxalign.plot._page import is_page
from jaxalign.plot._style import check_format, render
from jaxalign.plot._supports import supports

_CHAIN_FILE = re.compile(r"chain\d+\.(log|trees|fastas)")
_SURE = 0.95


def run(options: _options.Tree) -> int:
    choice, files = model_choice(options), list(dict.fromkeys(options.files))
    if len(files) > 1 and options.out_alignment:
        raise InputError("each gene has an alignment of its own; give an `out_dir` in place of `out_alignment`")
    if options.plot and (len(files) > 1 or not is_page(options.plot)):
        check_format(options.plot)
    format = options.format or format_of(options.out_alignment)
    folder = made_folder(options.out_dir) if options.out_dir else None
    earlier = [path for path in folder.iterdir() if _CHAIN_FILE.fullmatch(path.name)] if folder else []
    of_genes = [folder / f"{name}.{format}" for name in input_names(files)] if folder and len(files) > 1 else []
    written = [options.output, options.out_alignment, options.report, options.plot, options.checkpoint]
    check_files([*written, *earlier, *of_genes], [*files, *model_files(options)])
    inputs = Inputs(choice.alphabet, int(options.max_bytes), are_aligned=options.aligned)
    asked = dataclasses.replace(tree_options(options, 1), max_residues=options.max_residues)
    read = {label_of(file): inputs[file] for file in files}
    genes = matched_genes(read, asked) if len(files) > 1 else {name: (data, asked) for name, data in read.items()}
    names = list(dict.fromkeys(name for data, _ in genes.values() for name in data.names))
    groups = [members_called([group], names, "clade") for group in options.clade or ()]
    checkpoint = options.checkpoint
    resumed = load_run(checkpoint, "tree") if checkpoint and checkpoint.exists() else None
    save = functools.partial(save_run, checkpoint) if checkpoint else None

    samples: TreeSummary
    if len(files) > 1:
        samples = joint = joint_tree_as_chosen(
            _screened_genes(choice, genes, options),
            asked,
            seed=options.seed,
            equal_rates=options.equal_rates,
            resumed=resumed,
            save=save,
        )
        outputs, details = outputs_of_genes(joint, of_genes, format)
    else:
        with naming(files[0]), _console.collected() as warnings:
            samples = family = tree_as_chosen(
                choice,
                inputs[files[0]],
                asked,
                seed=options.seed,
                equal_rates=options.equal_rates,
                resumed=resumed,
                save=save,
            )
        outputs, details = outputs_of_family(family, options, format, warnings)

    clades = {group: _support_of(group, samples) for group in groups}
    outputs.insert(0, (options.output or "-", newick_beside(samples.tree, format)))
    if options.report:
        outputs.append((options.report, format_json(report_of_tree(samples, clades, options, format) | details)))
    if options.plot and not is_page(options.plot):
        outputs.append((options.plot, render(supports(samples), options.plot.suffix)))
    if folder:
        outputs += chain_files(folder, samples, format)
    write_outputs(outputs, {*earlier} - {path for path, _ in outputs})
    _describe(samples, options)
    for group, support in clades.items():
        log.info("the group %s has a probability of %.3f +/- %.3f", listed(group), support.value, support.error)
    return OUT_OF_TIME * samples._is_out_of_time


def _screened_genes(
    choice: ModelChoice, genes: dict[str, tuple[Data, TreeOptions]], options: _options.Tree
) -> dict[str, tuple[ModelChoice, Screened]]:
    choices = choices_for(choice, {name: data for name, (data, _) in genes.items()})
    has_dna = any(alphabet_of(choice, data) == DNA for data, _ in genes.values())

    def screened(name: str) -> tuple[ModelChoice, Screened]:
        data, asked = genes[name]
        if has_dna and alphabet_of(choice, data) != DNA:  # The flags for genes are for the others.
            asked = dataclasses.replace(
                asked, screening=dataclasses.replace(asked.screening, coding=False, genetic_code=None)
            )
        with naming(name), _console.about(name):
            return screened_for_a_tree(choices[name], data, asked, equal_rates=options.equal_rates, is_alone=False)

    progress("screening the genes")
    return dict(zip(genes, parallel_map(screened, genes)))


def _support_of(group: tuple[str, ...], samples: TreeSummary) -> Support:
    """A member that the screening has left out has no tip, so the group is taken without it."""
    tips = samples.tree.tip_names
    if not 0 < len(kept := [name for name in group if name in tips]) < len(tips):
        return Support(np.nan, np.nan, np.full(len(samples._run.walkers), np.nan))
    if len(kept) < len(group):
        log.warning("%s has no tip, so the `clade` is taken without it", listed(sorted({*group} - {*kept})))
    return samples.support_of(kept)


def _describe(samples: TreeSummary, options: _options.Tree) -> None:
    describe_chains(samples)
    tree = samples.tree
    tips = len(tree.tips)
    # The root's two branches make one split between them.
    is_split = np.arange(len(tree.parents) - 1) >= tips
    is_split[np.flatnonzero(tree.parents == len(tree.parents) - 1).max()] = False
    if tips > 3:
        sure = (samples.support[:-1][is_split] >= _SURE).sum()
        log.info("splits with a support of %g or more: %d of %d", _SURE, sure, tips - 3)
    if isinstance(samples, TreeSamples) and options.out_alignment:
        family = samples._distinct.family
        letters = DNA if family.set_aside.frames else family.members.alphabet
        describe_alignment(samples.alignment, letters.name, left_its_band=False)
    if isinstance(samples, JointSamples):
        log.info("joined genes make nearly every support 1, true or not; the `report` counts the genes for and against")
        for note in samples.conflicts:
            log.warning("%s", note)
    for note in samples.notes:
        log.warning("%s, and give a `checkpoint` to go on from where a run ends", note)
