"""What `jaxalign distances` does."""

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log
from jaxalign.data._conversion import Records, as_sequences
from jaxalign.fit import Fit, distances, maximize
from jaxalign.fit._for_aligning import PairOptions
from jaxalign.fit._space import TIME_LIMITS
from jaxalign.jobs._choice import ModelChoice
from jaxalign.jobs._methods import pair_evidence
from jaxalign.msa._members import Members
from jaxalign.msa._outliers import look_unrelated
from jaxalign.pairwise._banding import chosen_band

_SAMPLE = 48  # pairs, to which the model is fitted
_FEW_WORDS = 0.03  # Pairs that share more are plainly related.
_DISTANT = 0.6  # the time at which the others are compared
_MOST_COMPARED = 20_000


def fit_distances(
    choice: ModelChoice, records: Records, options: PairOptions, distributed: bool
) -> tuple[Fit, Float[np.ndarray, "sequences sequences"]]:
    """The model, from a few random pairs of the set, each with its own time; and then `distances` under it."""
    if "t" in choice.values:
        raise InputError("t is what this estimates, so it cannot be in `values`")
    n, m = sorted(map(len, records.sequences))[-2:]
    band = chosen_band(options.band, n, m, options.max_cells)
    model, t, fixed, tied = choice.fit_start(records.alphabet, records.sequences)
    sequences = as_sequences(records, records.alphabet)
    pairs = np.array(np.triu_indices(len(records.names), 1))
    chosen = np.random.default_rng(options.seed).choice(pairs.shape[1], min(pairs.shape[1], _SAMPLE), replace=False)
    first, second = pairs[:, np.sort(chosen)]
    found = maximize(
        model,
        sequences[first],
        sequences[second],
        np.full(len(chosen), t),
        band=band,
        max_cells=options.max_cells,
        conditional=options.conditional,
        fixed=[name for name in fixed if name != "t"],
        tied=tied,
    )
    matrix = distances(
        found.model,
        sequences,
        float(t),
        conditional=options.conditional,
        band=band,
        max_cells=options.max_cells,
        distributed=distributed,
    )
    if saturated := int((matrix > TIME_LIMITS[1] / 5).sum()) // 2:
        log.warning("%d pairs look unrelated, and their distances mean little", saturated)
    return found, matrix


def uninformative_pairs(records: Records, max_cells: float) -> list[tuple[str, str]]:
    """Pairs whose distance means nothing, because they share no known site. A warning names them."""
    members = Members(as_sequences(records, records.alphabet), records.names)
    names, rows = records.names, np.arange(len(records.names))
    is_blank = members.are_unknown | (members.lengths == 0)
    if is_blank.any():
        blank = [names[row] for row in rows[is_blank]]
        log.warning("no distance can be known from %s, which has no known letter; remove it", listed(blank))
    with_blank = np.nonzero(np.triu(is_blank[:, None] | is_blank[None], 1))

    shared = np.where(is_blank[:, None] | is_blank[None], 1, members.words.shared(rows, rows))
    first, second = np.nonzero(np.triu(shared < _FEW_WORDS, 1))
    first, second = (
        side[np.argsort(shared[first, second], kind="stable")[:_MOST_COMPARED]] for side in (first, second)
    )
    evidence = pair_evidence(members, max_cells)
    found = evidence.compare(first, second, np.full(len(first), _DISTANT), again=False)
    significance = evidence.significance(first, second, found.log_odds, np.full(len(first), _DISTANT))
    is_apart = look_unrelated(significance, np.minimum(members.lengths[first], members.lengths[second]))
    apart = [(names[a], names[b]) for a, b in sorted(zip(first[is_apart], second[is_apart]))]
    if apart:
        shown = listed([f"{a} and {b}" for a, b in apart])
        log.warning("these pairs do not overlap or are unrelated, so their distances mean nothing: %s", shown)
    return [(names[a], names[b]) for a, b in zip(*with_blank)] + apart
