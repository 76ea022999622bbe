"""`jaxalign distances`."""

from typing import Annotated, Any

import typer

from jaxalign._errors import InputError
from jaxalign._messages import log
from jaxalign.cli import _console
from jaxalign.cli import _options as o


@o.sharing(o.MODEL | o.FITTING | o.CLUSTER)
def distances(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A sequence file; - is stdin.")],
    output: o.Output = None,
    out_tree: o.OutTree = None,
    seed: o.Seed = 0,
    report: o.Report = None,
    max_pairs: Annotated[
        float, o.flag("--max-pairs", metavar="N", min=0, help="The most pairs to compare.", show_default="1e6")
    ] = 1e6,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
    **shared: Any,
) -> None:
    """Estimate the time between all pairs, as a PHYLIP matrix."""
    from jaxalign import fit, io
    from jaxalign.cli import _runtime
    from jaxalign.cli._inputs import banding_for, describe, parse_band
    from jaxalign.cli._setting import ModelFlags
    from jaxalign.data._sequences import encode
    from jaxalign.fit._distances import fit_to_sample
    from jaxalign.fit._space import LIMITS
    from jaxalign.io._fits import fit_document
    from jaxalign.io._json import format_json
    from jaxalign.io._newick import format_tree
    from jaxalign.io._text import check_writable, label_of
    from jaxalign.io._writers import format_distances
    from jaxalign.msa._joining import neighbour_joining

    _console.be_quiet(quiet)
    _runtime.start()
    distributed = _runtime.join(shared)
    flags = ModelFlags(shared)
    check_writable([path for path in (output, out_tree, report) if path], [file, *flags.files])
    names, texts, letters = io.read_sequences(file, alphabet=flags.alphabet, max_bytes=int(max_bytes))
    if not 1 <= (pairs := len(names) * (len(names) - 1) // 2) <= max_pairs:
        cause = f"its {pairs:,} pairs are over the limit; raise --max-pairs" if pairs else "add a second sequence"
        raise InputError(f"{label_of(file)}: {cause}")
    if "t" in flags.values:
        raise InputError("t is what this command estimates, so it cannot be --set")
    longest = sorted(map(len, texts))[-2:]
    options = {name: shared[name] for name in ("conditional", "max_cells")}
    options["band"] = banding_for(parse_band(shared["band"]), longest[0], longest[1], shared["max_cells"])

    start, t, fixed, tied = flags.setting(letters, texts)
    sequences, fixed = encode(texts, letters), [name for name in fixed if name != "t"]
    found = fit_to_sample(start, sequences, t, fixed=fixed, tied=tied, seed=seed, **options)
    describe(found, f"{label_of(file)}: {letters.name}, from {len(found.t)} of {pairs} pairs")
    matrix = fit.distances(found.model, sequences, t, distributed=distributed, **options)
    if not _runtime.is_first():
        return
    if saturated := int((matrix > LIMITS["t"][1] / 5).sum()) // 2:
        log.warning("%s: %d pairs look unrelated, and their distances mean little", label_of(file), saturated)
    _console.put(format_distances(names, matrix), output)
    if out_tree:
        _console.put(format_tree(neighbour_joining(matrix, names)), out_tree)
    if report:
        details = {"alphabet": letters.name, "names": names, "distances": matrix}
        _console.put(format_json(fit_document(found) | details), report)
