"""`jaxalign train`."""

from jaxalign import io, nn
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.cli import _options
from jaxalign.cli._files import Failures, check_files, write_outputs
from jaxalign.cli._parsing import vectors_named
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import PROTEIN
from jaxalign.nn._head_files import head_bytes
from jaxalign.nn._references import rows_with_matches


def run(options: _options.Train) -> int:
    if options.output is None:
        raise InputError("a head is a binary file, which cannot be printed; name its file with -o")
    check_files([options.output], [*options.references, options.embeddings])
    language_model, embeddings = vectors_named(options)
    embed = embeddings if language_model is None else language_model
    if embed is None:
        raise InputError("a head needs vectors to train on; give --language-model, --weights or --embeddings")

    def read(file: str) -> Alignment:
        reference = io.read_alignment(file, max_bytes=int(options.max_bytes), alphabet=PROTEIN)
        rows_with_matches(reference)
        return reference

    failures = Failures(options.references)
    references = [own for file in options.references if (own := failures.attempt(file, read))]
    head = nn.train(references, embed, held_out=options.held_out, passes=options.passes, seed=options.seed)
    write_outputs([(options.output, head_bytes(head))])
    log.info("of the matches in the held-out references, the head finds %.1f%%", 100 * head.held_out_score)
    return failures.status
