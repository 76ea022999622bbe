"""Screening a family for members that are on the other strand, rotated, unrelated or without a known letter.

Strands and unknown letters are seen at once. The rest shows when pairs are compared, so each stage that compares some
takes the `Kinship` that is known so far, and returns it with what it has found.

A family may also fall into groups that are unrelated to each other, such as the amplicons of two regions.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._messages import listed, log
from jaxalign.data._arrays import groups_of
from jaxalign.data._sequences import Sequences
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Copies, Members
from jaxalign.msa.evidence._source import CERTAIN_LOG_ODDS, LEAST_SIGNIFICANCE, LUCKY_SIGNIFICANCE
from jaxalign.msa.screen._strands import REVERSED, are_reversed
from jaxalign.msa.screen._translation import significance_of_genes

Kind = Literal["reversed", "rotated", "unrelated", "unknown"]
LogOdds = Float[np.ndarray, " rows"]
Significances = Float[np.ndarray, "core core"]

SHORTEST_JUDGED = 40  # A shorter member says too little to be called rotated or unrelated.
_LEAST_MEAN = 3.0  # A member whose best pair may be luck is unrelated, if the mean of its pairs is below this.
_TRACE = 3.0  # An unrelated member leaves the core only if its best pair is below this.
_PLAINLY_RELATED = 20.0  # Members are called unrelated only if a usual one has more than this.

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
    """`best` is each member's greatest significance with another."""
    return (best < LEAST_SIGNIFICANCE) & (lengths >= SHORTEST_JUDGED)


class Outliers(NamedTuple):
    """
    Attributes:
        kinds: by the rows of the whole family, copies included.
        groups, regions: for each distinct member, from 0. Members of a group are related, and the groups of a region
            show weak signs of that.
    """

    kinds: dict[int, Kind]
    groups: Rows
    regions: Rows


