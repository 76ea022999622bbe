"""`jaxalign align`."""

from pathlib import Path
from typing import Annotated, Literal

from jaxalign._errors import InputError
from jaxalign.cli import _console
from jaxalign.cli import _options as o

Decodings = Literal["mea", "viterbi"]
Formats = Literal["fasta", "maf", "paf"]


def align(
    files: o.Files,
    output: o.Output = None,
    out_dir: Annotated[
        Path | None, o.flag("--out-dir", metavar="DIR", help="Write each input's alignment here, under its name.")
    ] = None,
    format: Annotated[
        Formats | None, o.flag("--format", help="[default: by the extension of -o, or else fasta]")
    ] = None,
    model: o.Model = None,
    chops: o.Chops = None,
    substitution: o.Substitution = None,
    gamma: o.Gamma = None,
    ends: o.Ends = None,
    alphabet: o.Alphabet = None,
    conditional: o.Conditional = False,
    assignments: o.Set = None,
    free: o.Free = None,
    params: o.Params = None,
    search: o.Search = "gradient",
    priors: Annotated[bool, o.flag("--priors/--no-priors", help="Steady the fit with weak priors.")] = True,
    decode: Annotated[Decodings, o.flag("--decode", help="Best expected accuracy, or the likeliest path.")] = "mea",
    gap_weight: Annotated[
        float, o.flag("--gap-weight", metavar="W", min=0, help="What mea earns for a right gap; a match earns 1.")
    ] = 0.5,
    seed: o.Seed = 0,
    report: o.Report = None,
    plot: o.Plot = None,
    band: o.Band = "auto",
    max_cells: o.MaxCells = o.MAX_CELLS,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
) -> int:
    """Fit a model to two sequences, then align them."""
    _console.be_quiet(quiet)
    if output and out_dir:
        raise InputError("give either -o or --out-dir, not both")
    if len(files) > 1 and (plot or not out_dir):
        raise InputError("--plot takes one input at a time" if plot else "several inputs need --out-dir")

    from jaxalign.cli import _aligning, _runtime
    from jaxalign.cli._inputs import parse_band
    from jaxalign.cli._setting import ModelFlags
    from jaxalign.io._writers import format_of

    _runtime.start()
    flags = ModelFlags(locals())
    job = _aligning.Job(
        flags,
        conditional,
        search,
        priors,
        decode,
        gap_weight,
        seed,
        parse_band(band),
        max_cells,
        int(max_bytes),
        format or format_of(output),
    )
    return job.run(files, output, out_dir, report, plot)
