"""Phylogeny-aware merging (Löytynoja and Goldman 2005, 2008), for any finite pair HMM.

A site that only one child has may be an insertion, and is marked. At the next merge a run of marked sites can be
skipped at no cost, in states that are added to the model's own. If it is matched instead, it was a deletion.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxalign import dp
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE, INSERT, MATCH, Alignment, deletions_first, without_empty_columns
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences, encode
from jaxalign.data._tree import Tree
from jaxalign.dp._band import padded as padded_band
from jaxalign.dp._decoding import Decode, Decoded, decode
from jaxalign.estimation._result import Fit
from jaxalign.estimation.pairs._for_aligning import PairOptions, fit_for_aligning
from jaxalign.models._model import AnyModel
from jaxalign.models._precision import on_host, precision_of
from jaxalign.models._weights import OVERHANG, Chain, GapWeights, Layout
from jaxalign.msa._columns import Group, Moves
from jaxalign.msa._options import AlignmentOptions
from jaxalign.msa._processes import Partials, SiteProcesses
from jaxalign.msa.merging._merger import REFIT_TOLERANCE, LikelihoodMerger, Merge, padded, spread
from jaxalign.pairwise._align import GAP_WEIGHT
from jaxalign.pairwise._banding import LARGEST_UNBANDED, find_band
from jaxalign.pairwise._emissions import gap_emission, outer_links
from jaxalign.pairwise._lattice import column_classes, weights_of
from jaxalign.pairwise._pairs import padded_width

_SHORTEST_MERGE = 1e-3  # A guide tree's zero is no proof that two profiles are alike.
_MOST_REFITTED_PAIRS = 24  # More pairs would not make the next round's alignment better.
# A skip opens with this weight, and its sites share the inverse: only a whole run is skipped for nothing.
_PART_OF_A_RUN = 1e-6


class Profile(NamedTuple):
    partials: Partials  # of the sites that can still be matched, as odds
    marked: Bool[np.ndarray, " sites"]
    alive: Bool[np.ndarray, " columns"]  # which of all the columns below are those sites
    group: Group | None = None  # for a merger that also weighs the evidence of the residues


class _Side(NamedTuple):
    length: Any
    matched: list[Float[Any, "sites rank"]]  # for each kind
    unmatched: Float[Any, "sites kinds"]
    skipped: Float[Any, " sites"]


class Problem(NamedTuple):
    """The arrays of one merge."""

    chain: tuple[Any, ...]  # as `_chain_with_skips` gives it
    x: _Side
    y: _Side
    band: dp.Band | None


def _hosts(layout: Layout) -> list[int]:
    """The match states that a gap can follow. Each gets two states for skipping, which then go on as it would."""
    inner = (np.array(layout.kinds) != OVERHANG)[None]
    return [s for s, row in enumerate(np.array(layout.links) & inner) if layout.moves[s] == MATCH and row.sum() > 1]


def _with_skips(layout: Layout) -> Layout:
    hosts, own = np.repeat(np.array(_hosts(layout), int), 2), len(layout.moves)
    sources = np.r_[np.arange(own), hosts]
    moves, kinds = (
        np.r_[layout.moves, [DELETE, INSERT] * (len(hosts) // 2)].astype(int),
        np.array(layout.kinds)[sources],
    )
    # A skip is never next to a gap of its own kind, which passes over marked sites for nothing itself; and of two
    # skips, that in x comes first.
    links = np.pad(np.array(layout.links)[sources], [(0, 0), (0, len(hosts))])
    links[:, own:] = (kinds[:, None] == kinds[None, own:]) | (kinds[:, None] == OVERHANG)
    links[:own, own:] &= moves[:own, None] != moves[None, own:]
    links[own:, :own] &= moves[own:, None] != moves[None, :own]
    links[own:, own:] &= moves[own:, None] >= moves[None, own:]
    return layout._replace(
        moves=tuple(moves.tolist()), kinds=tuple(kinds.tolist()), links=tuple(map(tuple, links.tolist()))
    )


def _chain_with_skips(layout: Layout, chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, transitions and end of the states of `_with_skips`, in float32."""
    hosts = np.repeat(np.array(_hosts(layout), int), 2)
    own = len(layout.moves)
    sources = np.r_[np.arange(own), hosts]
    onward = chain.transitions[sources]
    is_match = np.array(layout.moves) == MATCH
    closing = np.where(is_match[sources], 1, onward[:, is_match].sum(1))
    staying = np.eye(len(sources), dtype=bool)[:, own:]
    transitions = np.concatenate([onward, np.where(staying, 1, _PART_OF_A_RUN * closing[:, None])], 1)
    start = appended(chain.start, np.full(len(hosts), 2 * _PART_OF_A_RUN / max(len(hosts), 1)))
    return start.astype(np.float32), transitions.astype(np.float32), np.asarray(chain.end[sources], np.float32)


