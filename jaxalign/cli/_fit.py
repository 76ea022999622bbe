"""`jaxalign fit`."""

import math
from typing import Annotated

from jaxalign._errors import InputError
from jaxalign.cli import _console
from jaxalign.cli import _options as o


def fit(
    files: o.Files,
    output: o.Output = None,
    aligned: Annotated[bool, o.flag("--aligned", help="Take each file's alignment as given.")] = False,
    separate_times: Annotated[bool, o.flag("--separate-times", help="Give each pair its own t.")] = False,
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
    batch_size: Annotated[
        int | None, o.flag("--batch-size", metavar="N", min=1, help="Approach the top on minibatches of N pairs.")
    ] = None,
    seed: o.Seed = 0,
    report: o.Report = None,
    band: o.Band = "auto",
    max_cells: o.MaxCells = o.MAX_CELLS,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
) -> int:
    """Estimate one set of parameters from all the files' pairs, as JSON."""
    import numpy as np

    from jaxalign import io
    from jaxalign.cli import _runtime
    from jaxalign.cli._inputs import attempt, banding_for, check_pair, common_alphabet, describe, parse_band
    from jaxalign.cli._setting import ModelFlags
    from jaxalign.data._alignment import Alignment
    from jaxalign.data._sequences import encode
    from jaxalign.fit import maximize
    from jaxalign.io._fits import fit_document
    from jaxalign.io._json import format_json
    from jaxalign.io._text import check_writable, label_of

    _console.be_quiet(quiet)
    _runtime.start()
    flags = ModelFlags(locals())
    check_writable([path for path in (output, report) if path], [*files, *flags.files])

    def read(file: str) -> io.Records | Alignment:
        pair = (io.read_alignment if aligned else io.read_sequences)(
            file, alphabet=flags.alphabet, max_bytes=int(max_bytes)
        )
        check_pair(pair.sequences)
        return pair

    read_files = [(label_of(file), pair) for file in files if (pair := attempt(file, read))]
    if not read_files:
        return 2
    names, pairs = zip(*read_files)
    letters = flags.alphabet or common_alphabet(names, [pair.sequences for pair in pairs])
    x, y = zip(*(pair.sequences for pair in pairs))
    start, t, fixed, tied = flags.setting(letters, x + y, len(pairs))
    if separate_times and "t" in fixed:
        raise InputError("t is held, so --separate-times cannot fit it; for known times use --set t=T1,T2,...")
    largest = max(((len(a), len(b)) for a, b in zip(x, y)), key=math.prod)
    banding = not aligned and banding_for(parse_band(band), *largest, max_cells)
    _runtime.expect(sum(len(a) * len(b) for a, b in zip(x, y)))
    found = maximize(
        *(start, encode(x, letters), encode(y, letters), np.full(len(pairs), t) if separate_times else t),
        alignment=pairs if aligned else None,
        band=banding,
        max_cells=max_cells,
        conditional=conditional,
        fixed=fixed,
        tied=tied,
        search=search,
        batch_size=batch_size,
        seed=seed,
    )
    text = format_json(fit_document(found) | {"alphabet": letters.name, "files": names})
    _console.put(text, output)
    if report:
        _console.put(text, report)
    describe(found, f"{len(pairs)} {letters.name} pair{'s' * (len(pairs) > 1)}")
    return 0 if len(pairs) == len(files) else 2
