"""`jaxalign distances`."""

import numpy as np

from jaxalign import io, msa
from jaxalign._runtime._errors import InputError
from jaxalign.cli import _console, _options, _startup
from jaxalign.cli._files import check_files, tree_output, write_outputs
from jaxalign.cli._parsing import model_choice, model_files, pair_options, screen_options
from jaxalign.cli._summaries import describe_fit
from jaxalign.io._outputs import Output
from jaxalign.io._text import label_of
from jaxalign.io.sequences._writers import format_distances
from jaxalign.io.stored._fits import fit_document
from jaxalign.io.stored._json import format_json
from jaxalign.jobs._distances import fit_distances


def run(options: _options.Distances) -> int:
    distributed = _startup.join(options)
    with _startup.failing_together():
        choice = model_choice(options)
        check_files([options.output, options.out_tree, options.report], [options.file, *model_files(options)])
        records = io.read_sequences(options.file, alphabet=choice.alphabet, max_bytes=int(options.max_bytes))
        label = label_of(options.file)
        pairs = len(records.names) * (len(records.names) - 1) // 2
        if not 1 <= pairs <= options.max_pairs:
            cause = f"its {pairs:,} pairs are over the limit; raise --max-pairs" if pairs else "add a second sequence"
            raise InputError(f"{label}: {cause}")

    with _console.about(label):
        found = fit_distances(
            choice,
            records,
            pair_options(options),
            screen_options(options),
            equal_rates=options.equal_rates,
            distributed=distributed,
        )
    describe_fit(found.fit, f"{label}: {records.alphabet.name}, from {np.size(found.fit.t)} of {pairs} pairs")
    if not _startup.is_first():
        return 0
    outputs: list[Output] = [(options.output or "-", format_distances(records.names, found.matrix))]
    if options.out_tree:
        matrix, names = found.matrix[np.ix_(found.members, found.members)], [records.names[k] for k in found.members]
        outputs.append(tree_output(options.out_tree, msa.neighbour_joining(matrix, names)))
    if options.report:
        details = {
            "alphabet": records.alphabet.name,
            "names": records.names,
            "distances": found.matrix,
            "bridged": found.bridged,
            "uninformative": found.uninformative,
            "screening": found.findings.for_report(),
        }
        outputs.append((options.report, format_json(fit_document(found.fit) | details)))
    write_outputs(outputs)
    return 0
