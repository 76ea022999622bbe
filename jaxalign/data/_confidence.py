"""What follows from the confidences of an alignment's residues."""

import dataclasses
from collections.abc import Collection

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import UNSURE_BELOW, UNSURE_WINDOW, Alignment, from_present, unsure_stretches
from jaxalign.data._alphabet import DNA, as_bytes, guess_alphabet

# A sequence is doubtful if its confidence is below the first, or by the second below the median.
_DOUBTFUL = 0.5
_FAR_BELOW = 0.25


def _known_means(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(groups[is_known], values[is_known], size) / np.bincount(groups[is_known], minlength=size)


def is_unaligned(present: Bool[np.ndarray, "rows columns"]) -> Bool[np.ndarray, " columns"]:
    """Where a residue is alone. Its confidence is then the probability that it truly has no partner."""
    return present.sum(0) == 1


def _unsure(
    confidence: Float[np.ndarray, " columns"], weights: Int[np.ndarray, " columns"]
) -> tuple[tuple[int, int], ...]:
    """Columns without weight are passed over. A stretch begins and ends with a doubtful column."""
    judged = np.flatnonzero(weights)
    stretches = []
    for start, stop in unsure_stretches(confidence[judged], False, weights[judged]):
        columns = judged[start:stop]
        for part in np.split(columns, 1 + np.flatnonzero(np.diff(columns) > UNSURE_WINDOW)):
            if doubtful := part[confidence[part] < UNSURE_BELOW].tolist():
                stretches.append((doubtful[0], doubtful[-1] + 1))
    return tuple(stretches)


def with_confidence(
    alignment: Alignment, by_residue: Float[np.ndarray, " residues"], odd_rows: Collection[int] = ()
) -> Alignment:
    """`by_residue` is for each row in turn. Odd rows count only in the columns that hold no other."""
    present = alignment.present
    rows, columns = np.nonzero(present)
    counts = ~np.isnan(by_residue)
    if odd_rows:
        is_ordinary = counts & ~np.isin(rows, list(odd_rows))
        has_ordinary = np.bincount(columns[is_ordinary], minlength=alignment.num_columns) > 0
        counts &= is_ordinary | ~has_ordinary[columns]
    confidence = _known_means(columns, np.where(counts, by_residue, np.nan), alignment.num_columns)
    # A sure insertion says nothing of the matches around it, but a residue that may have a partner adds to the doubt.
    is_judged = ~is_unaligned(present) | (confidence < UNSURE_BELOW)
    weights = np.bincount(columns[counts], minlength=alignment.num_columns) * is_judged
    return dataclasses.replace(
        alignment,
        confidence=confidence,
        unsure=_unsure(confidence, weights),
        residue_confidence=tuple(np.split(by_residue, present.sum(1).cumsum()[:-1])),
    )


def of_pair(pair: Alignment) -> Alignment:
    """With the confidences of its residues, from those of its columns."""
    by_column = np.asarray(pair.confidence)
    return dataclasses.replace(pair, residue_confidence=tuple(by_column[row] for row in pair.present))


def _by_residue(alignment: Alignment) -> Float[np.ndarray, " residues"]:
    if alignment.residue_confidence is None:
        raise InputError("this model gives no confidences; choose another, or leave out `min_confidence`")
    return np.concatenate(alignment.residue_confidence)


def sequence_confidence(alignment: Alignment) -> Float[np.ndarray, " rows"]:
    """The mean over the residues that share their column, which sure insertions cannot raise. NaN if there are none."""
    present = alignment.present
    rows, columns = np.nonzero(present)
    return _known_means(rows, np.where(is_unaligned(present)[columns], np.nan, _by_residue(alignment)), len(present))


def doubtful_rows(means: Float[np.ndarray, " rows"]) -> Int[np.ndarray, " doubtful"]:
    """Those whose mean confidence is low, or far below the others'. The worst come first."""
    known = means[~np.isnan(means)]
    if not len(known):
        return np.zeros(0, int)
    rows = np.flatnonzero(means < max(_DOUBTFUL, np.median(known) - _FAR_BELOW))
    return rows[np.argsort(means[rows], kind="stable")]


def masked(alignment: Alignment, lowest: float) -> tuple[Alignment, int]:
    """With N or X for each residue whose confidence is lower, and their number."""
    is_masked = _by_residue(alignment) < lowest
    letters = as_bytes("".join(alignment.sequences)).copy()
    letters[is_masked] = ord("N" if guess_alphabet(alignment.rows) == DNA else "X")
    rows = from_present([letters.tobytes().decode("latin-1")], alignment.present).rows
    return dataclasses.replace(alignment, rows=rows), int(is_masked.sum())
