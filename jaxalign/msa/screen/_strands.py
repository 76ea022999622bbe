"""Telling which members of a DNA family are on the other strand."""

import functools
import math
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._messages import listed, log
from jaxalign.data._alphabet import DNA, as_bytes
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences, host_symbols
from jaxalign.msa._columns import Rows
from jaxalign.msa.evidence._source import LUCKY_SIGNIFICANCE
from jaxalign.msa.evidence._words import words_in
from jaxalign.msa.screen._translation import Reading, reading_of, significance_as_proteins
from jaxalign.pairwise._anchors import survey

WordSet = Int[np.ndarray, " words"]  # sorted
Symbols = Int[np.ndarray, " length"]
Flips = Bool[np.ndarray, " rows"]
Strands = tuple[WordSet, WordSet]  # the words of a sequence, and of its reverse complement

REVERSED = "on the other strand, since the reverse complement matches the others: %s; use `adjust_direction=True`"

_COMPLEMENTS = str.maketrans("ACGTURYKMBVDHacgturykmbvdh", "TGCAAYRMKVBHDtgcaayrmkvbhd")
_RARITY = 100  # Words are so long that a random one is in the references only once in this many times.

_STRAND_REFERENCES = 24  # The words of this many long members tell the two strands apart.
_STRAND_NOISE = 0.02  # This share of a member's words may match the wrong strand by chance.
_STRAND_DEVIATIONS = 3.0  # Where both strands match, one must lead by this many standard deviations.
_PIECE_LENGTH = 40  # A member whose words tell no strand is cut into pieces that are unlikely to hold a gap.
_MOST_PIECES = 8  # Up to this many are tried base by base,
_PIECE_REFERENCES = 3  # against this many references.
_PIECE_ERROR = 0.25  # the share of their bases that may have changed
_STRAND_MARGIN = 6.0  # nats, by which a piece must fit the other strand better than its own
_GENE_WITNESSES = 6  # The strand of a gene is judged by its protein's likeness to this many others.


def reverse_complement(sequence: str) -> str:
    turned = sequence.translate(_COMPLEMENTS)[::-1]
    is_rna = "u" in sequence.lower() and "t" not in sequence.lower()
    return turned.replace("T", "U").replace("t", "u") if is_rna else turned


def _places_of(words: WordSet, known: WordSet) -> Int[np.ndarray, " hits"]:
    """Where those of the words that are known lie among them. `known` ends in a word that no sequence has."""
    places = np.searchsorted(known[:-1], words)
    return places[known[places] == words]


def _hits(words: WordSet, known: WordSet) -> int:
    return len(_places_of(words, known))


def _clearly_above(hits: int, k: int) -> float:
    """More than a palindrome would have on its other strand. Shared words overlap, so they come about k at a time."""
    return 2 * hits + _STRAND_DEVIATIONS * math.sqrt(k * hits)


def _reverse_symbols(symbols: Symbols) -> Symbols:
    return np.where(symbols < 4, 3 - symbols, symbols)[::-1]


def _words_of_strands(symbols: Symbols, k: int) -> Strands:
    return words_in(symbols, 4, k), words_in(_reverse_symbols(symbols), 4, k)


def _best_fit(bases: Bool[np.ndarray, "length 4"], references: Symbols, freqs: Float[np.ndarray, "4"]) -> float:
    """The log odds of the best place, without gaps, of a read whose letters may each stand for several `bases`."""
    agreeing = bases / bases.sum(1, keepdims=True)
    scores = np.log((1 - _PIECE_ERROR) * agreeing / freqs[None] + _PIECE_ERROR)
    scores = np.pad(scores, [(0, 0), (0, len(DNA._membership) - 4)]).astype(np.float32)
    totals = np.zeros(max(len(references) - len(bases) + 1, 0), np.float32)
    for offset, by_symbol in enumerate(scores):
        totals += by_symbol[references[offset : offset + len(totals)]]
    return float(totals.max(initial=-np.inf))


