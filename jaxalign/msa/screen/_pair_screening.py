"""The screening that pairs get before a model is fitted to them, and what the fit then tells of their artefacts."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxalign._runtime._devices import gathered
from jaxalign._runtime._messages import listed, log
from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._alphabet import DNA, PROTEIN, Alphabet, without_closing_stop
from jaxalign.data._arrays import runs_of
from jaxalign.data._conversion import Records
from jaxalign.data._findings import Findings, Stretch
from jaxalign.data._sequences import encode
from jaxalign.models._model import Model
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.substitution._substitution import JC69
from jaxalign.msa.screen._strands import are_reversed, reverse_complement
from jaxalign.msa.screen._unknown_runs import SHORTEST_UNKNOWN_RUN
from jaxalign.pairwise._artefacts import Artefact
from jaxalign.pairwise._banding import LARGEST_UNBANDED
from jaxalign.pairwise._stream import stream_log_likelihood

Pair = Alignment | Records  # an alignment is taken as given
Runs = list[tuple[int, int]]

_SHOWN = 3
_DISTANT = 0.5  # the time at which the strands are compared
# In nats. The two strands of random pairs differ by less than this margin, plus the noise times the root of the length.
_MARGIN, _NOISE = 8.0, 0.6


class _Member(NamedTuple):
    """How a sequence of a screened pair came from the one that was given.

    Attributes:
        length: before any residue was cut out.
        unknown: its runs of unknown letters that were cut out.
        kept: the place that each of its residues had. None if all are kept.
    """

    name: str
    length: int
    is_turned: bool
    unknown: Runs
    kept: Int[np.ndarray, " residues"] | None

    def place(self, residues: int) -> int:
        """Where the first so many of the kept residues end."""
        return residues if self.kept is None or not residues else int(self.kept[residues - 1]) + 1

    def as_given(self, stretch: Stretch) -> Stretch:
        return stretch.on_the_other_strand(self.length) if self.is_turned else stretch


class ScreenedPair(NamedTuple):
    pair: Pair
    members: tuple[_Member, ...]


def _are_opposed(pairs: Sequence[Sequence[str]]) -> list[bool]:
    """Whether y is on the other strand. The likelihood sees distant kinship, and shared words see a short overlap."""
    model = Model(RS07(0.02, 0.8), JC69(), "stationary")
    short = [k for k, (x, y) in enumerate(pairs) if len(x) * len(y) <= LARGEST_UNBANDED]
    strands = ((x, strand) for x, y in (pairs[k] for k in short) for strand in (y, reverse_complement(y)))
    forward, backward = np.reshape(list(stream_log_likelihood(model, strands, _DISTANT)), (-1, 2)).T
    gains = np.zeros(len(pairs))
    gains[short] = backward - forward

    def is_opposed(pair: Sequence[str], gain: float) -> bool:
        longer, shorter = sorted(pair, key=len, reverse=True)
        if abs(gain) > _MARGIN + _NOISE * np.sqrt(len(shorter)):
            return bool(gain > 0)
        return bool(are_reversed(encode([longer, shorter], DNA), kept_rows=1).any())

    return list(map(is_opposed, pairs, gains))


def _unknown_runs(text: str, alphabet: Alphabet, is_aligned: bool) -> Runs:
    """Without an alignment a run inside is kept: the sum over alignments allows for any indels in it."""
    return [
        (start, stop)
        for start, stop in runs_of(np.asarray(alphabet._membership.all(1))[alphabet._symbols_in(text)])
        if stop - start < len(text)
        and (not start or stop == len(text) or (is_aligned and stop - start >= SHORTEST_UNKNOWN_RUN))
    ]


def _kept_cells(present: Bool[np.ndarray, "2 columns"], texts: Sequence[str], runs: list[Runs]) -> np.ndarray:
    """An alignment loses the columns that an unknown run spans, and the residues that its texts have lost."""
    kept = present & (present.cumsum(1) <= np.array([[len(text)] for text in texts]))
    for row, own in zip(present, runs):
        columns = np.flatnonzero(row)
        for start, stop in own:
            kept[:, columns[start] : columns[stop - 1] + 1] = False
    return kept


def screened_pairs(
    pairs: Sequence[Pair], alphabet: Alphabet, *, adjust_direction: bool, is_observed: bool
) -> list[ScreenedPair]:
    """Turns each y to the strand of its x and drops closing stops. Under observed ends it also cuts out padding."""
    may_turn = adjust_direction and alphabet == DNA and all(isinstance(pair, Records) for pair in pairs)
    turns = _are_opposed([pair.sequences for pair in pairs]) if may_turn else [False] * len(pairs)
    return [_screened(pair, alphabet, is_turned, is_observed) for pair, is_turned in zip(pairs, turns)]


def _screened(pair: Pair, alphabet: Alphabet, is_turned: bool, is_observed: bool) -> ScreenedPair:
    texts = [without_closing_stop(text) if alphabet == PROTEIN else text for text in pair.sequences]
    if is_turned:
        texts[1] = reverse_complement(texts[1])
    is_cut = is_observed and alphabet._width == 1
    runs = [_unknown_runs(text, alphabet, isinstance(pair, Alignment)) if is_cut else [] for text in texts]

    kept: list[np.ndarray | None] = [None, None]
    lengths = list(map(len, texts))
    if isinstance(pair, Alignment) and (any(runs) or texts != pair.sequences):
        cells = _kept_cells(pair.present, texts, runs)
        kept = [np.flatnonzero(own[row]) for own, row in zip(cells, pair.present)]
        pair = from_present(_only(texts, kept), cells[:, cells.any(0)], pair.names)
    elif isinstance(pair, Records):
        for side in (side for side in (0, 1) if runs[side]):
            kept[side] = np.delete(np.arange(lengths[side]), np.concatenate([np.arange(*run) for run in runs[side]]))
        pair = pair._replace(sequences=_only(texts, kept))
    return ScreenedPair(pair, tuple(map(_Member, pair.names, lengths, (False, is_turned), runs, kept)))


def _only(texts: Sequence[str], kept: Sequence[np.ndarray | None]) -> tuple[str, ...]:
    return tuple(text if own is None else "".join(np.array(list(text))[own]) for text, own in zip(texts, kept))


def _both_readings(members: Sequence[_Member], artefact: Artefact) -> tuple[Stretch, Stretch]:
    """Two sequences cannot tell whether one lacks a stretch or the other has one too many."""
    own, other = members[artefact.side], members[1 - artefact.side]
    place, length = other.place(artefact.across), artefact.stop - artefact.start
    return (
        other.as_given(Stretch(other.name, "missing", place, place, length)),
        own.as_given(Stretch(own.name, "extra", own.place(artefact.start + 1) - 1, own.place(artefact.stop), length)),
    )


def noted_findings(pairs: Sequence[ScreenedPair], artefacts: Iterable[Artefact]) -> Findings:
    """Of the pairs of all processes, each of which must call this. The notes name only the first few."""
    members = [member for pair in pairs for member in pair.members]
    own = (
        [member.name for member in members if member.is_turned],
        [_both_readings(pairs[artefact.pair].members, artefact) for artefact in artefacts],
        [m.as_given(Stretch(m.name, "unknown", a, b, b - a)) for m in members for a, b in m.unknown],
    )
    turned, readings, unknown = ([item for part in parts for item in part] for parts in zip(*gathered(own)))
    readings = [(Stretch(*missing), Stretch(*extra)) for missing, extra in readings]
    unknown = [Stretch(*stretch) for stretch in unknown]
    if turned:
        log.info("turned to the other strand: %s", listed(turned))
    described = [f"{missing}, or {extra}" for missing, extra in sorted(readings, key=lambda both: -both[0].length)]
    if described := described + list(map(str, unknown)):
        more = f"; and {len(described) - _SHOWN:,} more, which the `report` lists" * (len(described) > _SHOWN)
        log.info("taken for artefacts, and not for indels: %s%s", "; ".join(described[:_SHOWN]), more)
    return Findings(turned, {}, [*(stretch for both in readings for stretch in both), *unknown])