@Program
def _chain(_: None, model: AnyModel, t: Array) -> GapWeights:
    return weights_of(model, t, True).gaps


def lattice_of_profiles(plain: Layout, problem: Problem) -> dp.Lattice:
    layout = _with_skips(plain)
    (start, transitions, end), x, y, band = problem
    own, dtype = len(plain.moves), start.dtype

    def emission(state: int, move: int, kind: int) -> dp.Vectors:
        if move == MATCH:
            return dp.Vectors(x.matched[kind], y.matched[kind])
        side, other = (y, x) if move == INSERT else (x, y)
        if kind == OVERHANG:
            return gap_emission(move, jnp.ones_like(side.skipped), outer_links(len(other.skipped), other.length, dtype))
        passing = 1 / jnp.maximum(transitions[state, state], 0.5) if layout.links[state][state] else 1
        weights = side.skipped if state >= own else side.unmatched[:, kind] * jnp.where(side.skipped > 0, passing, 1)
        return gap_emission(move, weights, jnp.ones(len(other.skipped) + 1, dtype))

    return dp.Lattice(
        layout.moves,
        transitions,
        [emission(state, move, kind) for state, (move, kind) in enumerate(zip(layout.moves, layout.kinds))],
        start=start,
        end=end,
        lengths=(x.length, y.length),
        links=layout.links,
        band=band,
    )


@Program
def _decoded(options: tuple[Layout, Decode], problem: Problem, gap_weight: Array) -> Decoded:
    return decode(lattice_of_profiles(options[0], problem), options[1], gap_weight)


def _in_overlap(moves: Moves) -> Bool[np.ndarray, " columns"]:
    """From the first match to the last."""
    matches = np.cumsum(moves == MATCH)
    return (matches > 0) & ((matches < matches[-1:]) | (moves == MATCH))


def _overlap_of(pair: Alignment) -> Alignment:
    pair = without_empty_columns(pair)
    columns = np.flatnonzero(_in_overlap(pair.moves))
    return Alignment([row[columns[0] : columns[-1] + 1] for row in pair.rows]) if len(columns) else Alignment(["", ""])


def _with_dead_columns(moves: Moves, x: np.ndarray, y: np.ndarray) -> tuple[Moves, Bool[np.ndarray, " columns"]]:
    """The moves over all the columns below, and which of them were given. A dead column follows the site before it."""
    places, kinds = [np.arange(len(moves), dtype=float)], [moves]
    for alive, move, gap, offset in ((x, DELETE, INSERT, 0.3), (y, INSERT, DELETE, 0.6)):
        places.append(np.r_[-1, np.flatnonzero(moves != gap)][alive.cumsum()[~alive]] + offset)
        kinds.append(np.full(len(places[-1]), move))
    order = np.argsort(np.concatenate(places), kind="stable")
    return np.concatenate(kinds)[order], order < len(moves)


