"""`jaxalign sample`."""

import functools

from jaxalign import io
from jaxalign._runtime._messages import log
from jaxalign.cli import _commands, _console
from jaxalign.cli._files import check_files, made_folder, write_tree
from jaxalign.cli._parsing import model_choice, model_files
from jaxalign.cli._summaries import describe_fit, describe_mixing
from jaxalign.io._fits import fit_document
from jaxalign.io._json import format_json
from jaxalign.io._runs import load_run, save_run
from jaxalign.io._text import label_of, naming
from jaxalign.jobs._on_tree import sample_as_chosen
from jaxalign.phylo._sampling import Schedule


def run(options: _commands.Sample) -> int:
    choice = model_choice(options)
    records = io.read_sequences(options.file, alphabet=choice.alphabet, max_bytes=int(options.max_bytes))
    tree = io.read_tree(options.tree, max_bytes=int(options.max_bytes)) if options.tree else None
    folder = made_folder(options.out_dir)
    targets = [folder / f"{number}.{options.format}" for number in range(1, options.count + 1)]
    check_files(
        [*targets, options.out_tree, options.output, options.report, options.checkpoint],
        [options.file, options.tree, *model_files(options)],
    )
    resumed = load_run(options.checkpoint) if options.checkpoint and options.checkpoint.exists() else None
    with naming(options.file):
        found, samples = sample_as_chosen(
            choice,
            records,
            tree,
            Schedule(count=options.count, chains=options.chains, thin=options.thin, burn_in=options.burn_in),
            seed=options.seed,
            max_residues=options.max_residues,
            resumed=resumed,
            save=functools.partial(save_run, options.checkpoint) if options.checkpoint else None,
        )
    for target, alignment in zip(targets, samples):
        io.write_alignment(target, alignment, options.format)
    if options.out_tree:
        write_tree(options.out_tree, samples.tree, options.format)
    mixing = {"r_hat": samples.r_hat, "effective_size": samples.effective_size, "warnings": samples.notes}
    text = format_json(fit_document(found) | {"file": label_of(options.file), "count": len(samples)} | mixing)
    for path in (options.output, *filter(None, [options.report])):
        _console.put(text, path)
    describe_fit(found, label_of(options.file))
    describe_mixing(samples)
    log.info("wrote %d alignments to %s", len(samples), folder)
    return 0
