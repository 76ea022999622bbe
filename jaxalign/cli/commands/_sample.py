"""`jaxalign sample`."""

import functools
import itertools

from jaxalign import io
from jaxalign._runtime._messages import log
from jaxalign.cli import _options
from jaxalign.cli._chains import OUT_OF_TIME, report_of_methods
from jaxalign.cli._draws import earlier_draws, note_removal
from jaxalign.cli._files import check_files, formatted, made_folder, result_and_report, tree_output, write_outputs
from jaxalign.cli._parsing import model_choice, model_files, screen_options
from jaxalign.cli._summaries import describe_fit, describe_mixing
from jaxalign.io._text import label_of, naming
from jaxalign.io.stored._fits import fit_document
from jaxalign.io.stored._runs import load_run, save_run
from jaxalign.jobs._sample import SampleOptions, sample_as_chosen
from jaxalign.phylo._stopping import Schedule
from jaxalign.phylo._tree_runs import chains_for


def run(options: _options.Sample) -> int:
    choice = model_choice(options)
    records = io.read_sequences(options.file, alphabet=choice.alphabet, max_bytes=int(options.max_bytes))
    tree = io.read_tree(options.tree, max_bytes=int(options.max_bytes)) if options.tree else None
    folder = made_folder(options.out_dir)
    targets = [folder / f"{number}.{options.format}" for number in range(1, options.count + 1)]
    written = [*targets, options.out_tree, options.output, options.report, options.checkpoint]
    inputs = [options.file, options.tree, *model_files(options)]
    check_files(written, inputs)
    obsolete = earlier_draws(folder, written, inputs)
    resumed = load_run(options.checkpoint, "sample") if options.checkpoint and options.checkpoint.exists() else None
    save = functools.partial(save_run, options.checkpoint) if options.checkpoint else None
    chains = chains_for(options.chains, resumed)
    asked = SampleOptions(
        schedule=Schedule(
            count=options.count,
            chains=chains,
            thin=options.thin,
            burn_in=options.burn_in,
            max_seconds=options.max_seconds,
        ),
        screening=screen_options(options),
        equal_rates=options.equal_rates,
        seed=options.seed,
        max_residues=options.max_residues,
    )
    with naming(options.file):
        found, samples, findings = sample_as_chosen(choice, records, tree, asked, resumed, save)
    mixing = {"r_hat": samples.r_hat, "effective_size": samples.effective_size, "warnings": samples.notes}
    document = fit_document(found) | {"file": label_of(options.file), "count": len(samples)} | mixing
    document |= {"screening": findings.for_report()} | report_of_methods(options)
    outputs = result_and_report(document, options.output, options.report)
    if options.out_tree:
        outputs.append(tree_output(options.out_tree, samples.tree, options.format))
    draws = ((target, formatted(drawn, options.format, findings.turned)) for target, drawn in zip(targets, samples))
    write_outputs(itertools.chain(draws, outputs), obsolete)
    note_removal(obsolete)
    describe_fit(found, label_of(options.file))
    describe_mixing(samples)
    log.info("wrote %d alignments to %s", len(samples), folder)
    return OUT_OF_TIME * samples._is_out_of_time
