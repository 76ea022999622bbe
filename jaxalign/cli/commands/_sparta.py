"""`jaxalign sparta`."""

from jaxalign import fit, io, plot
from jaxalign._runtime._errors import InputError
from jaxalign.cli import _options
from jaxalign.cli._files import check_files, result_and_report, write_outputs
from jaxalign.cli._parsing import ALPHABETS, parse_assignments
from jaxalign.cli._summaries import describe_fit
from jaxalign.estimation.sparta._sparta import MAX_LENGTH
from jaxalign.io._text import label_of
from jaxalign.io.stored._fits import fit_document
from jaxalign.plot._style import check_format, render


def run(options: _options.Sparta) -> int:
    check_files([options.output, options.report, options.plot], [options.file, options.tree])
    if options.plot:
        check_format(options.plot)
    values = parse_assignments(options.assignments)
    if any(len(numbers) != 1 or not abs(numbers[0]) < 1e9 for numbers in values.values()):
        raise InputError("here --set takes one number for each name")
    fixed = {name: numbers.item() for name, numbers in values.items()}
    alignment = io.read_alignment(options.file, alphabet=ALPHABETS[options.alphabet], max_bytes=int(options.max_bytes))
    tree = io.read_tree(options.tree, max_bytes=int(options.max_bytes))
    try:
        found = fit.sparta(
            alignment,
            tree,
            search=options.search,
            simulations=options.simulations,
            lengths=options.lengths,
            separate_rates=options.separate_rates,
            max_length=int(fixed.pop("max_length", MAX_LENGTH)),
            fixed=fixed,
            seed=options.seed,
        )
    except InputError as error:
        raise InputError(f"{label_of(options.file)} and {label_of(options.tree)}: {error}") from None
    outputs = result_and_report(fit_document(found), options.output, options.report)
    if options.plot:
        outputs.append((options.plot, render(plot.statistics(found), options.plot.suffix)))
    write_outputs(outputs)
    describe_fit(found, label_of(options.file))
    return 0
