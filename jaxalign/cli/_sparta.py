"""`jaxalign sparta`."""

from typing import Annotated, Literal

import typer

from jaxalign._errors import InputError
from jaxalign.cli import _console
from jaxalign.cli import _options as o

Searches = Literal["golden", "abc"]
Laws = Literal["zipf", "geometric", "choose"]


def sparta(
    file: Annotated[str, typer.Argument(metavar="MSA", help="A multiple alignment; - is stdin.")],
    tree: Annotated[str, o.flag("--tree", metavar="FILE", help="Its tree, with branch lengths.")],
    output: o.Output = None,
    search: Annotated[Searches, o.flag("--search", help="The paper's golden sections, or a posterior.")] = "golden",
    simulations: Annotated[
        int | None, o.flag("--simulations", metavar="N", max=10**7, help="[default: 100 a point, or 15000 for abc]")
    ] = None,
    lengths: Annotated[Laws, o.flag("--lengths", help="For abc: the law of indel lengths.")] = "zipf",
    separate_rates: Annotated[bool, o.flag("--separate-rates", help="For abc: fit ins_rate and del_rate.")] = False,
    alphabet: o.Alphabet = None,
    assignments: o.Set = None,
    seed: o.Seed = 0,
    report: o.Report = None,
    plot: o.Plot = None,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
) -> None:
    """Estimate indel parameters from a multiple alignment, as JSON."""
    from jaxalign import fit, io
    from jaxalign.cli import _runtime
    from jaxalign.cli._inputs import ALPHABETS, describe
    from jaxalign.cli._setting import parse_assignments
    from jaxalign.io._fits import fit_document
    from jaxalign.io._json import format_json
    from jaxalign.io._text import check_writable, label_of, write_bytes
    from jaxalign.plot import statistics
    from jaxalign.plot._style import check_format, render

    _console.be_quiet(quiet)
    _runtime.start()
    check_writable([path for path in (output, report, plot) if path], [file, tree])
    if plot:
        check_format(plot)
    values = parse_assignments(assignments)
    if any(len(numbers) != 1 or not abs(numbers[0]) < 1e9 for numbers in values.values()):
        raise InputError("here --set takes one number for each name")
    fixed = {name: numbers.item() for name, numbers in values.items()}
    alignment = io.read_alignment(file, alphabet=ALPHABETS[alphabet], max_bytes=int(max_bytes))
    given = io.read_tree(tree, max_bytes=int(max_bytes))
    try:
        found = fit.sparta(
            *(alignment, given),
            search=search,
            simulations=simulations,
            lengths=lengths,
            separate_rates=separate_rates,
            max_length=int(fixed.pop("max_length", 50)),
            fixed=fixed,
            seed=seed,
        )
    except InputError as error:
        raise InputError(f"{label_of(file)} and {label_of(tree)}: {error}") from None
    if plot:
        write_bytes(plot, render(statistics(found), plot.suffix))
    for target in (output, *filter(None, [report])):
        _console.put(format_json(fit_document(found)), target)
    describe(found, label_of(file))
