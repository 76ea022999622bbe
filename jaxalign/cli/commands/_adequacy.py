"""`jaxalign adequacy`."""

import numpy as np

from jaxalign import fit, io, plot
from jaxalign._runtime._messages import log, tally
from jaxalign._runtime._parallel import parallel_map
from jaxalign.cli import _options
from jaxalign.cli._files import Failures, check_files, check_pair, result_and_report, write_outputs
from jaxalign.cli._parsing import model_choice, model_files, pair_options
from jaxalign.fit._adequacy import uniformity
from jaxalign.io._text import label_of
from jaxalign.io.stored._fits import fit_document
from jaxalign.io.stored._json import FORMAT
from jaxalign.jobs._adequacy import fit_and_test
from jaxalign.models._description import Json
from jaxalign.plot._style import check_format, render


def run(options: _options.Adequacy) -> int:
    choice = model_choice(options)
    fitting = pair_options(options)
    files = options.files
    check_files([options.output, options.report, options.plot], [*files, *model_files(options)])
    if options.plot:
        check_format(options.plot)

    def test(file: str) -> tuple[fit.Adequacy, dict[str, Json]]:
        tally("testing", files.index(file), len(files))
        pair = io.read_alignment(file, alphabet=choice.alphabet, max_bytes=int(options.max_bytes))
        check_pair(pair.sequences)
        found, result = fit_and_test(choice, pair, fitting, aligned=options.aligned, simulations=options.simulations)
        entry = {"file": label_of(file), "observed": result.observed._asdict(), "p_values": result.p_values._asdict()}
        return result, entry | {key: fit_document(found)[key] for key in ("estimates", "log_likelihood", "converged")}

    failures = Failures(files)
    done = [both for both in parallel_map(lambda file: failures.attempt(file, test), files) if both]
    if not done:
        failures.write_alone(options.report)
        return 2
    results, entries = zip(*done)
    columns = dict(zip(fit.PairStatistics._fields, np.array([result.p_values for result in results]).T))
    tests = {name: uniformity(column) for name, column in columns.items()}
    document = {"format": FORMAT, "estimates": {}, "converged": all(entry["converged"] for entry in entries)}
    document |= entries[0] if len(files) == 1 else {}
    document |= {
        "uniformity": {name: found._asdict() for name, found in tests.items()},
        "histograms": {name: np.histogram(column, 20, (0, 1))[0] for name, column in columns.items()},
        "files": entries,
    }
    outputs = result_and_report(document | failures.for_report(), options.output, options.report)
    if options.plot:
        figure = plot.p_values(results) if len(results) > 1 else plot.statistics(results[0])
        outputs.append((options.plot, render(figure, options.plot.suffix)))
    write_outputs(outputs)
    log.info("two-sided P values over all files: %s", ", ".join(f"{n} {u.p_value:.2g}" for n, u in tests.items()))
    return failures.status
