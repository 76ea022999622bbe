"""What follows from the confidences of an alignment's residues."""

import dataclasses
from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment, from_present, unsure_stretches
from jaxalign.data._alphabet import DNA, as_bytes, guess_alphabet


def _known_means(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.bincount(groups[is_known], values[is_known], size) / np.bincount(groups[is_known], minlength=size)


def with_confidence(
    alignment: Alignment, by_residue: Float[np.ndarray, " residues"], odd_rows: Collection[int] = ()
) -> Alignment:
    """`by_residue` is for each row in turn. Odd rows count only in the columns that hold no other."""
    present = alignment.present
    rows, columns = np.nonzero(present)
    confidence = _known_means(columns, by_residue, alignment.num_columns)
    if odd_rows:
        ordinary = _known_means(columns, np.where(np.isin(rows, list(odd_rows)), np.nan, by_residue), len(confidence))
        confidence = np.where(np.isnan(ordinary), confidence, ordinary)
    return dataclasses.replace(
        alignment,
        confidence=confidence,
        unsure=unsure_stretches(np.nan_to_num(confidence, nan=1), False),
        residue_confidence=tuple(np.split(by_residue, present.sum(1).cumsum()[:-1])),
    )


def of_pair(pair: Alignment) -> Alignment:
    """With the confidences of its residues, from those of its columns."""
    present = pair.present
    by_column = np.where(present.all(0), np.asarray(pair.confidence), 1)
    return dataclasses.replace(pair, residue_confidence=tuple(by_column[row] for row in present))


def _by_residue(alignment: Alignment) -> Float[np.ndarray, " residues"]:
    if alignment.residue_confidence is None:
        raise InputError("this model gives no confidences; choose another, or leave out `min_confidence`")
    return np.concatenate(alignment.residue_confidence)


def sequence_confidence(alignment: Alignment) -> Float[np.ndarray, " rows"]:
    """The mean over the residues that share their column. NaN if there are none."""
    present = alignment.present
    rows, columns = np.nonzero(present)
    return _known_means(rows, np.where(present.sum(0)[columns] > 1, _by_residue(alignment), np.nan), len(present))


def masked(alignment: Alignment, lowest: float) -> tuple[Alignment, int]:
    """With N or X for each residue whose confidence is lower, and their number."""
    is_masked = _by_residue(alignment) < lowest
    letters = as_bytes("".join(alignment.sequences)).copy()
    letters[is_masked] = ord("N" if guess_alphabet(alignment.rows) == DNA else "X")
    rows = from_present([letters.tobytes().decode("latin-1")], alignment.present).rows
    return dataclasses.replace(alignment, rows=rows), int(is_masked.sum())
