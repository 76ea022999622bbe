"""Choosing the core: the rows that are merged with each other. The rest are placed beside them afterwards."""

import numpy as np

from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._source import Evidence
from jaxalign.msa.screen._outliers import Outliers


def _usual_length(lengths: Rows) -> int:
    """Most of all the residues are in sequences that are at least this long."""
    ordered = np.sort(lengths)
    return int(ordered[np.searchsorted(ordered.cumsum(), ordered.sum() * TUNED.usual_length_quantile)])


def _well_known(members: Members, rows: Rows) -> Rows:
    """Without the rows that have many unknown letters, if another is long enough to stand for them."""
    unknown = np.bincount(members.owners, ~members.is_known, len(members))[rows]
    kept = rows[unknown <= TUNED.unknown_share * members.lengths[rows]]
    needed = (1 - TUNED.unknown_share) * _usual_length(members.lengths[rows])
    return kept if members.lengths[kept].max(initial=0) >= needed else rows


def choose_core(members: Members, outliers: Outliers, evidence: Evidence | None) -> Rows:
    """Ordinary rows that are well spread. Without evidence no row could be placed later, so all are in the core."""
    if evidence is None:
        return np.arange(len(members))
    rows = np.flatnonzero(outliers.are_ordinary())
    if not len(rows):
        return np.array([members.lengths.argmax()])
    rows = _well_known(members, rows)
    lengths = members.lengths[rows]
    usual = _usual_length(lengths)
    size = int(np.clip(np.sqrt(TUNED.core_budget / usual), TUNED.smallest_core, TUNED.largest_core))
    shortest = min(TUNED.fragment_share * usual, TUNED.shortest_in_core)
    if len(rows) > size:
        shortest = TUNED.fragment_share * np.median(lengths)
    core = members.words.representatives(rows[lengths >= shortest], size, int(TUNED.distant_share * size))
    return outliers.without_rotated(core)
