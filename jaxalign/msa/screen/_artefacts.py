"""Finding, in a family's alignment, the stretches that a tip lacks or carries only by the way it was observed.

Such a stretch is a change on one tip's own branch that is far longer than the family's indels. Tips that share one have
each an artefact too, unless they may be a clade. A run of unknown letters says nothing of whether residues are there.

The result is how each tip was observed: the residues that the chain does not see, and the places at which anything may
be missing (see `trees/_observation.py`).
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._arrays import runs_of
from jaxalign.data._findings import Stretch
from jaxalign.data._set_aside import Role
from jaxalign.msa._members import Members
from jaxalign.msa.screen._clades import Clades
from jaxalign.msa.screen._parsimony import Departure, Signs, departures, shown_and_expected
from jaxalign.msa.screen._unknown_runs import SHORTEST_UNKNOWN_RUN
from jaxalign.trees._observation import KNOWN_MISSING, Missing, at_the_ends, weights_of_gaps

Cells = Bool[np.ndarray, "tips columns"]

_SHORTEST = 10  # residues of an artefact
_FALSE_ALARMS = 0.05  # how many true indels of a family are expected to be taken for artefacts
_PRIOR_INDELS, _PRIOR_LENGTH = 4, 3  # what is assumed of the indels' lengths before any is seen
_LONG_QUANTILE, _BEYOND_LONG = 0.95, 3  # Under a geometric law, one indel in 8,000 is three times that quantile.
_NEARLY_WHOLE = 5  # the most residues that a tip may lack at an end, and still end with the others
_TOGETHER = 2  # Two tips end together if the last residue of one is among this many at the end of the other.
_FEWEST_TOGETHER = 3  # Two missing ends are likelier than one long indel in any case.


class Artefacts(NamedTuple):
    """
    Attributes:
        roles: of the residues, one row after another.
        missing: the weights of the places between those that are kept.
    """

    roles: Int[np.ndarray, " residues"]
    missing: Missing
    stretches: list[Stretch]


def _beyond_the_short_gaps(lengths: Sequence[int]) -> int:
    """The length from which a gap is too long for the geometric law that the shorter ones tell."""
    shortest, known = _SHORTEST, -1
    while len(indels := [length for length in lengths if length < shortest]) > known:
        known = len(indels)
        ends, extensions = known + _PRIOR_INDELS, sum(indels) - known + _PRIOR_INDELS * (_PRIOR_LENGTH - 1)
        # The chance of each length or more, averaged over the beta posterior of the extension.
        length, chance = 1, 1.0
        while length < shortest or chance * (known + 1) > _FALSE_ALARMS:
            chance *= (extensions + length - 1) / (ends + extensions + length - 1)
            length += 1
        shortest = length
    return shortest


def shortest_artefact(of_tips: Sequence[int], of_clades: Sequence[int]) -> int:
    """The length from which a tip's gap is no indel, from the lengths of the gaps on each kind of branch.

    Real indels often have a longer tail than the geometric law. Only tips have artefacts, so the clades' gaps show it.
    """
    long_indel = int(np.quantile(of_clades, _LONG_QUANTILE, method="lower")) if len(of_clades) > 1 else 0
    return max(_beyond_the_short_gaps(of_tips), _BEYOND_LONG * long_indel)


class _Search:
    """What is known so far, by the cells of the alignment."""

    def __init__(self, members: Members, present: Cells, clades: Clades, is_held: bool) -> None:
        self._members, self._present, self._clades = members, present, clades
        self._roles = np.full(present.shape, Role.KEPT, np.int8)
        self._is_open = np.zeros_like(present)  # at the cell's place, anything may be missing
        self._is_closed = np.zeros_like(present)  # the tip truly ends there
        self._is_doubtful = np.zeros_like(present)  # an unknown letter that may be padding
        self._is_doubtful[present] = ~members.is_known & is_held
        self._stretches: list[Stretch] = []

    @property
    def _is_kept(self) -> Cells:
        return self._present & (self._roles == Role.KEPT)

    def _missing(self) -> Missing:
        places = self._is_kept.cumsum(1)
        missing = at_the_ends(places[:, -1])
        for cells, weight in ((self._is_closed, 0), (self._is_open, KNOWN_MISSING)):
            missing[np.nonzero(cells)[0], places[cells]] = weight
        return missing

    def _signs(self) -> Signs:
        is_seen = (weights_of_gaps(self._is_kept, self._missing()) == 0) & ~self._is_doubtful
        return (np.where(self._is_kept, 1, -1) * is_seen).astype(np.int8)

    def _expected(self) -> Signs:
        return shown_and_expected(self._signs(), self._clades.tree)[1][: len(self._present)]

    def _is_common(self) -> Bool[np.ndarray, " columns"]:
        """Whether a column is in more than a few of the tips."""
        return self._is_kept.sum(0) > max(len(self._present) // 3, 1)

    def shortest_artefact(self) -> int:
        found, tips = list(departures(self._signs(), self._clades.tree)), len(self._present)
        of_tips = [abs(own.excess) for own in found if own.node < tips]
        return shortest_artefact(of_tips, [abs(own.excess) for own in found if own.node >= tips])

    def _record(self, tip: int, kind: Literal["missing", "extra", "unknown"], columns: np.ndarray, length: int) -> None:
        start = int(self._present[tip, : columns[0]].sum())
        self._is_open[tip, columns] = True
        self._stretches.append(
            Stretch(self._members.names[tip], kind, start, start + length * (kind != "missing"), length)
        )

    def _cut_out(self, tip: int, kind: Literal["extra", "unknown"], columns: np.ndarray) -> None:
        self._roles[tip, columns] = Role.APART if kind == "extra" else Role.UNKNOWN
        self._record(tip, kind, columns, len(columns))

    def cut_out_long_unknown_runs(self) -> None:
        for tip, is_known in enumerate(np.split(self._members.is_known, self._members.starts[1:-1])):
            for start, stop in runs_of(~is_known):
                if SHORTEST_UNKNOWN_RUN <= stop - start < len(is_known):
                    self._cut_out(tip, "unknown", np.flatnonzero(self._present[tip])[start:stop])

    def drop_short_padding(self) -> None:
        """An open place would slow the chain for little gain, so these get the presence that their relatives have."""
        is_lacking = self._expected() < 0
        self._roles[self._is_doubtful & is_lacking & self._is_kept] = Role.UNKNOWN

    def _overhanging(self, step: int, shortest: int) -> tuple[Bool[np.ndarray, " tips"], Bool[np.ndarray, " tips"]]:
        """The few tips that reach far beyond one end, and the many that end together there; or else none of either."""
        is_kept, is_common = self._is_kept[:, ::step], self._is_common()[::step]
        is_near_the_end = is_common.cumsum() <= _NEARLY_WHOLE
        is_long = is_kept[:, is_near_the_end & ~is_common].sum(1) >= shortest
        is_usual = is_kept[:, is_near_the_end].any(1) & ~is_long
        is_rare = is_long.any() and is_usual.sum() >= 2 * is_long.sum()
        return is_long & is_rare, is_usual & is_rare

    def close_ends_before_rare_overhangs(self, shortest: int) -> None:
        """Fragments end anywhere. Where most tips end together, they have not all lost what a few others have."""
        self._is_closed[:] = False
        for step in (1, -1):
            is_usual = self._overhanging(step, shortest)[1]
            is_outside = self._is_kept[:, ::step].cumsum(1) == 0
            self._is_closed[:, ::step] |= is_outside & is_usual[:, None]

    def _artefacts(self, sign: int, shortest: int) -> list[Departure]:
        signs = self._signs()

        def is_of_a_clade(departure: Departure) -> bool:
            agreement = sign * signs[:, departure.columns].mean(1)
            return self._clades.may_be_apart(agreement > 0.5, agreement < -0.5)

        of_tips = (own for own in departures(signs, self._clades.tree) if own.node < len(signs))
        return [own for own in of_tips if sign * own.excess >= shortest and not is_of_a_clade(own)]

    def open_missing_stretches(self, shortest: int) -> None:
        """Once a tip's stretch is unseen, what a neighbour lacks there too becomes that neighbour's own."""
        while found := self._artefacts(-1, shortest):
            for tip, excess, columns in found:
                self._record(tip, "missing", columns, -excess)

    def cut_out_extra_stretches(self, shortest: int) -> None:
        for tip, _, columns in self._artefacts(1, shortest):
            between = np.arange(columns[0], columns[-1] + 1)
            self._cut_out(tip, "extra", between[self._is_kept[tip, between]])

    def _may_truly_end(
        self, tip: int, before: Int[np.ndarray, "tips columns"], firsts: Int[np.ndarray, " tips"]
    ) -> bool:
        """Fragments end anywhere. Tips that end together may owe that to one indel, if they are many or a clade.

        `before` counts each tip's residues from that end, and `firsts` has the column of its first one.
        """
        are_longer = before[:, firsts[tip]] > _TOGETHER
        are_alike = ~are_longer & (before[tip, firsts] <= _TOGETHER)
        if are_alike.sum() < _FEWEST_TOGETHER:
            return False
        return are_alike.sum() >= 2 * are_longer.sum() or self._clades.may_be_apart(are_alike, are_longer)

    def open_missing_ends(self, shortest: int) -> None:
        """Once a family is seen to have fragments, even an end that an indel could take is likelier to be missing."""
        noted = len(self._stretches)
        self._open_ends_from(shortest)
        if len(self._stretches) > noted:
            self._open_ends_from(_SHORTEST)

    def _open_ends_from(self, shortest: int) -> None:
        """An end is worth a note only if more than a few tips have it."""
        weights, is_common = weights_of_gaps(self._is_kept, self._missing()), self._is_common()
        is_lacking = (self._expected() > 0) & (weights > 0) & (weights < KNOWN_MISSING)
        has_begun = self._is_kept.cumsum(1) > 0
        for step, at_one_end in ((1, is_lacking & ~has_begun), (-1, is_lacking & has_begun)):
            before = self._is_kept[:, ::step].cumsum(1)
            firsts = (before > 0).argmax(1)
            for tip in np.flatnonzero(at_one_end.sum(1) >= shortest).tolist():
                columns = np.flatnonzero(at_one_end[tip])
                if not self._may_truly_end(tip, before, firsts):
                    self._is_open[tip, columns] = True
                    if is_common[columns].sum() >= _SHORTEST:
                        self._record(tip, "missing", columns, len(columns))

    def result(self) -> Artefacts:
        rows = {name: row for row, name in enumerate(self._members.names)}
        in_order = sorted(self._stretches, key=lambda stretch: (rows[stretch.sequence], stretch.start))
        return Artefacts(self._roles[self._present], self._missing(), in_order)


def find_artefacts(members: Members, present: Cells, clades: Clades, *, is_held: bool) -> Artefacts:
    """`is_held` says that the user gave the alignment, so that even a single unknown letter may be padding."""
    search = _Search(members, present, clades, is_held)
    search.cut_out_long_unknown_runs()
    shortest = search.shortest_artefact()
    search.open_missing_stretches(shortest)
    search.close_ends_before_rare_overhangs(shortest)
    search.cut_out_extra_stretches(shortest)
    # An overhang that is still there belongs to a clade. It is an insertion, so the others' ends stay closed.
    search.close_ends_before_rare_overhangs(shortest)
    search.open_missing_ends(shortest)
    search.drop_short_padding()
    return search.result()
