"""Genes as codons: where each sequence's codons begin, and an alignment of codons as one of bases."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import DNA, Alphabet
from jaxalign.data._arrays import appended
from jaxalign.data._reading_frames import ReadingFrames, codons_at
from jaxalign.data._sequences import Sequences, encode
from jaxalign.models.substitution._whole_codons import amino_acids
from jaxalign.msa._family import Family
from jaxalign.msa._members import Members
from jaxalign.msa.evidence._source import Evidence
from jaxalign.trees._histories import from_first_to_last

Starts = Int[np.ndarray, " codons"]

COMMON_CODES = (1, 2, 5, 4, 6)  # standard; mitochondria of vertebrates, invertebrates and moulds; ciliates

SHORTEST_GENE = 90  # A shorter sequence may be an open reading frame by chance.
_FRAME_REFERENCES = 3  # This many open genes vote for the frame of each other gene,
_MOST_FRAME_REFERENCES = 500  # and they are chosen from this many.
_SHIFT_COST = 12.0  # A change of frame must gain this many matched bases,
_SHIFT_COST_IF_OPEN = 60.0  # or this many in a gene that is open as it is.
_OPEN_SHARE = 0.8  # An alignment is one of genes if this share of its rows have no inner stop.


def _inner_stops(bases: Int[np.ndarray, " length"], code: int) -> Bool[np.ndarray, " length"]:
    is_stop = appended(np.array(list(amino_acids(code))) == "*", False)[codons_at(bases)]
    return is_stop & (np.arange(len(bases)) < len(bases) - 5)


def _bases_of(sequences: Sequences) -> list[np.ndarray]:
    return [DNA._symbols[row[:length]] for row, length in zip(sequences.letters, sequences.lengths)]


def are_genes(sequences: Sequences, code: int) -> bool:
    """Whether each is an open reading frame, and too long for that to be chance."""
    if sequences.alphabet != DNA or (sequences.lengths % 3).any() or sequences.lengths.max() < SHORTEST_GENE:
        return False
    return not any(_inner_stops(bases, code)[::3].any() for bases in _bases_of(sequences))


def code_of_alignment(alignment: Alignment, preferred: int) -> int | None:
    """The genetic code under which its rows are open, if the alignment has gaps and all are between codons."""
    present = alignment.present
    if alignment.num_columns % 3 or alignment.num_columns < SHORTEST_GENE:
        return None
    is_inside = from_first_to_last(present)
    gaps = (is_inside & ~present).reshape(len(present), -1, 3)
    if not gaps.any() or (gaps.any(2) != gaps.all(2)).any():
        return None
    bases = [DNA._symbols_in(sequence) for sequence in alignment.sequences]
    frames = -present.argmax(1) % 3
    for code in (preferred, *COMMON_CODES):
        are_open = [not _inner_stops(own, code)[frame::3].any() for own, frame in zip(bases, frames)]
        if np.mean(are_open) >= _OPEN_SHARE:
            return code
    return None


def _frames(gains: Float[np.ndarray, "length 3"], cost: float) -> Int[np.ndarray, " length"]:
    """The frame of each base that has the largest sum of gains, less a cost for each change."""
    totals = gains.cumsum(0)
    own = totals[-1].argmax()
    behind = np.vstack([np.zeros(3), totals - totals[:, own, None]])
    if (behind - np.minimum.accumulate(behind)).max() < cost:
        return np.full(len(gains), own)
    scores, sources = np.zeros(3), []
    for row in gains:
        sources.append(np.where(scores >= scores.max() - cost, np.arange(3), scores.argmax()))
        scores = np.maximum(scores, scores.max() - cost) + row
    path = [int(scores.argmax())]
    for source in sources[:0:-1]:
        path.append(source[path[-1]])
    return np.array(path[::-1])


def _starts(frames: Int[np.ndarray, " length"]) -> Starts:
    """Where the frame changes, a codon is short."""
    edges = np.union1d(0, np.flatnonzero(np.arange(len(frames)) % 3 == frames))
    long = np.diff(edges, append=len(frames)) > 3
    return np.union1d(edges, edges[long] + 3)


def codon_starts(members: Members, evidence: Evidence, code: int) -> list[Starts]:
    """Each gene is compared, as DNA, with the nearest of those that are open. Their frames vote for its own."""
    sequences = members.sequences
    bases = _bases_of(sequences)
    stops = [_inner_stops(own, code) for own in bases]
    by_frame = np.array([[own[frame::3].sum() for frame in range(3)] for own in stops])
    is_open = (by_frame[:, 0] == 0) & (sequences.lengths % 3 == 0) & (sequences.lengths > 0)
    is_reference = is_open if is_open.any() else (by_frame.min(1) == by_frame.min()) & (sequences.lengths > 0)
    references = np.flatnonzero(is_reference)
    references = references[np.argsort(-sequences.lengths[references], kind="stable")[:_MOST_FRAME_REFERENCES]]

    words = members.words
    votes = np.zeros((len(members.owners), 3))
    rows = np.flatnonzero(sequences.lengths)
    for some in np.array_split(rows, len(rows) // 1000 + 1) if len(references) else ():
        shared = words.shared(some, references)
        shared[some[:, None] == references[None]] = -np.inf
        places = np.argsort(-shared, 1, kind="stable")[:, :_FRAME_REFERENCES]
        guesses = words.as_distances(np.take_along_axis(shared, places, 1)).ravel()
        matches = evidence.compare(
            some.repeat(places.shape[1]), references[places].ravel(), guesses, again=False
        ).matches
        x, y = (residue - members.starts[members.owners[residue]] for residue in (matches.first, matches.second))
        frames = (x - y + by_frame.argmin(1)[members.owners[matches.second]]) % 3
        np.add.at(votes, (matches.first, frames), matches.probability / places.shape[1])

    starts = []
    for row, gains in enumerate(np.split(votes, members.starts[1:-1])):
        gains[:1, 0] += _SHIFT_COST_IF_OPEN if is_open[row] else 1
        cost = _SHIFT_COST_IF_OPEN if is_open[row] else _SHIFT_COST
        starts.append(_starts(_frames(gains, cost)) if len(gains) else np.zeros(0, int))
    return starts


def report_frames(frames: ReadingFrames, names: Sequence[str], code: int) -> dict[str, list[int]]:
    """Says what is out of frame. Returns where each short codon begins, from 0, but for a last one."""
    short, with_stops = {}, []
    for name, text, own in zip(names, frames.texts, frames.starts):
        if places := own[:-1][np.diff(own) < 3].tolist():
            short[name] = places
        if _inner_stops(DNA._symbols_in(text), code)[own].any():
            with_stops.append(name)
    if partial := [name for name, places in short.items() if places[0] == 0]:
        log.info("a partial first codon in %s", listed(partial))
    shifts = [f"{name} near base {place + 1}" for name, places in short.items() for place in places if place]
    if shifts:
        log.warning("a frameshift in %s; check the sequence", listed(shifts))
    if with_stops:
        log.warning("a stop codon within %s; check the sequence and the `genetic_code`", listed(with_stops))
    return short


def _following(frames: ReadingFrames, existing: Alignment) -> ReadingFrames:
    """The first rows get the codons that the columns of their alignment give."""
    given, rows = ReadingFrames.in_columns(existing), len(existing.rows)
    agreeing = sum((own == found).sum() for own, found in zip(given.offsets, frames.offsets))
    if existing.num_columns % 3 or agreeing < _OPEN_SHARE * existing.present.sum():
        raise InputError(
            "the alignment's columns are not whole codons in the genes' frame;"
            " align all the genes anew with `coding=True`, or leave that out"
        )
    return ReadingFrames(frames.texts, [*given.starts, *frames.starts[rows:]], [*given.offsets, *frames.offsets[rows:]])


class Genes:
    """DNA sequences with their reading frames.

    Args:
        evidence: compares them as DNA.
        existing: an alignment of the first rows, whose columns give their codons.
        alphabet: of codons.

    Attributes:
        codons: the sequences, with codons as their letters.
    """

    def __init__(
        self, members: Members, evidence: Evidence, genetic_code: int, existing: Alignment | None, alphabet: Alphabet
    ) -> None:
        frames = ReadingFrames.of(members.sequences.strings(), codon_starts(members, evidence, genetic_code))
        self._frames = _following(frames, existing) if existing else frames
        self._short_codons = report_frames(self._frames, members.names, genetic_code)
        self.codons = encode(["".join(self._frames.spelled(row)) for row in range(len(members))], alphabet)

    def in_bases(self, family: Family) -> Family:
        """A family of codons, with its bases as they were typed."""
        alignment = family.alignment
        by_residue = alignment.residue_confidence and tuple(
            own[::3].repeat(self._frames.sizes(row)) for row, own in enumerate(alignment.residue_confidence)
        )
        rows = self._frames.in_bases(Alignment(row[::3] for row in alignment.rows)).rows
        alignment = dataclasses.replace(alignment, rows=rows, residue_confidence=by_residue)
        return dataclasses.replace(family, alignment=alignment, short_codons=self._short_codons)
