"""Alignments of two or more sequences."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alphabet import Alphabet, as_bytes, without_gaps
from jaxalign.data._sequences import check_letters

# What a column of a pair holds, as in `dp.Move`.
MATCH, INSERT, DELETE = range(3)

UNSURE_WINDOW = 50  # columns
UNSURE_BELOW = 0.5


@dataclasses.dataclass(frozen=True, init=False)
class Alignment:
    """Rows of equal length, with `-` for a gap. In a pair, the first row is x, the ancestor.

    Attributes:
        rows: the letters as they were typed.
        names: one for each row; "1", "2", ... unless given.
        confidence: for each column of a pair, the probability that it is right. In a family, the mean of its residues'
            confidences. None if that is not known.
        unsure: ranges of columns, as (start, stop), that should not be trusted: over 50 columns the confidence
            averages below a half, or the alignment may have left its band. In a family a column weighs by its
            residues, and one that is alone in its column counts only if its confidence is below a half.
        classes: under a `StructureModel`, the probability of each class for each column, by the class's name.
        residue_confidence: from `msa`, an array for each row. For each residue it holds the expected share of its
            column's other residues that are its true homologues. For one that is alone in its column, it is the
            probability that it has no homologue in any row. NaN if it is not known.
    """

    rows: tuple[str, ...]
    names: tuple[str, ...]
    confidence: Float[np.ndarray, " columns"] | None = dataclasses.field(compare=False, repr=False)
    unsure: tuple[tuple[int, int], ...] = dataclasses.field(compare=False)
    classes: dict[str, Float[np.ndarray, " columns"]] = dataclasses.field(compare=False, repr=False)

    residue_confidence: tuple[Float[np.ndarray, " residues"], ...] | None = dataclasses.field(compare=False, repr=False)

    def __init__(
        self,
        rows: Iterable[str],
        names: Iterable[str] | None = None,
        confidence: Float[np.ndarray, " columns"] | None = None,
        unsure: Iterable[tuple[int, int]] = (),
        classes: Mapping[str, Float[np.ndarray, " columns"]] | None = None,
        residue_confidence: Iterable[Float[np.ndarray, " residues"]] | None = None,
    ) -> None:
        rows = tuple(row.replace(".", "-").replace("~", "-") for row in rows)
        names = tuple(str(k + 1) for k in range(len(rows))) if names is None else tuple(names)
        if not rows or len(names) != len(rows):
            raise InputError(f"an alignment needs rows, and a name for each; got {len(rows)} and {len(names)}")
        for name, row in zip(names, rows):
            if len(row) != len(rows[0]):
                raise InputError(
                    f"row {name!r} has {len(row)} columns but row {names[0]!r} has {len(rows[0])}; align them first"
                )
        vars(self).update(
            rows=rows,
            names=names,
            confidence=confidence,
            unsure=tuple(unsure),
            classes=dict(classes or {}),
            residue_confidence=None if residue_confidence is None else tuple(residue_confidence),
        )

    def __str__(self) -> str:
        return "\n".join(self.rows)

    @property
    def num_columns(self) -> int:
        return len(self.rows[0])

    @property
    def sequences(self) -> list[str]:
        """The rows without their gaps."""
        return [without_gaps(row) for row in self.rows]

    @property
    def present(self) -> Bool[np.ndarray, "rows columns"]:
        """True where a row has a residue."""
        return np.stack([as_bytes(row) for row in self.rows]) != ord("-")

    @property
    def moves(self) -> Int[np.ndarray, " columns"]:
        """For a pair, the `dp.Move` of each column that is not all gaps."""
        if len(self.rows) != 2:
            raise InputError(f"this needs an alignment of two sequences, not of {len(self.rows)}")
        x, y = self.present
        return np.where(x & y, MATCH, np.where(y, INSERT, DELETE))[x | y].astype(np.int32)


def from_present(
    sequences: Sequence[str],
    present: Bool[np.ndarray, "rows columns"],
    names: Iterable[str] | None = None,
    confidence: Float[np.ndarray, " columns"] | None = None,
    *,
    unsure: Iterable[tuple[int, int]] = (),
    classes: Mapping[str, Float[np.ndarray, " columns"]] | None = None,
    width: int = 1,
) -> Alignment:
    """Each of the columns given becomes `width` columns, for letters of that many characters."""
    if width > 1:
        present = present.repeat(width, 1)
        confidence = None if confidence is None else confidence.repeat(width)
        unsure = [(start * width, stop * width) for start, stop in unsure]
        classes = {name: values.repeat(width) for name, values in (classes or {}).items()}
    letters = np.full(present.shape, ord("-"), np.uint8)
    letters[present] = as_bytes("".join(sequences))
    return Alignment([row.tobytes().decode("latin-1") for row in letters], names, confidence, unsure, classes)


def present_in(moves: Int[np.ndarray, " columns"]) -> Bool[np.ndarray, "2 columns"]:
    return np.stack([moves != INSERT, moves != DELETE])


def moves_in(alignment: Alignment, alphabet: Alphabet) -> Int[np.ndarray, " columns"]:
    """One for each letter of a pair, however many characters it has."""
    moves = alignment.moves
    if not np.array_equal(moves[:: alphabet._width].repeat(alphabet._width), moves):
        raise InputError(f"a gap splits a letter of {alphabet.name}; align whole letters")
    return moves[:: alphabet._width]


def without_empty_columns(alignment: Alignment) -> Alignment:
    present = alignment.present
    kept = present.any(0)
    confidence = None if alignment.confidence is None else alignment.confidence[kept]
    return from_present(alignment.sequences, present[:, kept], alignment.names, confidence)


def deletions_first(moves: Int[np.ndarray, " columns"]) -> Int[np.ndarray, " columns"]:
    """The order of columns that puts deletions before insertions between each two matches."""
    return np.argsort(3 * np.cumsum(moves == MATCH) + np.array([0, 2, 1])[moves], kind="stable")


def unsure_stretches(
    confidence: Float[np.ndarray, " columns"],
    touched: Bool[np.ndarray, " columns"] | bool,
    weights: Float[np.ndarray, " columns"] | float = 1,
) -> tuple[tuple[int, int], ...]:
    if not len(confidence):
        return ()
    window = np.ones(min(UNSURE_WINDOW, len(confidence)))
    is_low = np.convolve(weights * (confidence - UNSURE_BELOW), window, "valid") < 0
    doubtful = np.convolve(is_low, window) > 0
    edges = np.flatnonzero(np.diff(doubtful | touched, prepend=False, append=False)).tolist()
    return tuple(zip(edges[::2], edges[1::2]))


def symbols_in(alignment: Alignment, alphabet: Alphabet) -> Int[np.ndarray, "rows columns"]:
    """Rows of the alphabet's membership table, and -1 for a gap."""
    for name, sequence in zip(alignment.names, alignment.sequences):
        check_letters(sequence, alphabet, f"row {name!r}")
    symbols = np.stack([alphabet._symbols_in(row) for row in alignment.rows])
    if alphabet._width > 1 and not np.array_equal((symbols >= 0).repeat(alphabet._width, 1), alignment.present):
        raise InputError(f"a gap splits a letter of {alphabet.name}; align whole letters")
    return symbols