@dataclasses.dataclass(frozen=True)
class Kinship:
    """What is known so far of how the members belong together.

    Attributes:
        typed: the members as they were typed, in bases if the members are codons.
        kept_rows: the first rows, which are aligned already and are not judged.
        links: the pairs of rows that are related. A row that cannot be judged is linked to its best partner.
        core, significance: the rows whose pairs were compared, and the significance of those.
        stand_out: whether most members are so plainly related that an unrelated one can be told.
    """

    members: Members
    typed: Sequences
    kept_rows: int
    kinds: Mapping[int, Kind] = dataclasses.field(default_factory=dict)
    links: tuple[tuple[Rows, Rows], ...] = ()
    core: Rows = dataclasses.field(default_factory=lambda: np.zeros(0, int))
    significance: Significances = dataclasses.field(default_factory=lambda: np.zeros((0, 0)))
    stand_out: bool = True

    def at_first_sight(self, *, is_oriented: bool, is_compared: bool) -> Self:
        """If no pairs will be compared, all members count as one group."""
        together = np.arange(self.kept_rows if is_compared else len(self.members))
        known = self.linking(together, 0 * together)
        if not is_oriented:
            known = known.noting(np.flatnonzero(are_reversed(self.typed, self.kept_rows)), "reversed")
        return known.noting(np.flatnonzero(self.members.are_unknown & is_compared), "unknown")

    def noting(self, rows: Rows, kind: Kind) -> Self:
        """A row keeps the first kind that it is given."""
        return dataclasses.replace(
            self, kinds=dict.fromkeys(rows[rows >= self.kept_rows].tolist(), kind) | {**self.kinds}
        )

    def linking(self, first: Rows, second: Rows) -> Self:
        return dataclasses.replace(self, links=(*self.links, (first, second)))

    def are_ordinary(self) -> Bool[np.ndarray, " rows"]:
        return (self.members.lengths > 0) & ~np.isin(np.arange(len(self.members)), list(self.kinds))

    def _were_unrelated(self, rows: Rows) -> Bool[np.ndarray, " rows"]:
        return np.array([self.kinds.get(row) == "unrelated" for row in rows.tolist()], bool)

    def with_translations(self, rows: Rows, partners: Int[np.ndarray, "rows partners"], best: LogOdds) -> LogOdds:
        """Each row's greatest significance with its partners, once the genes in doubt are compared as proteins."""
        weak = np.flatnonzero(best < LUCKY_SIGNIFICANCE)
        found = significance_of_genes(self.typed, rows[weak].repeat(partners.shape[1]), partners[weak].ravel())
        best = best.copy()
        best[weak] = np.maximum(best[weak], found.reshape(len(weak), partners.shape[1]).max(1))
        return best

    def _with_groups_translated(self, core: Rows, significance: Significances) -> Significances:
        """Where the bases leave the core in several groups, the pairs between those are compared as proteins too."""
        groups = groups_of(significance > LUCKY_SIGNIFICANCE)
        first, second = np.nonzero(np.triu(groups[:, None] != groups[None]) & np.isfinite(significance))
        as_proteins = np.full(significance.shape, -np.inf)
        as_proteins[first, second] = significance_of_genes(self.typed, core[first], core[second])
        return np.maximum(significance, np.maximum(as_proteins, as_proteins.T))

    def after_comparing(self, core: Rows, significance: Significances) -> tuple[Self, Rows]:
        """Also returns the rows that stay in the core.

        An unrelated row with a trace of likeness stays, since a very distant homologue aligns best in the core.
        """
        significance = self._with_groups_translated(core, significance)
        # The best of many pairs may be a little over the mark by chance. A distant member is near it with most.
        are_compared = np.isfinite(significance)
        means = np.where(are_compared, significance, 0).sum(1) / np.maximum(are_compared.sum(1), 1)
        is_lucky = (significance.max(1) < LUCKY_SIGNIFICANCE) & (means < _LEAST_MEAN)
        trusted = np.where(is_lucky[:, None] | is_lucky[None], significance.clip(max=0), significance)
        best = trusted.max(1)
        if look_unrelated(best, self.members.lengths[core]).all():
            log.warning("no two of the sequences look related, so their alignment means little")
        known = dataclasses.replace(
            self, core=core, significance=significance, stand_out=bool(np.median(best) > _PLAINLY_RELATED)
        )
        leaves = known.are_unrelated(core, best) & (significance.max(1) < _TRACE)
        known = known.linking(*core[np.argwhere(trusted > LEAST_SIGNIFICANCE).T])
        return known.judging(core, core[trusted.argmax(1)], best), core[~leaves]

    def are_unrelated(self, rows: Rows, best: LogOdds) -> Bool[np.ndarray, " rows"]:
        is_still_weak = self._were_unrelated(rows) & (best < LUCKY_SIGNIFICANCE)
        return (look_unrelated(best, self.members.lengths[rows]) | is_still_weak) & self.stand_out

    def judging(self, rows: Rows, partners: Rows, best: LogOdds) -> Self:
        """Notes the rows that are unrelated even to their best partners. The others join their partners' groups."""
        is_unrelated = self.are_unrelated(rows, best)
        known = self.noting(rows[is_unrelated], "unrelated")
        is_linked = ~(is_unrelated & known._were_unrelated(rows))
        return known.linking(rows[is_linked], partners[is_linked])

    def _regions(self, groups: Rows) -> Rows:
        """For each group, the region that it lies in. Groups share one if their pairs, taken together, favour that.

        Two sequences that do not overlap have odds well below 1, so even weak signs of kinship tell them from those.
        """
        belongs = np.eye(groups.max() + 1)[groups[self.core]] * self.are_ordinary()[self.core, None]
        odds = np.exp(self.significance.clip(max=CERTAIN_LOG_ODDS))
        return groups_of(belongs.T @ odds @ belongs > belongs.T @ np.isfinite(self.significance) @ belongs)

    def concluded(self, names: Sequence[str], copies: Copies) -> Outliers:
        """Gives the warnings."""
        from scipy import sparse

        first, second = map(np.concatenate, zip(*self.links))
        linked = groups_of(sparse.coo_array((np.ones(len(first)), (first, second)), (len(self.members),) * 2))
        # A row that was unrelated to those before it may have found relatives among the later ones.
        is_alone = np.bincount(linked)[linked] == 1
        known = dataclasses.replace(
            self, kinds={row: kind for row, kind in self.kinds.items() if kind != "unrelated" or is_alone[row]}
        )
        kinds = {row: known.kinds[own] for row, own in enumerate(copies.original_of.tolist()) if own in known.kinds}
        for kind, warning in _WARNINGS.items():
            if odd := [names[row] for row in kinds if kinds[row] == kind]:
                log.warning(warning, listed(odd))

        ordinary, groups = np.flatnonzero(known.are_ordinary()), np.zeros(len(self.members), int)
        _, firsts, numbers = np.unique(linked[ordinary], return_index=True, return_inverse=True)
        if len(firsts) < 2 or not self.stand_out:
            return Outliers(kinds, groups, groups)
        groups[ordinary] = numbers
        regions = known._regions(groups)
        named = listed([names[row] for row in copies.originals[ordinary[firsts]]])
        log.warning(_GROUPS_APART if regions.any() else _GROUPS_IN_DOUBT, len(firsts), named)
        return Outliers(kinds, groups, regions[groups])
