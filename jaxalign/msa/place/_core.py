"""Choosing the core: the rows that are merged with each other. The rest are placed beside them afterwards."""

import numpy as np
from jaxtyping import Bool

from jaxalign.msa._columns import FRAGMENT_SHARE, Rows
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import CoreTuning


def _well_known(members: Members, rows: Rows, unknown_share: float) -> Rows:
    """Leaves out the rows that have many unknown letters, if another is long enough to stand for them."""
    unknown = np.bincount(members.owners, ~members.is_known, len(members))[rows]
    kept = rows[unknown <= unknown_share * members.lengths[rows]]
    needed = (1 - unknown_share) * np.median(members.lengths[rows])
    return kept if members.lengths[kept].max(initial=0) >= needed else rows


def choose_core(members: Members, are_ordinary: Bool[np.ndarray, " rows"], tuning: CoreTuning) -> Rows:
    """The core has ordinary rows that are well spread."""
    if not are_ordinary.any():
        return np.array([members.lengths.argmax()])
    rows = _well_known(members, np.flatnonzero(are_ordinary), tuning.unknown_share)
    lengths = members.lengths[rows]
    usual = np.median(lengths)
    size = int(np.clip(np.sqrt(tuning.budget / np.average(lengths, weights=lengths)), tuning.smallest, tuning.largest))
    shortest = min(FRAGMENT_SHARE * usual, np.inf if len(rows) > size else tuning.shortest)
    return members.words.representatives(rows[lengths >= shortest], size, int(tuning.distant_share * size))