class PhylogenyAwareMerger(LikelihoodMerger[Profile]):
    unused = ("cubic",)

    def __init__(self, model: AnyModel, sequences: Sequences, options: AlignmentOptions) -> None:
        super().__init__(on_host(model), sequences, options)
        self._gap_weight = options.gap_weight_or(GAP_WEIGHT)
        self._layout = model._layout()
        self._skipping = _with_skips(self._layout)
        self._processes = SiteProcesses(model)
        self._has_free_ends = OVERHANG in self._layout.kinds

    def refit(self, alignment: Alignment, tree: Tree, distances: Float[np.ndarray, "rows rows"]) -> Fit:
        """To the alignment's own pairs of nearest neighbours, which are its surest."""
        nearest = np.where(np.eye(len(distances), dtype=bool), np.inf, distances).argmin(1)
        pairs = np.unique(np.sort([np.arange(len(nearest)), nearest], 0), axis=1)
        first, second = pairs[:, :: math.ceil(pairs.shape[1] / _MOST_REFITTED_PAIRS)]
        given = [
            without_empty_columns(Alignment([alignment.rows[a], alignment.rows[b]])) for a, b in zip(first, second)
        ]
        x, y = self._sequences[first], self._sequences[second]
        if self._has_free_ends and x.labels is None and x.weights is None:
            given = list(map(_overlap_of, given))
            x, y = (encode(side, self._model.alphabet) for side in zip(*(pair.sequences for pair in given)))
        return fit_for_aligning(
            self._model,
            x,
            y,
            distances[first, second].clip(_SHORTEST_MERGE),
            fixed=[*self._options.fixed, "t"],
            tied=self._options.tied,
            priors=self._options.priors,
            tolerance=REFIT_TOLERANCE,
            alignment=given,
            options=PairOptions(conditional=True),
            standard_errors=self._options.reports_estimates,
        )

    def leaf(self, row: int) -> Profile:
        sequence = self._sequences[row]
        processes = self._processes
        partials = processes.of_sequence(sequence)
        if sequence.labels is not None:
            labels = sequence.labels[: sequence.lengths]
            for part, owner in zip(processes.parts, self._layout.classes):
                partials[(labels > 0) & (labels != owner + 1), part] *= 1e-12  # so that annotations may disagree
        everywhere = np.ones(len(partials), bool)
        return Profile(processes.as_odds(partials), ~everywhere, everywhere)

    def _side(self, profile: Profile, width: int) -> _Side:
        processes = self._processes
        partials, marked = profile.partials, profile.marked
        weights = processes.shares[:, None] * processes.freqs
        factors = [partials[:, p] * np.sqrt(weights[p]) for p in processes.parts]
        unmatched = np.stack([(partials[:, p] * weights[p]).sum((1, 2)) for p in processes.parts], 1)
        runs = np.cumsum(~marked)
        skipped = marked * _PART_OF_A_RUN ** (-1 / np.maximum(np.bincount(runs, marked)[runs], 1))
        arrays = ([f.reshape(len(f), f.shape[1] * f.shape[2]) for f in factors], unmatched, skipped)
        return _Side(np.int32(len(marked)), *jax.tree.map(lambda a: padded(a.astype(np.float32), width), arrays))

    def _band(self, x: Profile, y: Profile, t: float, width: int) -> dp.Band | None:
        """That of the likeliest letters."""
        if len(x.marked) * len(y.marked) <= LARGEST_UNBANDED:
            return None
        alphabet, weights = self._model.alphabet, self._processes.weights[:, None] * self._processes.freqs
        pair = [
            Sequences(
                padded(alphabet._symbol_bytes[(p.partials * weights).sum(1).argmax(1)], width),
                np.array(len(p.marked), np.int32),
                alphabet,
            )
            for p in (x, y)
        ]
        band = find_band(self._model._stand_in(), pair[0], pair[1], t, max_cells=self._options.max_cells)
        return padded_band(band, width)

    def _chain(self, t: float) -> tuple[np.ndarray, ...]:
        """Some models hold only up to a certain time."""
        chain = _chain(None, self._model, np.asarray(t, precision_of(self._model)))
        if t > _SHORTEST_MERGE and not (chain.transitions >= 0).all():
            return self._chain(t / 2)
        return _chain_with_skips(self._layout, chain)

    def _aligned(self, x: Profile, y: Profile, problem: Problem) -> Merge:
        """Of the sites that can still be matched."""
        decoded = _decoded((self._layout, self._options.decode), problem, np.float32(self._gap_weight))
        if not np.isfinite(decoded.log_partition):
            raise InputError("at these parameters two profiles cannot be aligned; raise the indel rates")
        order = deletions_first(decoded.real_moves())
        classes = column_classes(self._skipping, decoded)[order] if self._layout.classes else None
        return Merge(decoded.real_moves()[order], decoded.confidence(self._skipping.moves)[order], classes)

    def merge(self, x: Profile, y: Profile, above_x: float, above_y: float) -> tuple[Profile, Merge]:
        total = above_x + above_y
        t = min(max(total, _SHORTEST_MERGE), self._options.max_distance or math.inf)
        x, y = (
            p._replace(partials=self._processes.above(p.partials, b * t / total))
            for p, b in ((x, above_x), (y, above_y))
        )
        width = padded_width(max(len(x.marked), len(y.marked)))
        problem = Problem(self._chain(t), self._side(x, width), self._side(y, width), self._band(x, y, t, width))
        moves, confidence, classes, *_ = self._aligned(x, y, problem)
        assert confidence is not None

        partials = np.multiply(*spread(moves, x.partials, y.partials, 1, 1))
        was_marked = np.logical_or(*spread(moves, x.marked, y.marked, False, False))
        # Beyond the end of the other profile, a site is no more likely to be an insertion than it was.
        is_seen = _in_overlap(moves) | (not self._has_free_ends)
        marked = np.where(is_seen, moves != MATCH, was_marked)
        kept = ~(was_marked & marked & is_seen & bool(self._options.permanent_insertions))
        all_moves, given = _with_dead_columns(moves, x.alive, y.alive)

        def for_all(values: np.ndarray, fill: float) -> np.ndarray:
            whole = np.full((len(given), *values.shape[1:]), fill, values.dtype)
            whole[given] = values
            return whole

        partials = self._processes.as_odds(partials[kept])
        merge = Merge(all_moves, for_all(confidence, 1), None if classes is None else for_all(classes, np.nan))
        return Profile(partials, marked[kept], for_all(kept, False)), merge
