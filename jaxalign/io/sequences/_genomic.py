"""MAF and PAF, the formats of genome alignments. Both call a sequence by the first word of its name.

`turned` names the rows that hold the reverse complement of the sequence as it was given.
"""

from collections.abc import Collection

import numpy as np
from jaxtyping import Bool

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import MATCH, Alignment
from jaxalign.data._alphabet import as_bytes
from jaxalign.io._names import one_word_names
from jaxalign.io.sequences._classic import standard_alphabet


def maf(alignment: Alignment, turned: Collection[str] = ()) -> str:
    """One block that holds all of each sequence."""
    names, sizes = one_word_names(alignment.names, "MAF"), alignment.present.sum(1)
    strands = ["-" if name in turned else "+" for name in alignment.names]
    rows = [
        f"s {name} 0 {size} {strand} {size} {row}\n"
        for name, size, strand, row in zip(names, sizes, strands, alignment.rows)
        if size
    ]
    return "##maf version=1 program=jaxalign\n" + ("a\n" + "".join(rows) + "\n" if rows else "")


def paf(alignment: Alignment, turned: Collection[str] = ()) -> str:
    """One line from the first match to the last, with y as the query and x as the target; none if nothing matches."""
    if len(alignment.rows) != 2:
        raise InputError(f"PAF holds pairs, not {len(alignment.rows)} sequences; choose another format")
    names, present, moves = one_word_names(alignment.names, "PAF"), alignment.present, alignment.moves
    matches = np.flatnonzero(present.all(0))
    if not len(matches):
        return ""
    first, last = np.flatnonzero(moves == MATCH)[[0, -1]]
    moves, alphabet = moves[first : last + 1], standard_alphabet(alignment, "PAF")
    x, y = (alphabet._symbols[as_bytes(row)[matches]] for row in alignment.rows)
    same = int(((x == y) & (x < len(alphabet.letters))).sum())
    is_turned = [name in turned for name in alignment.names]
    if is_turned[0]:
        moves = moves[::-1]  # a CIGAR runs along the target as it was given
    starts = np.flatnonzero(np.diff(moves, prepend=-1))
    cigar = "".join(f"{size}{'MID'[move]}" for move, size in zip(moves[starts], np.diff(starts, append=len(moves))))
    target, query = (
        (name, *_length_and_range(row, matches[0], matches[-1], flipped))
        for name, row, flipped in zip(names, present, is_turned)
    )
    strand = "+" if is_turned[0] == is_turned[1] else "-"
    fields = (*query, strand, *target, same, len(moves), 255, f"NM:i:{len(moves) - same}", f"cg:Z:{cigar}")
    return "\t".join(map(str, fields)) + "\n"


def _length_and_range(
    present: Bool[np.ndarray, " columns"], first: int, last: int, is_turned: bool
) -> tuple[int, int, int]:
    """The range of the residues from the first column to the last, on the sequence as it was given."""
    length, start, stop = int(present.sum()), int(present[:first].sum()), int(present[: last + 1].sum())
    return (length, length - stop, length - start) if is_turned else (length, start, stop)


STRANDED_FORMATS = {"maf": maf, "paf": paf}
