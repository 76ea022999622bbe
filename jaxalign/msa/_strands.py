"""Telling which members of a DNA family are on the other strand."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from jaxalign._runtime._messages import listed, log
from jaxalign.data._alphabet import DNA
from jaxalign.data._sequences import Sequences, encode
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._words import words_in

WordSet = Int[np.ndarray, " words"]  # sorted
Symbols = Int[np.ndarray, " length"]
Strands = tuple[WordSet, WordSet]  # the words of a sequence, and of its reverse complement

_COMPLEMENTS = str.maketrans("ACGTURYKMBVDHacgturykmbvdh", "TGCAAYRMKVBHDtgcaayrmkvbhd")
_RARITY = 100  # Words are so long that a random one is in the references only once in this many times.


def reverse_complement(sequence: str) -> str:
    turned = sequence.translate(_COMPLEMENTS)[::-1]
    is_rna = "u" in sequence.lower() and "t" not in sequence.lower()
    return turned.replace("T", "U").replace("t", "u") if is_rna else turned


def _hits(words: WordSet, known: WordSet) -> int:
    """`known` ends in a word that no sequence has."""
    return int((known[np.searchsorted(known[:-1], words)] == words).sum())


def _reverse_symbols(symbols: Symbols) -> Symbols:
    return np.where(symbols < 4, 3 - symbols, symbols)[::-1]


def _best_fit(bases: Bool[np.ndarray, "length 4"], references: Symbols) -> float:
    """The log odds of the best place, without gaps, of a read whose letters may each stand for several `bases`."""
    agreeing = bases / bases.sum(1, keepdims=True)
    scores = np.log(4 * (1 - TUNED.piece_error) * agreeing + TUNED.piece_error)
    scores = np.pad(scores, [(0, 0), (0, len(DNA._membership) - 4)]).astype(np.float32)
    totals = np.zeros(max(len(references) - len(bases) + 1, 0), np.float32)
    for offset, by_symbol in enumerate(scores):
        totals += by_symbol[references[offset : offset + len(totals)]]
    return float(totals.max(initial=-np.inf))


def _fits_backwards(symbols: Symbols, references: Symbols) -> bool:
    """For a primer or a distant member, whose every word may hold a change or an ambiguous base."""
    pieces = np.array_split(DNA._membership[symbols], len(symbols) // TUNED.piece_length + 1)
    pieces = pieces[:: len(pieces) // TUNED.most_pieces + 1]
    chance = math.log(len(references) + 1)
    forward = sum(max(_best_fit(piece, references) - chance, 0) for piece in pieces)
    backward = sum(max(_best_fit(piece[::-1, ::-1], references) - chance, 0) for piece in pieces)
    return backward > forward + TUNED.strand_margin * math.sqrt(len(pieces))


def are_reversed(sequences: Sequences, kept_rows: int = 0) -> Bool[np.ndarray, " rows"]:
    """The right strand is that of the first `kept_rows`; or else that of most, and in a tie that of the first."""
    count = len(sequences.lengths)
    if sequences.alphabet != DNA:
        return np.zeros(count, bool)
    k = math.ceil(math.log(_RARITY * TUNED.strand_references * max(sequences.lengths.max(), 100), 4))

    def symbols_of(row: int) -> Symbols:
        return DNA._symbols[sequences.letters[row, : sequences.lengths[row]]]

    def strands(row: int) -> Strands:
        return words_in(symbols_of(row), 4, k), words_in(_reverse_symbols(symbols_of(row)), 4, k)

    def is_reversed(both: Strands, known: WordSet) -> bool:
        return _hits(both[1], known) > 2 * _hits(both[0], known) + k + TUNED.strand_noise * len(both[0])

    longest = np.argsort(-sequences.lengths[: kept_rows or None], kind="stable")[: count // 2 + TUNED.strand_references]
    references = longest[np.unique(np.linspace(0, len(longest) - 1, TUNED.strand_references).astype(int))].tolist()
    both = {row: strands(row) for row in references}
    flips = np.zeros(count, bool)

    def words_of(rows: list[int]) -> WordSet:
        return np.unique(np.concatenate([[4**k], *(both[row][int(flips[row])] for row in rows)]))

    # Each in turn follows the one with which it shares most, so a stranger among them misleads none.
    placed, pending = references[:1], references[1:]
    while pending:
        known = words_of(placed)
        hits = [max(_hits(words, known) for words in both[row]) for row in pending]
        placed.append(pending.pop(int(np.argmax(hits))))
        flips[placed[-1]] = is_reversed(both[placed[-1]], known)
    known = words_of(placed)
    is_open = np.ones(count, bool)  # False where the words plainly match this strand
    for row in range(count):
        if row not in both:
            own = strands(row)
            flips[row] = is_reversed(own, known)
            is_open[row] = not is_reversed(own[::-1], known)
    if not kept_rows and (2 * flips.sum() > count or (2 * flips.sum() == count and flips[0])):
        # Only those that clearly match a strand are on the wrong one.
        is_open[:] = True
        flips[:] = [not flips[row] and is_reversed(strands(row)[::-1], known) for row in range(count)]

    hosts = references[: TUNED.piece_references]
    hosts = [row for row in hosts if 2 * sequences.lengths[row] >= sequences.lengths[hosts[0]]]
    joined = np.concatenate([_reverse_symbols(symbols_of(row)) if flips[row] else symbols_of(row) for row in hosts])
    in_hosts = words_of(hosts)
    for row in np.flatnonzero((sequences.lengths > 0) & is_open & ~flips).tolist():
        forward, backward = (_hits(words, in_hosts) for words in strands(row))
        if row >= kept_rows and row not in hosts and forward <= backward + 1:
            flips[row] = _fits_backwards(symbols_of(row), joined)
    return flips & (np.arange(count) >= kept_rows)


def on_one_strand(sequences: Sequences, names: Sequence[str], kept_rows: int = 0) -> tuple[Sequences, tuple[str, ...]]:
    """Also returns the names of those that were turned."""
    flips = are_reversed(sequences, kept_rows)
    if not flips.any():
        return sequences, ()
    texts = [reverse_complement(text) if flip else text for text, flip in zip(sequences.strings(), flips)]
    turned = tuple(name for name, flip in zip(names, flips) if flip)
    log.info("turned to the other strand: %s", listed(turned))
    return encode(texts, DNA), turned
