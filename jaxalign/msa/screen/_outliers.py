"""Screening a family for members that are on the other strand, rotated, unrelated or without a known letter.

A family may also fall into groups that are unrelated to each other, such as the amplicons of two regions.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._messages import listed, log
from jaxalign._runtime._parallel import parallel_map
from jaxalign.data._alphabet import DNA
from jaxalign.data._sequences import Sequences, host_symbols
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Copies, Members
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._source import ByPair, Evidence
from jaxalign.msa.screen._strands import REVERSED, are_reversed
from jaxalign.msa.screen._translation import reading_of, significance_as_proteins
from jaxalign.pairwise._anchors import survey

Kind = Literal["reversed", "rotated", "unrelated", "unknown"]
LogOdds = Float[np.ndarray, " rows"]
Significances = Float[np.ndarray, "rows rows"]

_WARNINGS: dict[Kind, str] = {
    "reversed": REVERSED,
    "rotated": "not colinear with the others, so only one part is aligned: %s; rotate or split the sequence",
    "unrelated": "unrelated to the others, as far as can be told: %s; check the sequence, or remove it",
    "unknown": "without any known letter, so placed at the start: %s; remove the sequence",
}
_GROUPS_APART = (
    "the sequences fall into %d groups that are unrelated or do not overlap, those of %s;"
    " how the groups lie beside each other means nothing, so align each by itself"
)
_GROUPS_IN_DOUBT = (
    "the sequences fall into %d groups that show only weak signs of being related, those of %s;"
    " they are aligned with each other, but with a low confidence"
)


def look_unrelated(best: LogOdds, lengths: Rows) -> Bool[np.ndarray, " rows"]:
    """From each member's greatest significance with another."""
    return (best < TUNED.least_significance) & (lengths >= TUNED.shortest_judged)


