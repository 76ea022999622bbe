"""`jaxalign compare`."""

from jaxalign import io
from jaxalign._runtime._errors import InputError
from jaxalign.cli import _options
from jaxalign.cli._files import check_files, write_outputs
from jaxalign.cli._parsing import ALPHABETS
from jaxalign.data._scores import compare
from jaxalign.io._text import label_of
from jaxalign.io.stored._json import FORMAT, format_json


def run(options: _options.Compare) -> int:
    files = (options.reference, options.test)
    check_files([options.output], files)
    alphabet = ALPHABETS[options.alphabet]
    reference, test = (io.read_alignment(file, alphabet=alphabet, max_bytes=int(options.max_bytes)) for file in files)
    try:
        scores = compare(reference, test, core=options.core)
    except InputError as error:
        raise InputError(f"{' and '.join(map(label_of, files))}: {error}") from None
    shown = {"sp": scores.recall, "tc": scores.column_score} if options.core else {}
    write_outputs([(options.output or "-", format_json({"format": FORMAT} | shown | scores._asdict()))])
    return 0
