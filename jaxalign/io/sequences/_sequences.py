"""Reading sequences and alignments, with the same checks for every format."""

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment, symbols_in, without_empty_columns
from jaxalign.data._alphabet import Alphabet, guess_alphabet, without_gaps
from jaxalign.data._conversion import Records
from jaxalign.data._sequences import check_letters
from jaxalign.io._text import DEFAULT_MAX_BYTES, FilePath, label_of, naming, read_text
from jaxalign.io.sequences._flat_files import with_insertions_padded
from jaxalign.io.sequences._formats import parse_entries, without_last_tree

_NAMES_SHOWN = 3


def _check_unique(names: tuple[str, ...]) -> None:
    numbers: dict[str, int] = {}
    for number, name in enumerate(names, 1):
        if numbers.setdefault(name, number) != number:
            raise InputError(f"records {numbers[name]} and {number} have the duplicate name {name!r}; rename one")


def read_rows(
    source: FilePath, alphabet: Alphabet | None, max_bytes: int, unique: bool = True
) -> tuple[Records, tuple[str, ...]]:
    """The records, and their rows with the gaps still in."""
    text = read_text(source, max_bytes=max_bytes)
    characters = "".join(alphabet._codes) if alphabet else ""
    without_tree = text if "(" in characters else without_last_tree(text)
    with naming(source):
        if not (entries := parse_entries(without_tree, alphabet)):
            raise InputError("it holds no sequences; check the step that wrote it")
        if without_tree != text:
            log.info("%s: skipped the tree below the sequences", label_of(source))
        names, rows = zip(*entries)
        if not all(names):
            raise InputError(f"record {names.index('') + 1} has no name; give it one")
        if (marks := sum(row.count("!") for row in rows)) and "!" not in characters:
            log.info("%s: read %s, as MACSE writes them, as gaps", label_of(source), _counted(marks, "frameshift mark"))
            rows = tuple(row.replace("!", "-") for row in rows)
        _check_unique(names if unique else ())
        sequences = tuple(map(without_gaps, rows))
        alphabet = alphabet or guess_alphabet(sequences)
        for name, sequence in zip(names, sequences):
            check_letters(sequence, alphabet, f"record {name!r}")
    if empty := [repr(name) for name, sequence in zip(names, sequences) if not sequence]:
        more = f" and {len(empty) - _NAMES_SHOWN} more" if len(empty) > _NAMES_SHOWN else ""
        log.warning("%s: empty sequence for %s%s", label_of(source), ", ".join(empty[:_NAMES_SHOWN]), more)
    return Records(names, sequences, alphabet), rows


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def read_sequences(
    source: FilePath, *, alphabet: Alphabet | None = None, max_bytes: int = DEFAULT_MAX_BYTES
) -> Records:
    """Read sequences in any common format, compressed or not. The content tells the format. Gaps are removed.

    Args:
        source: a path, or "-" for standard input.
        alphabet: by default it is guessed from the whole file.
        max_bytes: the most that it may hold, once decompressed.

    Returns:
        `Records`.

    Raises:
        InputError: if the file cannot be used. Its one line names the cause and the remedy.
    """
    records, rows = read_rows(source, alphabet, max_bytes)
    if gaps := sum(map(len, rows)) - sum(map(len, records.sequences)):
        log.info("%s: removed %s", label_of(source), _counted(gaps, "gap"))
    return records


def read_alignment(
    source: FilePath, *, alphabet: Alphabet | None = None, max_bytes: int = DEFAULT_MAX_BYTES
) -> Alignment:
    """As `read_sequences`, but the rows keep their gaps and must be of one length. All-gap columns are dropped.

    Args:
        source: a path, or "-" for standard input.
        alphabet: by default it is guessed from the whole file.
        max_bytes: the most that it may hold, once decompressed.

    Returns:
        An `Alignment`.

    Raises:
        InputError: if the file cannot be used. Its one line names the cause and the remedy.
    """
    records, rows = read_rows(source, alphabet, max_bytes)
    with naming(source):
        whole = Alignment(rows if records.alphabet._is_case_sensitive else with_insertions_padded(rows), records.names)
        if records.alphabet._width > 1:
            symbols_in(whole, records.alphabet)  # which refuses gaps inside a letter
    alignment = without_empty_columns(whole)
    if dropped := whole.num_columns - alignment.num_columns:
        log.info("%s: dropped %s", label_of(source), _counted(dropped, "all-gap column"))
    return alignment