class Outliers:
    """What is known so far. Strands and unknown letters are seen at once; the rest shows when pairs are compared.

    Args:
        typed: the members as they were typed, in bases if the members are codons.
        kept_rows: the first rows, which are aligned already and are not judged.
        is_oriented: whether they have been put on one strand already.
    """

    def __init__(
        self, members: Members, typed: Sequences, kept_rows: int, evidence: Evidence | None, *, is_oriented: bool
    ) -> None:
        self._members = members
        self._typed = typed
        self._kept_rows = kept_rows
        self._usual_log_odds = np.inf
        self._core: Rows = np.zeros(0, int)
        self._significance = np.zeros((0, 0))  # of the core's pairs
        # Each row leads to the first of its group. Rows that cannot be judged join a partner's group.
        self._leaders = [0 if row < kept_rows or not evidence else row for row in range(len(members))]
        self.kinds: dict[int, Kind] = {}
        self.groups = np.zeros(len(members), int)
        if not is_oriented:
            self.note(np.flatnonzero(are_reversed(typed, kept_rows)), "reversed")
        if evidence:
            self.note(np.flatnonzero(members.are_unknown), "unknown")

    def note(self, rows: Rows, kind: Kind) -> None:
        for row in rows[rows >= self._kept_rows].tolist():
            self.kinds.setdefault(row, kind)

    def are_ordinary(self) -> Bool[np.ndarray, " rows"]:
        return (self._members.lengths > 0) & ~np.isin(np.arange(len(self._members)), list(self.kinds))

    def without_rotated(self, core: Rows) -> Rows:
        if len(core) <= 2:
            return core
        return self.without(core[self._are_rotated(core, core)], core)

    def without(self, rotated: Rows, core: Rows) -> Rows:
        """Notes the rotated rows, and returns the rest of the core, if there is any."""
        self.note(rotated, "rotated")
        rest = np.setdiff1d(core, rotated)
        return rest if len(rest) else core

    def _leader(self, row: int) -> int:
        while self._leaders[row] != row:
            self._leaders[row] = self._leaders[self._leaders[row]]
            row = self._leaders[row]
        return row

    def link(self, first: Rows, second: Rows) -> None:
        """These pairs of rows are related."""
        for pair in zip(first.tolist(), second.tolist()):
            earlier, later = sorted(map(self._leader, pair))
            self._leaders[later] = earlier

    def _as_proteins(self, first: Rows, second: Rows) -> ByPair:
        """The significance of these pairs' translations. It is minus infinity unless both are genes."""
        if self._typed.alphabet != DNA:
            return np.full(len(first), -np.inf)
        proteins = {row: reading_of(host_symbols(self._typed[row])).protein for row in {*first, *second}}
        return significance_as_proteins([proteins[row] for row in first], [proteins[row] for row in second])

    def with_translations(self, rows: Rows, partners: Int[np.ndarray, "rows partners"], best: LogOdds) -> LogOdds:
        """Each row's greatest significance with its partners, once the genes in doubt are compared as proteins."""
        weak = np.flatnonzero(best < TUNED.lucky_significance)
        found = self._as_proteins(rows[weak].repeat(partners.shape[1]), partners[weak].ravel())
        best = best.copy()
        best[weak] = np.maximum(best[weak], found.reshape(len(weak), partners.shape[1]).max(1))
        return best

    def _with_groups_translated(self, core: Rows, significance: Significances) -> Significances:
        """Where the bases leave the core in several groups, the pairs between those are compared as proteins too."""
        from scipy.sparse import csgraph

        groups = csgraph.connected_components(significance > TUNED.lucky_significance, directed=False)[1]
        first, second = np.nonzero(np.triu(groups[:, None] != groups[None]) & np.isfinite(significance))
        as_proteins = np.full(significance.shape, -np.inf)
        as_proteins[first, second] = as_proteins[second, first] = self._as_proteins(core[first], core[second])
        return np.maximum(significance, as_proteins)

    def without_unrelated(self, core: Rows, significance: Significances) -> Rows:
        """An unrelated row with a trace of likeness stays, since a very distant homologue aligns best in the core."""
        significance = self._with_groups_translated(core, significance)
        self._core, self._significance = core, significance
        # The best of many pairs may be a little over the mark by chance. A distant member is near it with most.
        are_compared = np.isfinite(significance)
        means = np.where(are_compared, significance, 0).sum(1) / np.maximum(are_compared.sum(1), 1)
        is_lucky = (significance.max(1) < TUNED.lucky_significance) & (means < TUNED.least_mean_significance)
        shows_no_trace = significance.max(1) < TUNED.trace_significance
        significance = np.where(is_lucky[:, None] | is_lucky[None], significance.clip(max=0), significance)
        best = significance.max(1)
        self._usual_log_odds = float(np.median(best))
        if look_unrelated(best, self._members.lengths[core]).all():
            log.warning("no two of the sequences look related, so their alignment means little")
        first, second = np.nonzero(significance > TUNED.least_significance)
        self.link(core[first], core[second])
        is_unrelated = self._judge(core, core[significance.argmax(1)], best)
        return core[~(is_unrelated & shows_no_trace)]

    def judge_placed(
        self, rows: Rows, partners: Rows, best: LogOdds, unmatched: Float[np.ndarray, " rows"], anchors: Rows
    ) -> None:
        """From each row's best partner, their significance, and its share of residues outside the core's columns."""
        is_ordinary = self.are_ordinary()[rows]
        suspects = rows[is_ordinary & (unmatched > TUNED.unmatched_share)][: TUNED.most_tested_for_rotation]
        if len(suspects):
            self.note(suspects[self._are_rotated(suspects, anchors)], "rotated")
        self._judge(rows, partners, best)

    def are_unrelated(self, rows: Rows, best: LogOdds) -> Bool[np.ndarray, " rows"]:
        """In a family whose members hardly look related, none stands out."""
        was_unrelated = np.array([self.kinds.get(row) == "unrelated" for row in rows.tolist()], bool)
        is_weak = look_unrelated(best, self._members.lengths[rows]) | (
            was_unrelated & (best < TUNED.lucky_significance)
        )
        return is_weak & (self._usual_log_odds > TUNED.related_log_odds)

    def _judge(self, rows: Rows, partners: Rows, best: LogOdds) -> Bool[np.ndarray, " rows"]:
        """Notes and returns which are unrelated. The others join their partners' groups."""
        is_unrelated = self.are_unrelated(rows, best)
        self.note(rows[is_unrelated], "unrelated")
        has_other_cause = np.array([self.kinds.get(row) != "unrelated" for row in rows.tolist()], bool)
        is_linked = ~is_unrelated | has_other_cause
        self.link(rows[is_linked], partners[is_linked])
        return is_unrelated

    def _are_rotated(self, rows: Rows, others: Rows) -> Bool[np.ndarray, " rows"]:
        """Whether a large part is out of order in most of a few of the others."""
        members = self._members
        symbols = np.split(members.symbols, members.starts[1:-1])
        order = np.argsort(-members.words.shared(rows, others), 1, kind="stable")

        def is_rotated(place: int) -> bool:
            row = rows[place]
            ranked = [other for other in others[order[place]] if other != row]
            if not ranked or members.lengths[row] < TUNED.shortest_judged:
                return False
            last = max(len(ranked) * TUNED.farthest_witness, min(len(ranked), TUNED.rotation_witnesses) - 1)
            witnesses = [ranked[rank] for rank in np.unique(np.linspace(0, last, TUNED.rotation_witnesses).astype(int))]
            votes = 0
            for done, other in enumerate(witnesses[::-1]):
                if 2 * (votes + len(witnesses) - done) <= len(witnesses):
                    break  # The rest cannot make a majority.
                votes += survey(symbols[row], symbols[other], members.alphabet).trouble is not None
            return 2 * votes > len(witnesses)

        return np.array(parallel_map(is_rotated, range(len(rows))), bool)

    def with_copies(self, copies: Copies) -> dict[int, Kind]:
        """By the rows of the whole family."""
        return {row: self.kinds[own] for row, own in enumerate(copies.original_of.tolist()) if own in self.kinds}

    def _regions(self) -> Rows:
        """For each group, the region that it lies in. Groups share one if their pairs, taken together, favour that.

        Two sequences that do not overlap have odds well below 1, so even weak signs of kinship tell them from those.
        """
        from scipy.sparse import csgraph

        is_ordinary = self.are_ordinary()[self._core]
        belongs = np.eye(self.groups.max() + 1)[self.groups[self._core]] * is_ordinary[:, None]
        odds = np.exp(self._significance.clip(max=TUNED.certain_log_odds))
        compared = belongs.T @ np.isfinite(self._significance) @ belongs
        return csgraph.connected_components(belongs.T @ odds @ belongs > compared, directed=False)[1]

    def conclude(self, names: Sequence[str], copies: Copies) -> Rows:
        """Gives the warnings, and numbers the `groups` of related rows. Returns the region of each row, from 0."""
        leaders = np.array([self._leader(row) for row in range(len(self._members))])
        sizes = np.bincount(leaders)[leaders]
        # A row that was unrelated to those before it may have found relatives among the later ones.
        self.kinds = {row: kind for row, kind in self.kinds.items() if kind != "unrelated" or sizes[row] == 1}
        kinds = self.with_copies(copies)
        for kind, warning in _WARNINGS.items():
            if odd := [names[row] for row in kinds if kinds[row] == kind]:
                log.warning(warning, listed(odd))

        in_groups = self.are_ordinary()
        firsts, numbers = np.unique(leaders[in_groups], return_inverse=True)
        if len(firsts) < 2 or self._usual_log_odds <= TUNED.related_log_odds:
            return self.groups
        self.groups[in_groups] = numbers
        regions = self._regions()
        named = listed([names[copies.originals[row]] for row in firsts])
        log.warning(_GROUPS_APART if regions.any() else _GROUPS_IN_DOUBT, len(firsts), named)
        return regions[self.groups]
