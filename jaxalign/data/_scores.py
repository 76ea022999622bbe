"""How much of a reference alignment a test alignment gets right."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import without_gaps
from jaxalign.data._conversion import AlignmentLike, as_alignment


class Scores(NamedTuple):
    """Accuracy scores, each from 0 to 1. A share of nothing counts as 1.

    Attributes:
        column_score: the share of the reference's columns that the test has too, with the same residues and gaps.
        precision: the share of the test's pairs of homologous residues that the reference has too.
        recall: the share of the reference's pairs that the test has too.
        f1: the harmonic mean of those two.
    """

    column_score: float
    precision: float
    recall: float
    f1: float


def _columns_of_residues(alignment: Alignment, order: list[int]) -> Int[np.ndarray, " residues"]:
    return np.nonzero(Alignment([alignment.rows[k] for k in order]).present)[1]


def _order(reference: Alignment, test: Alignment, may_have_more: bool) -> list[int]:
    """For each row of the reference, the test's row: by name where the names agree, else by position."""
    rows = {name: k for k, name in enumerate(test.names)}
    by_name = len(rows) == len(test.rows) and len(rows.keys() & {*reference.names}) == len(reference.rows)
    if len(reference.rows) != len(test.rows) and not (by_name and may_have_more):
        remedy = "with `core=True` extra rows are ignored" if by_name else "their names differ too"
        raise InputError(f"the reference has {len(reference.rows)} rows but the test has {len(test.rows)}; {remedy}")
    order = [rows[name] for name in reference.names] if by_name else list(range(len(test.rows)))
    sequences = {k: without_gaps(test.rows[k]).upper().replace("U", "T") for k in order}
    for name, sequence, k in zip(reference.names, reference.sequences, order):
        if sequence.upper().replace("U", "T") != sequences[k]:
            raise InputError(
                f"{name!r} in the reference and {test.names[k]!r} in the test have different residues;"
                " compare two alignments of the same sequences"
            )
    return order


def _share(part: int, whole: int) -> float:
    return float(part / whole) if whole else 1.0


def compare(reference: AlignmentLike, test: AlignmentLike, *, core: bool = False) -> Scores:
    """Score an alignment against a reference.

    Args:
        reference, test: of the same sequences. Rows are paired by name, or by position if the names differ.
        core: score only the reference's upper-case residues, and ignore the test's extra rows, as for BAliBASE.
            `recall` is then the SP score. `column_score` is the TC score: the share of those columns with two residues
            or more that the test keeps together.

    Returns:
        The `Scores`.

    Raises:
        InputError: if the sequences differ.
    """
    reference, test = as_alignment(reference), as_alignment(test)
    order = _order(reference, test, core)
    wanted, found = np.nonzero(reference.present)[1], _columns_of_residues(test, order)
    if core:
        is_core = np.array([letter.isupper() for letter in "".join(reference.sequences)], bool)
        if not is_core.any():
            raise InputError("the reference has no upper-case residues; leave out `core`")
        wanted, found = wanted[is_core], found[is_core]
    wanted_sizes, found_sizes = np.bincount(wanted), np.bincount(found)
    overlaps, sizes = np.unique(wanted * test.num_columns + found, return_counts=True)
    in_wanted, in_found = np.divmod(overlaps, max(test.num_columns, 1))
    same = (sizes == wanted_sizes[in_wanted]) & (sizes > 1 if core else sizes == found_sizes[in_found])
    both, true, called = (int((k * (k - 1)).sum()) for k in (sizes, wanted_sizes, found_sizes))
    column_score = _share(int(same.sum()), int((wanted_sizes > core).sum()))
    return Scores(column_score, _share(both, called), _share(both, true), _share(2 * both, true + called))
