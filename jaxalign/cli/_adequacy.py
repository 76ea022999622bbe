"""`jaxalign adequacy`."""

from typing import Annotated, Any

from jaxalign._messages import log, tally
from jaxalign.cli import _console
from jaxalign.cli import _options as o


@o.sharing(o.MODEL | o.FITTING)
def adequacy(
    files: o.Files,
    output: o.Output = None,
    simulations: Annotated[int, o.flag("--simulations", metavar="N", min=1, max=10**6, help="For each pair.")] = 100,
    aligned: Annotated[bool, o.flag("--aligned", help="Fit to the given alignment, not over all.")] = False,
    chops: o.Chops = None,
    search: o.Search = "gradient",
    seed: o.Seed = 0,
    report: o.Report = None,
    plot: o.Plot = None,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
    **shared: Any,
) -> int:
    """Test whether a model fits aligned pairs; P values as JSON."""
    import numpy as np
    from scipy import stats

    from jaxalign import fit, io
    from jaxalign._parallel import parallel_map
    from jaxalign.cli import _runtime
    from jaxalign.cli._inputs import attempt, banding_for, check_pair, parse_band
    from jaxalign.cli._setting import ModelFlags
    from jaxalign.data._alphabet import guess_alphabet
    from jaxalign.data._sequences import encode
    from jaxalign.io._fits import fit_document
    from jaxalign.io._json import FORMAT, format_json
    from jaxalign.io._text import check_writable, label_of, write_bytes
    from jaxalign.plot import p_values, statistics
    from jaxalign.plot._style import check_format, render

    _console.be_quiet(quiet)
    _runtime.start()
    flags = ModelFlags(locals() | shared)
    check_writable([path for path in (output, report, plot) if path], [*files, *flags.files])
    if plot:
        check_format(plot)

    def test(file: str) -> tuple[fit.Adequacy, dict[str, Any]]:
        tally("testing", files.index(file), len(files))
        pair = io.read_alignment(file, alphabet=flags.alphabet, max_bytes=int(max_bytes))
        check_pair(pair.sequences)
        letters, (x, y) = flags.alphabet or guess_alphabet(pair.sequences), pair.sequences
        start, t, fixed, tied = flags.setting(letters, (x, y))
        found = fit.maximize(
            *(start, encode(x, letters), encode(y, letters), t),
            alignment=pair if aligned else None,
            band=not aligned and banding_for(parse_band(shared["band"]), len(x), len(y), shared["max_cells"]),
            max_cells=shared["max_cells"],
            conditional=shared["conditional"],
            fixed=fixed,
            tied=tied,
            search=search,
            tolerance=1e-3,
        )
        result = fit.adequacy(found.model, pair, found.t, simulations=simulations, seed=seed)
        entry = {"file": label_of(file), "observed": result.observed._asdict(), "p_values": result.p_values._asdict()}
        return result, entry | {key: fit_document(found)[key] for key in ("estimates", "log_likelihood", "converged")}

    if not (done := [both for both in parallel_map(lambda file: attempt(file, test), files) if both]):
        return 2
    results, entries = zip(*done)
    columns = dict(zip(fit.PairStatistics._fields, np.array([result.p_values for result in results]).T))
    uniformity = {name: stats.kstest(column, "uniform") for name, column in columns.items()}
    document = {"format": FORMAT, "estimates": {}, "converged": all(entry["converged"] for entry in entries)}
    document |= entries[0] if len(files) == 1 else {}
    document |= {
        "uniformity": {name: {"distance": u.statistic, "p_value": u.pvalue} for name, u in uniformity.items()},
        "histograms": {name: np.histogram(column, 20, (0, 1))[0] for name, column in columns.items()},
        "files": entries,
    }
    if plot:
        write_bytes(plot, render(p_values(results) if len(results) > 1 else statistics(results[0]), plot.suffix))
    for target in (output, *filter(None, [report])):
        _console.put(format_json(document), target)
    log.info("two-sided P values over all files: %s", ", ".join(f"{n} {u.pvalue:.2g}" for n, u in uniformity.items()))
    return 0 if len(done) == len(files) else 2
