"""Comparing the pairs of a core. A few rows, the hubs, are compared with all others, and each row with its nearest."""

import numpy as np
from jaxtyping import Bool

from jaxalign._runtime._messages import progress
from jaxalign.data._alphabet import PROTEIN
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa._outliers import Outliers
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.evidence._consistency import Consistency
from jaxalign.msa.evidence._source import Comparison, Evidence

Pairs = Bool[np.ndarray, "rows rows"]


def _compared(members: Members, rows: Rows, evidence: Evidence) -> tuple[Rows, Pairs, Comparison]:
    """The hubs and the pairs that were compared, both by their places among `rows`, and what was found."""
    lengths = members.lengths[rows]
    cells = evidence.cost(lengths, np.median(lengths)).sum()
    most = TUNED.most_hubs if members.alphabet == PROTEIN else TUNED.most_hubs_of_dna
    hubs = np.searchsorted(rows, members.words.representatives(rows, int(np.clip(TUNED.core_cells / cells, 2, most))))
    shared = members.words.shared(rows, rows)
    nearest = np.argsort(-shared, 1, kind="stable")[:, : 1 + min(TUNED.neighbours, len(hubs) // 2)]
    wanted = np.zeros(shared.shape, bool)
    wanted[hubs] = True
    np.put_along_axis(wanted, nearest, True, 1)
    wanted = np.triu(wanted | wanted.T, 1)
    first, second = np.nonzero(wanted)
    progress("comparing pairs")
    guesses = members.words.as_distances(shared[first, second])
    return hubs, wanted, evidence.compare(rows[first], rows[second], guesses, again=True)


def gather_evidence(
    members: Members, rows: Rows, outliers: Outliers, evidence: Evidence | None
) -> tuple[Rows, Consistency | None]:
    """The core without any rows that prove unrelated, and all that its pairs say."""
    if evidence is None or len(rows) == 1:
        return rows, None
    hubs, pairs, found = _compared(members, rows, evidence)
    log_odds = np.full(pairs.shape, -np.inf)
    log_odds[pairs] = found.log_odds
    related = outliers.without_unrelated(rows, np.maximum(log_odds, log_odds.T).max(1))
    if len(related) < len(rows):
        hubs, pairs, found = _compared(members, related, evidence)

    residues = members.residues_of(related)
    number_in_core = np.zeros(len(members.owners), np.int32)
    number_in_core[residues] = np.arange(len(residues))
    matches = found.matches
    matches = matches._replace(first=number_in_core[matches.first], second=number_in_core[matches.second])
    return related, Consistency(members.subset(related), matches, pairs | pairs.T, hubs, evidence.table)
