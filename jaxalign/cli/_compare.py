"""`jaxalign compare`."""

from typing import Annotated

import typer

from jaxalign._errors import InputError
from jaxalign.cli import _console
from jaxalign.cli import _options as o


def compare(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The true alignment.")],
    test: Annotated[str, typer.Argument(metavar="TEST", help="An alignment of the same sequences.")],
    output: o.Output = None,
    alphabet: o.Alphabet = None,
    max_bytes: o.MaxBytes = o.MAX_BYTES,
    quiet: o.Quiet = False,
) -> None:
    """Score an alignment against a reference, as JSON."""
    from jaxalign import io
    from jaxalign.cli._inputs import ALPHABETS
    from jaxalign.data import _scores
    from jaxalign.io._json import FORMAT, format_json
    from jaxalign.io._text import check_writable, label_of

    _console.be_quiet(quiet)
    check_writable([output] if output else [], [reference, test])
    both = [
        io.read_alignment(file, alphabet=ALPHABETS[alphabet], max_bytes=int(max_bytes)) for file in (reference, test)
    ]
    try:
        scores = _scores.compare(*both)
    except InputError as error:
        raise InputError(f"{label_of(reference)} and {label_of(test)}: {error}") from None
    _console.put(format_json({"format": FORMAT} | scores._asdict()), output)
