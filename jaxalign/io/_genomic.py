"""MAF and PAF, the formats of genome alignments. Both call a sequence by the first word of its name."""

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import MATCH, Alignment
from jaxalign.data._alphabet import as_bytes
from jaxalign.io._classic import standard_alphabet
from jaxalign.io._names import one_word_names


def maf(alignment: Alignment) -> str:
    """One block that holds all of each sequence."""
    names, sizes = one_word_names(alignment.names, "MAF"), alignment.present.sum(1)
    rows = [f"s {name} 0 {size} + {size} {row}\n" for name, size, row in zip(names, sizes, alignment.rows) if size]
    return "##maf version=1 program=jaxalign\n" + ("a\n" + "".join(rows) + "\n" if rows else "")


def paf(alignment: Alignment) -> str:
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
    starts = np.flatnonzero(np.diff(moves, prepend=-1))
    cigar = "".join(f"{size}{'MID'[move]}" for move, size in zip(moves[starts], np.diff(starts, append=len(moves))))
    target, query = (
        (name, row.sum(), row[: matches[0]].sum(), row[: matches[-1] + 1].sum()) for name, row in zip(names, present)
    )
    fields = (*query, "+", *target, same, len(moves), 255, f"NM:i:{len(moves) - same}", f"cg:Z:{cigar}")
    return "\t".join(map(str, fields)) + "\n"
