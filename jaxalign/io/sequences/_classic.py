"""Clustal, PHYLIP, Stockholm and NEXUS as they are written. Biopython's writers would cut names short."""

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import FOREIGN, PROTEIN, Alphabet, guess_alphabet
from jaxalign.io._names import comment_with_whole_names, nexus_names, plain_names, row_names

_BLOCK = 60


def standard_alphabet(alignment: Alignment, format: str) -> Alphabet:
    """For a format that depends on what the letters mean."""
    alphabet = guess_alphabet(alignment.rows)
    if any((alphabet._symbols_in(sequence) == FOREIGN).any() for sequence in alignment.sequences):
        raise InputError(f"{format} is written for DNA and proteins alone; choose another format")
    return alphabet


def _refuse_letters(alignment: Alignment, letters: str, cause: str, remedy: str) -> None:
    """No letter is changed on the way out, so one that the next program would refuse is refused here."""
    for name, row in zip(alignment.names, alignment.rows):
        for letter in letters:
            if letter in row.upper():
                raise InputError(f"{name!r} has {letter!r}, {cause}; {remedy}, or choose another format")


def _lines(names: list[str], rows: tuple[str, ...] | list[str]) -> str:
    if not rows[0]:
        raise InputError("only FASTA can hold an alignment of no columns")
    width = max(10, *map(len, names))  # strict PHYLIP readers take ten characters as the name
    # PAML ends a name at two spaces.
    return "".join(f"{name.ljust(width)}  {row}\n" for name, row in zip(names, rows))


def clustal(alignment: Alignment) -> str:
    names, starts = row_names(alignment.names, "Clustal"), range(0, alignment.num_columns or 1, _BLOCK)
    blocks = (_lines(names, [row[start : start + _BLOCK] for row in alignment.rows]) for start in starts)
    return "CLUSTAL multiple sequence alignment by jaxalign\n\n\n" + "".join(f"{block}\n" for block in blocks)


def phylip(alignment: Alignment) -> str:
    names = plain_names(alignment.names, "PHYLIP", for_paml=True)
    numbers = {str(row + 1): row for row in range(len(names))}
    if misplaced := [name for row, name in enumerate(names) if numbers.get(name, row) != row]:
        log.warning("in a tree, PAML takes the name %r for the number of another row; rename it for PAML", misplaced[0])
    return f"{len(names)} {alignment.num_columns}\n{_lines(names, alignment.rows)}"


def _in_tenths(confidence: np.ndarray) -> np.ndarray:
    """As HMMER writes them: the nearest tenth, with * for 1."""
    return np.array(list("0123456789*."))[np.nan_to_num(10 * confidence + 0.5, nan=11).astype(int)]


def stockholm(alignment: Alignment) -> str:
    names = row_names(alignment.names, "Stockholm")
    if marked := [name for name in names if name.startswith(("#", "//"))]:
        raise InputError(f"Stockholm cannot hold the name {marked[0]!r}; rename it, or choose another format")
    _refuse_letters(alignment, "?", "which HMMER does not read in Stockholm", "write N for a base or X for a residue")
    descriptions = [" ".join(name.splitlines()) for name in alignment.names]
    # HMMER puts the rows in the order in which they are first named, so all get a line or none does.
    whole = "" if descriptions == names else "".join(map("#=GS {} DE {}\n".format, names, descriptions))
    lines = []
    for name, row, present, confidence in zip(
        names, alignment.rows, alignment.present, alignment.residue_confidence or [None] * len(names)
    ):
        lines.append((name, row))
        if confidence is not None and not np.isnan(confidence).any():
            marks = np.full(len(row), ".")
            marks[present] = _in_tenths(confidence)
            lines.append((f"#=GR {name} PP", "".join(marks)))
    if alignment.residue_confidence and alignment.confidence is not None:
        lines.append(("#=GC PP_cons", "".join(_in_tenths(alignment.confidence))))
    return f"# STOCKHOLM 1.0\n{whole}{_lines([label for label, _ in lines], [row for _, row in lines])}//\n"


def _symbols(letters: set[str], alphabet: Alphabet, is_rna: bool) -> str:
    """IQ-TREE refuses ambiguity codes in lower case, and those of RNA, unless the file declares them."""
    equates = []
    for code, meaning in alphabet.ambiguous:
        states = "".join(meaning).replace("T", "U") if is_rna else "".join(meaning)
        # It takes a protein's X for a state, which cannot be spelled out.
        if code.isalpha() and 1 < len(states) < len(PROTEIN.letters):
            spellings = {code, code.lower()} if is_rna else {code.lower()}
            equates += [f"{spelling}={{{states}}}" for spelling in sorted(spellings & letters)]
    if not equates:
        return "missing=? gap=-"
    # MrBayes reads no EQUATE, and the commonest code needs none.
    if equates == ["n={ACGT}"] and "?" not in letters:
        return "missing=n gap=-"
    log.info("the NEXUS file spells out its ambiguity codes for IQ-TREE; for MrBayes, delete its EQUATE")
    return f'missing=? gap=- equate="{" ".join(equates)}"'


def nexus(alignment: Alignment) -> str:
    alphabet = standard_alphabet(alignment, "NEXUS")
    datatype = alphabet.name
    letters = set("".join(alignment.rows))
    # Biopython refuses these letters even if the file declares them.
    if datatype == "protein":
        _refuse_letters(alignment, "JOU", "which NEXUS does not have for proteins", "write X for it")
    elif letters & {*"Tt"}:
        _refuse_letters(alignment, "U", "but NEXUS cannot hold both U and T", "write T for it")
    elif letters & {*"Uu"}:
        datatype = "rna"
    symbols = _symbols(letters, alphabet, datatype == "rna")
    words = nexus_names(alignment.names)
    comments = (comment_with_whole_names([word], [name]) for word, name in zip(words, alignment.names))
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={len(alignment.rows)} nchar={alignment.num_columns};\n"
        f"format datatype={datatype} {symbols};\nmatrix\n"
        f"{_lines(words, alignment.rows)};\nend;\n"
    ) + "".join(f"{comment}\n" for comment in comments if comment)
