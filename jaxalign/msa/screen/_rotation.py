"""Telling a member that is rotated, or otherwise out of order.

Shared words show any part that is moved or inverted. A distant member shares none, but its rotation shows in its
comparisons. Against each partner only one of its two parts is matched. The other hangs over at one end, the partner
hangs over at the opposite end, and those two overhangs are homologous.
"""

import numpy as np
from jaxtyping import Int

from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._sequences import encode
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa.evidence._source import LEAST_SIGNIFICANCE, LUCKY_SIGNIFICANCE, Comparison, Evidence
from jaxalign.msa.screen._outliers import SHORTEST_JUDGED
from jaxalign.pairwise._anchors import survey

Spans = Int[np.ndarray, "pairs 2"]

_ROTATION_WITNESSES = 3  # Most of this many partners must find a member out of order.
_FARTHEST_WITNESS = 0.6  # For words, they are spread over this share of the others, from the nearest on.
UNMATCHED_SHARE = 0.15  # of a member, that must match nothing for it to be tested
_MOST_TESTED_FOR_ROTATION = 1000


def _matched_spans(members: Members, rows: Rows, pair: np.ndarray, residues: np.ndarray) -> Spans:
    """For each pair, where these residues of its row start and stop."""
    starts, stops = members.starts[rows + 1], members.starts[rows]
    np.minimum.at(starts, pair, residues.astype(starts.dtype))
    np.maximum.at(stops, pair, residues.astype(stops.dtype) + 1)
    return np.stack([starts, stops], 1) - members.starts[rows, None]


def rotated_rows(
    members: Members, first: Rows, second: Rows, found: Comparison, evidence: Evidence, judged: Rows
) -> Rows:
    """Those of the `judged` rows that are rotated against most of their partners."""
    sure = found.matches.only(found.matches.probability > 0.5)
    of_first, of_second = (
        _matched_spans(members, first, sure.pair, sure.first),
        _matched_spans(members, second, sure.pair, sure.second),
    )
    is_related = np.tile((found.log_odds > LEAST_SIGNIFICANCE) & (of_first[:, 0] < of_first[:, 1]), 2)
    rows, partners = np.r_[first, second][is_related], np.r_[second, first][is_related]
    own, theirs = np.r_[of_first, of_second][is_related], np.r_[of_second, of_first][is_related]
    distances = np.tile(found.distances, 2)[is_related]

    by_head = np.minimum(own[:, 0], members.lengths[partners] - theirs[:, 1])
    by_tail = np.minimum(members.lengths[rows] - own[:, 1], theirs[:, 0])
    shortest = np.maximum(UNMATCHED_SHARE * members.lengths[rows], SHORTEST_JUDGED / 2)
    is_staggered = np.maximum(by_head, by_tail) >= shortest
    votes = np.bincount(rows, np.where(is_staggered, 1, -1), len(members))
    suspects = judged[(votes[judged] > 0) & (members.lengths[judged] >= SHORTEST_JUDGED)][:_MOST_TESTED_FOR_ROTATION]
    if not len(suspects):
        return suspects

    nearest = np.argsort(distances, kind="stable")
    tested = np.concatenate(
        [nearest[(is_staggered & (rows == row))[nearest]][:_ROTATION_WITNESSES] for row in suspects]
    )
    overhangs = []
    for pair in tested:
        x, y = (members.sequences[row].strings()[0] for row in (rows[pair], partners[pair]))
        (a, b), (c, d) = own[pair] * members.alphabet._width, theirs[pair] * members.alphabet._width
        overhangs += [x[:a], y[d:]] if by_head[pair] > by_tail[pair] else [x[b:], y[:c]]
    pieces = evidence.about(Members(encode(overhangs, members.alphabet), [""] * len(overhangs)))
    places = np.arange(0, len(overhangs), 2)
    compared = pieces.compare(places, places + 1, distances[tested], again=False)
    significance = pieces.significance(places, places + 1, compared.log_odds, compared.distances)
    votes = np.bincount(rows[tested], np.where(significance > LUCKY_SIGNIFICANCE, 1, -1))
    return np.flatnonzero(votes > 0)


def rows_out_of_order(members: Members, rows: Rows, others: Rows) -> Rows:
    """Those of the `rows` whose shared words show a large part moved or inverted, against most of a few `others`."""
    symbols = np.split(members.symbols, members.starts[1:-1])

    def is_out_of_order(both: tuple[int, Rows]) -> bool:
        row, nearest = both
        ranked = nearest[nearest != row]
        if not len(ranked) or members.lengths[row] < SHORTEST_JUDGED:
            return False
        last = max(len(ranked) * _FARTHEST_WITNESS, min(len(ranked), _ROTATION_WITNESSES) - 1)
        witnesses, votes = ranked[np.unique(np.linspace(0, last, _ROTATION_WITNESSES).astype(int))], 0
        for done, other in enumerate(witnesses[::-1]):
            if 2 * (votes + len(witnesses) - done) <= len(witnesses):
                break  # The rest cannot make a majority.
            votes += survey(symbols[row], symbols[other], members.alphabet).trouble is not None
        return 2 * votes > len(witnesses)

    rows = rows[:_MOST_TESTED_FOR_ROTATION]
    by_likeness = others[np.argsort(-members.words.shared(rows, others), 1, kind="stable")]
    return rows[np.array(parallel_map(is_out_of_order, zip(rows.tolist(), by_likeness)), bool)]
