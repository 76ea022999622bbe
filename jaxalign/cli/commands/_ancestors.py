"""`jaxalign ancestors`."""

from jaxalign import io
from jaxalign._runtime._messages import log
from jaxalign.cli import _console, _options
from jaxalign.cli._chains import (
    OUT_OF_TIME,
    describe_chains,
    means_shown,
    report_of_chains,
    report_of_family,
    tree_options,
)
from jaxalign.cli._files import check_files, formatted, title_of, tree_output, write_outputs
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.io._outputs import Output
from jaxalign.io._text import naming
from jaxalign.io._tracks import format_states, format_supported_indels
from jaxalign.io.sequences._writers import format_of
from jaxalign.io.stored._json import format_json
from jaxalign.jobs._ancestors import ancestors_as_chosen
from jaxalign.models._description import Json
from jaxalign.phylo.ancestry._summary import SURE_LETTER
from jaxalign.plot._ancestor import ancestor
from jaxalign.plot._page import Heading, ancestors_page, is_page
from jaxalign.plot._style import check_format, render

_DRAWS = 120
_MOST_DESCRIBED = 5


def run(options: _options.Ancestors) -> int:
    choice = model_choice(options)
    if options.plot and not is_page(options.plot):
        check_format(options.plot)
    written = [options.output, options.out_tree, options.out_states, options.out_indels, options.report, options.plot]
    check_files(written, [options.file, options.tree, *model_files(options)])
    read = io.read_alignment if options.aligned else io.read_sequences
    data = read(options.file, alphabet=choice.alphabet, max_bytes=int(options.max_bytes))
    tree = io.read_tree(options.tree, max_bytes=int(options.max_bytes)) if options.tree else None
    with naming(options.file), _console.collected() as warnings:
        found, samples = ancestors_as_chosen(
            choice,
            data,
            tree,
            tree_options(options, _DRAWS),
            nodes=options.node or (),
            alternatives=options.alternatives,
            equal_rates=options.equal_rates,
            seed=options.seed,
            max_residues=options.max_residues,
        )

    format = options.format or format_of(options.output)
    shown = list(found.sequences)[:_MOST_DESCRIBED] if options.node else [found.tree.names[-1]]
    support = dict(zip(found.tree.names, samples.support.tolist()))
    summaries = {name: summary | {"support": support[name]} for name, summary in found.summaries.items()}
    outputs: list[Output] = [
        (options.output or "-", formatted(found.alignment, format, samples._distinct.family.findings.turned))
    ]
    if options.out_tree:
        outputs.append(tree_output(options.out_tree, found.tree, format))
    if options.out_states:
        outputs.append((options.out_states, format_states(found)))
    if options.out_indels:
        outputs.append((options.out_indels, format_supported_indels(found.indels)))
    if options.report:
        document = report_of_chains(samples, options) | report_of_family(options.file, samples)
        outputs.append((options.report, format_json(document | {"ancestors": summaries})))
    if options.plot and is_page(options.plot):
        notes = map(_console.with_flags, samples.notes)
        heading = Heading(title_of(options.file), means_shown(samples), [*warnings, *notes])
        outputs.append((options.plot, ancestors_page(found, heading, None if samples._holds_tree else samples.support)))
    elif options.plot:
        outputs.append((options.plot, render(ancestor(found, shown[0]), options.plot.suffix)))
    write_outputs(outputs)

    describe_chains(samples)
    for name in shown:
        _describe(name + ", the root" * (name == found.tree.names[-1]), summaries[name], samples._holds_tree)
    if not options.tree and not options.outgroup:
        log.info("the root is at the tree's midpoint, and the oldest ancestors depend on that; give an `outgroup`")
    for note in samples.notes:
        log.warning("%s", note)
    return OUT_OF_TIME * samples._is_out_of_time


def _describe(name: str, summary: dict[str, Json], holds_tree: bool) -> None:
    log.info(
        "%s: %d residues (95%% interval %d to %d), with a mean probability of %.2f; %d are below %g%s",
        name,
        summary["length"],
        *summary["length_interval"],
        summary["mean_probability"],
        summary["doubtful_sites"],
        SURE_LETTER,
        "" if holds_tree else f"; its clade has a support of {summary['support']:.2f}",
    )
