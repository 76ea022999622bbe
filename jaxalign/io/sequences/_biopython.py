"""The formats that Biopython parses. It is imported on first use, so that FASTA does not wait for it."""

import contextlib
import io
import re
import textwrap
import warnings
from collections.abc import Iterator

from jaxalign._runtime._errors import InputError
from jaxalign.io.sequences._fasta import Entry


@contextlib.contextmanager
def _parsing(format: str) -> Iterator[None]:
    from Bio import BiopythonWarning

    try:
        with warnings.catch_warnings():
            # It warns where it has guessed, as at the end of a truncated file.
            warnings.simplefilter("error", BiopythonWarning)
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Its parsers fail in many ways, bare assertions and index errors among them.
        explained = str(error).strip() and not isinstance(error, LookupError)
        cause = textwrap.shorten(str(error), 160) if explained else "it is cut short, or its rows do not line up"
        raise InputError(f"this is not valid {format} ({cause}); correct it, or save it as FASTA") from None


def _alignment(text: str, format: str) -> list[Entry]:
    from Bio import AlignIO

    with _parsing(format):
        alignments = list(AlignIO.parse(io.StringIO(text), format.lower()))
        if len(alignments) > 1:
            raise InputError(f"it holds {len(alignments)} alignments; put each in a file of its own")
        return [(record.id, str(record.seq)) for alignment in alignments for record in alignment]


def _records(text: str, format: str) -> list[Entry]:
    from Bio import SeqIO

    with _parsing(format):
        return [(record.id, str(record.seq)) for record in SeqIO.parse(io.StringIO(text), format.lower())]


def parse_clustal(text: str) -> list[Entry]:
    # Biopython knows few programs' first lines, and fails on conservation lines that an editor has trimmed.
    body = re.sub(r"(?m)^[ \t*:.]+$", "", text.partition("\n")[2])
    # It never returns from a first line with nothing below it.
    return _alignment(f"CLUSTAL\n\n{body}\n", "Clustal") if body.strip() else []


def parse_pir(text: str) -> list[Entry]:
    entries = _records(text, "PIR")
    if len(entries) != text.count("\n>") + 1:
        raise InputError("the last PIR record is cut short; copy the file again")
    return entries


def parse_emboss(text: str) -> list[Entry]:
    return _alignment(text, "EMBOSS")


def parse_fastq(text: str) -> list[Entry]:
    from Bio.SeqIO.QualityIO import FastqGeneralIterator

    with _parsing("FASTQ"):
        return [(name, letters) for name, letters, _ in FastqGeneralIterator(io.StringIO(text.strip() + "\n"))]
