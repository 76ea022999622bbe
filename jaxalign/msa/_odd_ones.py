"""Members of a family that are on the other strand, rotated, unrelated or unreadable."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._messages import listed, log
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alphabet import DNA
from jaxalign.data._sequences import Sequences, encode, host_symbols
from jaxalign.msa._evidence import PairEvidence
from jaxalign.msa._words import Rows, Words, words_in
from jaxalign.pairwise._banding import surveyed

Oddity = Literal["reversed", "rotated", "unrelated", "unknown"]

_COMPLEMENTS = str.maketrans("ACGTURYKMBVDHacgturykmbvdh", "TGCAAYRMKVBHDtgcaayrmkvbhd")
_REFERENCES = 24  # whose words tell the strands apart
_WITNESSES = 3  # of which most must find a member out of order
_SHORTEST_JUDGED = 40
# The log odds of a member with its best partner, and of a usual one, in a family of which it is no part.
_UNRELATED = 3.0
_RELATED = 20.0
_WARNINGS: dict[Oddity, str] = {
    "reversed": "on the other strand, since the reverse complement matches the others: %s; use `adjust_direction=True`",
    "rotated": "not colinear with the others, so only one part is aligned: %s; rotate or split the sequence",
    "unrelated": "unrelated to the others, as far as can be told: %s; check the sequence, or remove it",
    "unknown": "without any known letter, so placed at the start: %s; remove the sequence",
}


def warn_of(odd: dict[int, Oddity], names: Sequence[str]) -> None:
    for kind, warning in _WARNINGS.items():
        if named := [names[row] for row in sorted(odd) if odd[row] == kind]:
            log.warning(warning, listed(named))


def reverse_complement(sequence: str) -> str:
    turned = sequence.translate(_COMPLEMENTS)[::-1]
    is_rna = "u" in sequence.lower() and "t" not in sequence.lower()
    return turned.replace("T", "U").replace("t", "u") if is_rna else turned


def are_reversed(sequences: Sequences, given: int = 0) -> Bool[np.ndarray, " rows"]:
    """The right strand is that of the first `given` rows; or else that of most, and in a tie that of the first."""
    count = len(sequences.lengths)
    if sequences.alphabet != DNA:
        return np.zeros(count, bool)
    k = math.ceil(math.log(100 * _REFERENCES * max(sequences.lengths.max(), 100), 4))

    def strands(row: int) -> tuple[np.ndarray, np.ndarray]:
        symbols = DNA._symbols[sequences.letters[row, : sequences.lengths[row]]]
        return words_in(symbols, 4, k), words_in(np.where(symbols < 4, 3 - symbols, symbols)[::-1], 4, k)

    def is_reversed(both: tuple[np.ndarray, np.ndarray], known: np.ndarray) -> bool:
        forward, backward = (int((known[np.searchsorted(known[:-1], words)] == words).sum()) for words in both)
        return backward > 2 * forward + k + 0.02 * len(both[0])

    longest = np.argsort(-sequences.lengths[: given or None], kind="stable")[: count // 2 + _REFERENCES]
    references = longest[np.unique(np.linspace(0, len(longest) - 1, _REFERENCES).astype(int))].tolist()
    both = {row: strands(row) for row in references}
    flips = np.zeros(count, bool)

    def words_of(rows: list[int]) -> np.ndarray:
        return np.unique(np.concatenate([[4**k], *(both[row][int(flips[row])] for row in rows)]))

    # Each in turn follows the one with which it shares most, so a stranger among them misleads none.
    placed, pending = references[:1], references[1:]
    while pending:
        known = words_of(placed)
        hits = [
            max((known[np.searchsorted(known[:-1], words)] == words).sum() for words in both[row]) for row in pending
        ]
        placed.append(pending.pop(int(np.argmax(hits))))
        flips[placed[-1]] = is_reversed(both[placed[-1]], known)
    known = words_of(placed)
    for row in range(count):
        if row not in both:
            flips[row] = is_reversed(strands(row), known)
    if given:
        return flips & (np.arange(count) >= given)
    if 2 * flips.sum() > count or (2 * flips.sum() == count and flips[0]):
        # Only those that clearly match a strand are on the wrong one.
        return np.array([not flips[row] and is_reversed(strands(row)[::-1], known) for row in range(count)])
    return flips


def turned(sequences: Sequences, names: Sequence[str], given: int = 0) -> tuple[Sequences, tuple[str, ...]]:
    """With all on one strand, and the names of those that were turned."""
    flips = are_reversed(sequences, given)
    if not flips.any():
        return sequences, ()
    texts = [reverse_complement(text) if flip else text for text, flip in zip(sequences.strings(), flips)]
    changed = tuple(name for name, flip in zip(names, flips) if flip)
    log.info("turned to the other strand: %s", listed(changed))
    return encode(texts, DNA), changed


def are_unknown(evidence: PairEvidence) -> Bool[np.ndarray, " rows"]:
    is_known = ~np.asarray(evidence.sequences.alphabet._membership.all(1))[evidence.symbols]
    return (np.bincount(evidence.owners, is_known, len(evidence.lengths)) == 0) & (evidence.lengths > 0)


def are_rotated(sequences: Sequences, words: Words, rows: Rows, others: Rows) -> Bool[np.ndarray, " rows"]:
    """Whether a large part is out of order in most of some others, which are spread from the nearest to the middle."""
    order = np.argsort(-words.shared(rows, others), 1, kind="stable")

    def is_rotated(place: int) -> bool:
        x = sequences[rows[place]]
        ranked = [other for other in others[order[place]] if other != rows[place]]
        if not ranked or len(host_symbols(x)) < _SHORTEST_JUDGED:
            return False
        middle = np.linspace(0, max(len(ranked) * 0.6, min(len(ranked), _WITNESSES) - 1), _WITNESSES).astype(int)
        witnesses = [ranked[rank] for rank in np.unique(middle)]
        votes = 0
        for done, other in enumerate(witnesses[::-1]):
            if 2 * (votes + len(witnesses) - done) <= len(witnesses):
                break
            votes += surveyed(x, sequences[other]).trouble is not None
        return 2 * votes > len(witnesses)

    return np.array(parallel_map(is_rotated, range(len(rows))), bool)


def are_unrelated(
    best: Float[np.ndarray, " rows"], lengths: Int[np.ndarray, " rows"], usual: float
) -> Bool[np.ndarray, " rows"]:
    """From each member's best log odds with another, and those of a usual member."""
    return (best < _UNRELATED) & (lengths >= _SHORTEST_JUDGED) & (usual > _RELATED)
