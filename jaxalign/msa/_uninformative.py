"""Pairs whose distance means nothing, because they share no site that is known."""

import numpy as np

from jaxalign._runtime._messages import listed, log
from jaxalign.data._conversion import Records, as_sequences
from jaxalign.msa._core import pair_model, plain_substitution
from jaxalign.msa._evidence import PairEvidence
from jaxalign.msa._odd_ones import are_unknown, are_unrelated
from jaxalign.msa._words import Words

_FEW_WORDS = 0.03  # pairs that share more are plainly related
_MOST_COMPARED = 20_000


def uninformative_pairs(records: Records, max_cells: float) -> list[tuple[str, str]]:
    """With a warning that names them."""
    sequences = as_sequences(records, records.alphabet)
    evidence = PairEvidence(pair_model(plain_substitution(sequences, 1)), sequences, max_cells)
    names, rows = records.names, np.arange(len(records.names))
    is_blank = are_unknown(evidence) | (evidence.lengths == 0)
    if is_blank.any():
        blank = [names[row] for row in rows[is_blank]]
        log.warning("no distance can be known from %s, which has no known letter; remove it", listed(blank))
    with_blank = np.nonzero(np.triu(is_blank[:, None] | is_blank[None], 1))

    shared = np.where(is_blank[:, None] | is_blank[None], 1, Words(sequences).shared(rows, rows))
    first, second = np.nonzero(np.triu(shared < _FEW_WORDS, 1))
    first, second = (
        side[np.argsort(shared[first, second], kind="stable")[:_MOST_COMPARED]] for side in (first, second)
    )
    odds = evidence.compare(first, second, np.full(len(first), 0.6), again=False).log_odds
    is_apart = are_unrelated(odds, np.minimum(evidence.lengths[first], evidence.lengths[second]), np.inf)
    apart = [(names[a], names[b]) for a, b in sorted(zip(first[is_apart], second[is_apart]))]
    if apart:
        shown = listed([f"{a} and {b}" for a, b in apart])
        log.warning("these pairs do not overlap or are unrelated, so their distances mean nothing: %s", shown)
    return [(names[a], names[b]) for a, b in zip(*with_blank)] + apart
