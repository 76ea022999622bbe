"""`jaxalign fit`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from jaxalign._errors import InputError
from jaxalign.cli import _console
from jaxalign.cli import _options as o


def _fit_on_tree(
    flags: Any,
    file: str,
    tree: str | None,
    branches: bool,
    targets: Sequence[Path | None],
    out_tree: Path | None,
    most: int,
) -> None:
    from jaxalign import io, msa
    from jaxalign.cli._inputs import describe
    from jaxalign.data._alphabet import guess_alphabet
    from jaxalign.io._fits import fit_document
    from jaxalign.io._json import format_json
    from jaxalign.io._text import label_of, naming

    alignment = io.read_alignment(file, alphabet=flags.alphabet, max_bytes=most)
    given = io.read_tree(tree, max_bytes=most) if tree else None
    letters = flags.alphabet or guess_alphabet(alignment.rows)
    with naming(file):
        if "t" in flags.values:
            raise InputError("the tree gives the times; leave out --set t")
        start, _, fixed, _ = flags.setting(letters, alignment.sequences)
        found = msa.fit(start, alignment, given, fit_branches=branches, fixed=fixed)
    for target in targets:
        _console.put(format_json(fit_document(found) | {"alphabet": letters.name, "files": [label_of(file)]}), target)
    if out_tree and found.tree:
        io.write_tree(out_tree, found.tree)
    describe(found, label_of(file))


def fit(
    files: o.Files,
    output: o.Output = None,
    aligned: Annotated[bool, o.flag("--aligned", help="Take each file's alignment as given.")] = False,
    separate_times: Annotated[bool, o.flag("--separate-times", help="Give each pair its own t.")] = False,
    tree: o.TreeFile = None,
    fit_branches: Annotated[bool, o.flag("--fit-branches", help="Fit the lengths of --tree too.")] = False,
    out_tree: o.OutTree = None,
    model: o.Model = None,
    chops: o.Chops = None,
    structure: o.Structure = None,
    substitution: o.Substitution = None,
    gamma_rates: o.Gamma = None,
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
    """Estimate one set of parameters from all the files' pairs, or under pip from an alignment; as JSON."""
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
    from jaxalign.models._processes import PIP

    _console.be_quiet(quiet)
    _runtime.start()
    flags = ModelFlags(locals() | ({"model": "pip"} if tree and not (model or params or structure or chops) else {}))
    check_writable(filter(None, (output, report, out_tree)), [*files, *flags.files, *filter(None, [tree])])
    if tree or fit_branches or out_tree or isinstance(flags.indel, PIP):
        if not (aligned and isinstance(flags.indel, PIP) and len(files) == 1):
            raise InputError("a tree is fitted under --model pip, to one file, with --aligned")
        _fit_on_tree(flags, files[0], tree, fit_branches, (output, *filter(None, [report])), out_tree, int(max_bytes))
        return 0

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
    _runtime.expect(sum(len(a) * len(b) for a, b in zip(x, y)), flags.indel, search)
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
