"""Screening a family for members that are on the other strand, rotated, unrelated or without a known letter."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float

from jaxalign._runtime._messages import listed, log
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._sequences import Sequences
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Copies, Members
from jaxalign.msa._strands import are_reversed
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._source import Evidence
from jaxalign.pairwise._banding import surveyed

Kind = Literal["reversed", "rotated", "unrelated", "unknown"]
LogOdds = Float[np.ndarray, " rows"]

_WARNINGS: dict[Kind, str] = {
    "reversed": "on the other strand, since the reverse complement matches the others: %s; use `adjust_direction=True`",
    "rotated": "not colinear with the others, so only one part is aligned: %s; rotate or split the sequence",
    "unrelated": "unrelated to the others, as far as can be told: %s; check the sequence, or remove it",
    "unknown": "without any known letter, so placed at the start: %s; remove the sequence",
}


def look_unrelated(best: LogOdds, lengths: Rows) -> Bool[np.ndarray, " rows"]:
    """From each member's best log odds with another."""
    return (best < TUNED.unrelated_log_odds) & (lengths >= TUNED.shortest_judged)


class Outliers:
    """What is known so far. Strands and unknown letters are seen at once; the rest shows when pairs are compared.

    Args:
        typed: the members as they were typed, in bases if the members are codons.
        kept_rows: the first rows, which are aligned already and are not judged.
    """

    def __init__(self, members: Members, typed: Sequences, kept_rows: int, evidence: Evidence | None) -> None:
        self._members = members
        self._kept_rows = kept_rows
        self._usual_log_odds = np.inf
        self.kinds: dict[int, Kind] = {}
        self._note(np.flatnonzero(are_reversed(typed, kept_rows)), "reversed")
        if evidence:
            self._note(np.flatnonzero(members.are_unknown), "unknown")

    def _note(self, rows: Rows, kind: Kind) -> None:
        for row in rows[rows >= self._kept_rows].tolist():
            self.kinds.setdefault(row, kind)

    def are_ordinary(self) -> Bool[np.ndarray, " rows"]:
        return (self._members.lengths > 0) & ~np.isin(np.arange(len(self._members)), list(self.kinds))

    def without_rotated(self, core: Rows) -> Rows:
        if len(core) <= 2:
            return core
        is_rotated = self._are_rotated(core, core)
        self._note(core[is_rotated], "rotated")
        return core if is_rotated.all() else core[~is_rotated]

    def without_unrelated(self, core: Rows, best: LogOdds) -> Rows:
        """`best` holds each row's best log odds with another of the core."""
        self._usual_log_odds = float(np.median(best))
        is_unrelated = self._are_unrelated(core, best)
        self._note(core[is_unrelated], "unrelated")
        if look_unrelated(best, self._members.lengths[core]).all():
            log.warning("no two of the sequences look related, so their alignment means little")
        return core[~is_unrelated]

    def judge_placed(self, rows: Rows, best: LogOdds, unmatched: Float[np.ndarray, " rows"], anchors: Rows) -> None:
        """From the rows' best log odds with an anchor, and the shares of their residues that match nothing."""
        suspects = rows[unmatched > TUNED.unmatched_share][: TUNED.most_tested_for_rotation]
        if len(suspects) and len(anchors) > 1:
            self._note(suspects[self._are_rotated(suspects, anchors)], "rotated")
        self._note(rows[self._are_unrelated(rows, best)], "unrelated")

    def _are_unrelated(self, rows: Rows, best: LogOdds) -> Bool[np.ndarray, " rows"]:
        """In a family whose members hardly look related, none stands out."""
        return look_unrelated(best, self._members.lengths[rows]) & (self._usual_log_odds > TUNED.related_log_odds)

    def _are_rotated(self, rows: Rows, others: Rows) -> Bool[np.ndarray, " rows"]:
        """Whether a large part is out of order in most of a few of the others."""
        sequences = self._members.sequences
        order = np.argsort(-self._members.words.shared(rows, others), 1, kind="stable")

        def is_rotated(place: int) -> bool:
            row = rows[place]
            ranked = [other for other in others[order[place]] if other != row]
            if not ranked or self._members.lengths[row] < TUNED.shortest_judged:
                return False
            last = max(len(ranked) * TUNED.farthest_witness, min(len(ranked), TUNED.rotation_witnesses) - 1)
            witnesses = [ranked[rank] for rank in np.unique(np.linspace(0, last, TUNED.rotation_witnesses).astype(int))]
            votes = 0
            for done, other in enumerate(witnesses[::-1]):
                if 2 * (votes + len(witnesses) - done) <= len(witnesses):
                    break  # The rest cannot make a majority.
                votes += surveyed(sequences[row], sequences[other]).trouble is not None
            return 2 * votes > len(witnesses)

        return np.array(parallel_map(is_rotated, range(len(rows))), bool)

    def with_copies(self, copies: Copies) -> dict[int, Kind]:
        """By the rows of the whole family."""
        return {row: self.kinds[own] for row, own in enumerate(copies.original_of.tolist()) if own in self.kinds}

    def warn(self, names: Sequence[str], copies: Copies) -> None:
        kinds = self.with_copies(copies)
        for kind, warning in _WARNINGS.items():
            if named := [names[row] for row in kinds if kinds[row] == kind]:
                log.warning(warning, listed(named))