def _fits_backwards(symbols: Symbols, references: Symbols) -> bool:
    """For a primer or a distant member, whose every word may hold a change or an ambiguous base."""
    pieces = np.array_split(DNA._membership[symbols], len(symbols) // _PIECE_LENGTH + 1)
    pieces = pieces[:: len(pieces) // _MOST_PIECES + 1]
    chance = math.log(len(references) + 1)
    counts = np.bincount(references, minlength=4)[:4] + _PIECE_LENGTH / 4
    freqs = counts / counts.sum()

    def fit(order: int, letters: int) -> float:
        return sum(max(_best_fit(piece[::order, ::letters], references, freqs) - chance, 0) for piece in pieces)

    # A palindrome fits both ways. The complement alone has the other strand's simple repeats, but no homology.
    to_beat = fit(-1, -1) - _STRAND_MARGIN * math.sqrt(len(pieces))
    return to_beat > 0 and to_beat > 2 * fit(1, 1) and to_beat > 2 * fit(1, -1)


def _readings(symbols: Symbols) -> tuple[Reading, Reading]:
    return reading_of(symbols), reading_of(_reverse_symbols(symbols))


def _sense_of(readings: Sequence[tuple[Reading, Reading]]) -> int | None:
    """0 if most of these members are genes as they lie, 1 if their reverse complements are, and None if neither."""
    openness = np.array([[reading.openness for reading in both] for both in readings]).reshape(-1, 2)
    sense = int(openness.sum(0).argmax())
    return sense if 2 * np.count_nonzero(openness[:, sense]) > len(readings) else None


class _Witnesses:
    """Long members on the right strand. They judge a member whose words have left its strand open."""

    def __init__(self, members: list[Symbols], k: int) -> None:
        longest = max(map(len, members))
        self._members = [own for own in members if 2 * len(own) >= longest][:_GENE_WITNESSES]
        self._hosts = self._members[:_PIECE_REFERENCES]
        self._k = k
        self._words = np.unique(np.concatenate([[4**k], *(words_in(own, 4, k) for own in self._hosts)]))

    @functools.cached_property
    def _proteins(self) -> tuple[int, list[str]] | None:
        """The strand that codes and its proteins, if the witnesses are genes."""
        readings = list(map(_readings, self._members))
        sense = _sense_of(readings)
        return None if sense is None else (sense, [both[sense].protein for both in readings])

    def _by_translation(self, symbols: Symbols) -> bool | None:
        """None if it is no gene, or its protein is like none of theirs."""
        if self._proteins is None:
            return None
        sense, proteins = self._proteins
        along, against = _readings(symbols)[:: -1 if sense else 1]
        if not against.protein or along.openness > against.openness:
            return None
        own = [reading.protein for reading in (along, against) for _ in proteins]
        forward, backward = significance_as_proteins(own, 2 * proteins).reshape(2, -1).max(1)
        return bool(backward > forward) if max(forward, backward) > LUCKY_SIGNIFICANCE else None

    def find_reversed(self, symbols: Symbols) -> bool:
        forward, backward = (_hits(words, self._words) for words in _words_of_strands(symbols, self._k))
        if forward > self._k + _STRAND_NOISE * len(symbols) and backward < _clearly_above(forward, self._k):
            return False
        if (verdict := self._by_translation(symbols)) is not None:
            return verdict
        if forward > backward + 1:
            return False
        # A few pieces are too little of a long member, whose words say more if they lie in order.
        if backward > _clearly_above(forward, self._k) and survey(self._hosts[0], symbols, DNA).is_reversed:
            return True
        return _fits_backwards(symbols, np.concatenate(self._hosts))


def _is_most(flips: Flips) -> bool:
    """In a tie, the first decides."""
    return bool(2 * flips.sum() + flips[:1].sum() > len(flips))


def _grouped_by_words(members: list[Symbols], references: list[int], k: int) -> tuple[Rows, Flips]:
    """Rows are in one group if their words plainly tell their strands. Also returns who is against the group's first.

    A group has the number of its first reference. A row that matches no other is a group of its own.
    """
    groups, flips = np.arange(len(members)), np.zeros(len(members), bool)
    both = {row: _words_of_strands(members[row], k) for row in references}

    def words_of(rows: list[int]) -> tuple[WordSet, Rows]:
        """With the group that each word is from."""
        parts = [both[row][int(flips[row])] for row in rows]
        words, places = np.unique(np.concatenate([*parts, [4**k]]), return_index=True)
        return words, appended(groups[rows].repeat(list(map(len, parts))), 0)[places]

    def join(row: int, strands: Strands, known: WordSet, sources: Rows) -> None:
        hits = [sources[_places_of(words, known)] for words in strands]
        side = int(len(hits[1]) > len(hits[0]))
        if len(hits[side]) > _clearly_above(len(hits[1 - side]), k) + k + _STRAND_NOISE * len(strands[0]):
            candidates, counts = np.unique(hits[side], return_counts=True)
            groups[row], flips[row] = candidates[counts.argmax()], side

    # Each in turn follows those with which it shares most, so a stranger among them misleads none.
    placed, pending = references[:1], references[1:]
    while pending:
        known, sources = words_of(placed)
        row = pending.pop(int(np.argmax([max(_hits(words, known) for words in both[row]) for row in pending])))
        join(row, both[row], known, sources)
        placed.append(row)
    known, sources = words_of(placed)
    for row in np.setdiff1d(np.arange(len(members)), references).tolist():
        join(row, _words_of_strands(members[row], k), known, sources)
    return groups, flips


def are_reversed(sequences: Sequences, kept_rows: int = 0) -> Flips:
    """The right strand is that of the first `kept_rows`; or else that of most, and in a tie that of the first.

    A member that shows no kinship with the others, or as much on either strand, is never called reversed.
    """
    lengths = np.asarray(sequences.lengths)
    count = len(lengths)
    if sequences.alphabet != DNA:
        return np.zeros(count, bool)
    members = [DNA._symbols[letters[:length]] for letters, length in zip(np.asarray(sequences.letters), lengths)]
    k = math.ceil(math.log(_RARITY * _STRAND_REFERENCES * max(lengths.max(), 100), 4))
    longest = np.argsort(-lengths[: kept_rows or None], kind="stable")[: count // 2 + _STRAND_REFERENCES]
    references = longest[np.unique(np.linspace(0, len(longest) - 1, _STRAND_REFERENCES).astype(int))].tolist()
    votes = np.arange(count) < (kept_rows or count)

    groups, flips = _grouped_by_words(members, references, k)
    leaders = list(dict.fromkeys(groups[references].tolist()))
    for leader in leaders:
        flips[groups == leader] ^= _is_most(flips[votes & (groups == leader)])

    def oriented(row: int) -> Symbols:
        return _reverse_symbols(members[row]) if flips[row] else members[row]

    def size_of(row: int) -> int:
        return int(lengths[votes & (groups == groups[row])].sum())

    words = functools.cache(lambda row: _words_of_strands(members[row], k))

    def likely_kin(leader: int) -> Iterator[tuple[int, _Witnesses]]:
        """The other group with which it shares most words, and then the largest."""
        others = [row for row in references if groups[row] != leader and lengths[row]]
        shared = {row: max(_hits(own, appended(words(row)[0], 4**k)) for own in words(leader)) for row in others}
        others.sort(key=lambda row: -shared[row])
        for group in dict.fromkeys(groups[[others[0], max(others, key=size_of)]].tolist()) if others else ():
            yield group, _Witnesses([oriented(row) for row in others if groups[row] == group], k)

    # Groups that weaker signs connect are joined, and follow their whole members. Most families have nothing to turn.
    leaders = sorted((leader for leader in leaders if lengths[leader]), key=size_of)
    if flips.any() or any(kin.find_reversed(members[own]) for own in leaders for _, kin in likely_kin(own)):
        are_whole = votes & (2 * lengths >= lengths[references[0]])
        joined = set()
        for leader in leaders:
            for group, kin in likely_kin(leader):
                is_against = kin.find_reversed(oriented(leader))
                if is_against or kin.find_reversed(_reverse_symbols(oriented(leader))):
                    flips[groups == leader] ^= is_against
                    groups[groups == leader] = group
                    joined.add(group)
                    break
        for group in joined:
            flips[groups == group] ^= _is_most(flips[are_whole & (groups == group)])

    is_new = np.arange(count) >= kept_rows
    if len(alone := np.flatnonzero(~np.isin(groups, leaders) & (lengths > 0) & is_new)) and leaders:
        judges = _Witnesses([oriented(row) for row in sorted(references, key=size_of, reverse=True)], k)
        flips[alone] = [judges.find_reversed(members[row]) for row in alone]
    return flips & is_new


def are_antisense(sequences: Sequences) -> Flips:
    """For genes, the right strand is the one that codes, even if most lie on the other."""
    flips = are_reversed(sequences)
    longest = np.argsort(-sequences.lengths, kind="stable")[:_STRAND_REFERENCES]
    members = (host_symbols(sequences[row]) for row in longest)
    readings = [_readings(_reverse_symbols(own) if flip else own) for own, flip in zip(members, flips[longest])]
    is_open_as_given = not flips.any() and _sense_of([(own, Reading()) for own, _ in readings]) is not None
    return flips ^ (_sense_of(readings) == 1 and not is_open_as_given)


def with_turned(sequences: Sequences, names: Sequence[str], flips: Flips) -> tuple[Sequences, tuple[str, ...]]:
    """The sequences with these rows on their other strand, and those rows' names. Labels and weights turn too."""
    if not flips.any():
        return sequences, ()
    result = jax.tree.map(np.array, sequences)
    for row in np.flatnonzero(flips):
        length = result.lengths[row]
        result.letters[row, :length] = as_bytes(reverse_complement(result[row].strings()[0]))
        if result.labels is not None:
            result.labels[row, :length] = result.labels[row, :length][::-1]
        if result.weights is not None:
            result.weights[row, :length] = result.weights[row, :length][::-1, ::-1]
    of_turned = tuple(name for name, flip in zip(names, flips) if flip)
    log.info("turned to the other strand: %s", listed(of_turned))
    return result, of_turned


def on_one_strand(sequences: Sequences, names: Sequence[str], kept_rows: int = 0) -> tuple[Sequences, tuple[str, ...]]:
    """Also returns the names of those that were turned."""
    return with_turned(sequences, names, are_reversed(sequences, kept_rows))
