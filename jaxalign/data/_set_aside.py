"""The residues and the members that an analysis does not see, and their way back into the alignments that it makes."""

import dataclasses
import enum
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._alphabet import as_bytes
from jaxalign.data._arrays import appended, runs_of
from jaxalign.data._confidence import with_confidence
from jaxalign.data._reading_frames import ReadingFrames

Columns = Int[np.ndarray, " residues"]


class Role(enum.IntEnum):
    """What becomes of a residue."""

    KEPT = 0
    APART = 1  # It gets a column of its own.
    UNKNOWN = 2  # It is laid into the columns that its neighbours leave free.
    STOP = 3  # A closing `*`. They all share the last column.


@dataclasses.dataclass(frozen=True, eq=False)
class SetAside:
    """
    Attributes:
        names, texts: of the whole family.
        roles: of each residue of each of those.
        rows: the members that take part.
        held: the whole family's alignment, if it was given. Its columns then come back as they were.
        frames: if the texts are the translations of genes. Alignments then come back in bases.
    """

    names: tuple[str, ...]
    texts: tuple[str, ...]
    roles: Sequence[Int[np.ndarray, " residues"]]
    rows: Sequence[int]
    held: Alignment | None = None
    frames: ReadingFrames | None = None

    @classmethod
    def nothing(cls, names: Sequence[str], texts: Sequence[str], held: Alignment | None = None) -> "SetAside":
        roles = [np.full(len(text), Role.KEPT, np.int8) for text in texts]
        return cls(tuple(names), tuple(texts), roles, range(len(names)), held)

    @property
    def is_empty(self) -> bool:
        return len(self.rows) == len(self.names) and not self.frames and not any(own.any() for own in self.roles)

    @property
    def kept_names(self) -> tuple[str, ...]:
        return tuple(self.names[row] for row in self.rows)

    def kept_texts(self) -> list[str]:
        kept = (as_bytes(self.texts[row])[self.roles[row] == Role.KEPT] for row in self.rows)
        return [letters.tobytes().decode("latin-1") for letters in kept]

    def kept_codons(self) -> list[str]:
        assert self.frames is not None
        return ["".join(np.array(self.frames.spelled(row), str)[self.roles[row] == Role.KEPT]) for row in self.rows]

    def kept_part(self, whole: Alignment) -> Alignment:
        """Of an alignment of the whole family."""
        present = whole.present[list(self.rows)]
        present[present] = np.concatenate([self.roles[row] == Role.KEPT for row in self.rows])
        return from_present(self.kept_texts(), present[:, present.any(0)], self.kept_names)

    def without(self, names: Sequence[str]) -> "SetAside":
        """These members take no part either."""
        roles = [np.full_like(own, Role.APART) if name in names else own for name, own in zip(self.names, self.roles)]
        return dataclasses.replace(self, roles=roles, rows=[row for row in self.rows if self.names[row] not in names])

    def with_roles(self, of_kept: Int[np.ndarray, " residues"]) -> "SetAside":
        """The residues that are kept so far, one row after another, get these roles."""
        roles = np.concatenate(self.roles)
        roles[roles == Role.KEPT] = of_kept
        return dataclasses.replace(self, roles=np.split(roles, np.cumsum([len(own) for own in self.roles])[:-1]))

    def in_whole_sequence(self, name: str, start: int, stop: int) -> tuple[int, int]:
        """A range of a member's kept residues, as one of all its residues."""
        ends = appended(0, np.flatnonzero(self.roles[self.names.index(name)] == Role.KEPT) + 1)
        return int(ends[start + 1] - 1 if stop > start else ends[start]), int(ends[stop])

    def restored(self, alignment: Alignment) -> Alignment:
        """The whole family's alignment, from one whose first rows are those that take part. Any others follow."""
        return alignment if self.is_empty else self.restored_with_columns(alignment)[0]

    def restored_with_columns(self, alignment: Alignment) -> tuple[Alignment, Int[np.ndarray, " columns"]]:
        """Also returns where each column of the given alignment has gone."""
        if not self.frames:
            return self._with_the_rest(alignment)
        # The alignment is of amino acids or of codons.
        kept = len(self.rows)
        width = 1 if sum(map(len, alignment.sequences[:kept])) == sum(map(len, self.kept_texts())) else 3
        confidence = alignment.residue_confidence and [own[::width] for own in alignment.residue_confidence]
        by_codon = Alignment((row[::width] for row in alignment.rows), alignment.names, residue_confidence=confidence)
        whole, places = self._with_the_rest(by_codon)
        return self.frames.in_bases(whole, alignment.sequences[kept:]), np.add.outer(3 * places, range(width)).ravel()

    def _with_the_rest(self, alignment: Alignment) -> tuple[Alignment, Int[np.ndarray, " columns"]]:
        tips, others = np.split(alignment.present, [len(self.rows)])
        old, of_rows = self._as_held(tips, self.held) if self.held else self._laid_out(tips)
        order = np.unique(np.concatenate([old, *of_rows]))
        places = np.searchsorted(order, old)
        present = np.zeros((len(self.names) + len(others), len(order)), bool)
        for row, own in enumerate(of_rows):
            present[row, np.searchsorted(order, own)] = True
        present[len(self.names) :, places] = others
        kept = len(self.rows)
        whole = from_present(
            [*self.texts, *alignment.sequences[kept:]], present, [*self.names, *alignment.names[kept:]]
        )
        if alignment.residue_confidence is None:
            return whole, places
        confidence = np.full(sum(map(len, self.texts)), np.nan)
        confidence[np.concatenate(self.roles) == Role.KEPT] = np.concatenate(alignment.residue_confidence)
        return with_confidence(whole, confidence), places

    # Both of these number the columns, with room between the numbers. They return those of the given alignment's
    # columns, and of each row's residues.

    def _as_held(self, tips: Bool[np.ndarray, "rows columns"], held: Alignment) -> tuple[Columns, list[Columns]]:
        room = tips.shape[1] + 1
        of_rows = [room * (np.flatnonzero(row) + 1) for row in held.present]
        old = np.zeros(tips.shape[1], int)
        for row, present in zip(self.rows, tips):
            old[present] = of_rows[row][self.roles[row] == Role.KEPT]
        # A column that only ancestors have follows the one before it.
        return np.where(old > 0, old, np.maximum.accumulate(old) + np.arange(1, room)), of_rows

    def _laid_out(self, tips: Bool[np.ndarray, "rows columns"]) -> tuple[Columns, list[Columns]]:
        starts = np.cumsum([1, *map(len, self.texts)])
        room, size = starts[-1] + 1, tips.shape[1]
        occupancy = tips.sum(0)
        present_of = dict(zip(self.rows, tips))
        of_rows = []
        for row, roles in enumerate(self.roles):
            # Columns count from 1 here, so 0 is before the first.
            own = np.zeros(len(roles), int)
            own[roles == Role.KEPT] = np.flatnonzero(present_of.get(row, ())) + 1
            is_in_old_column = roles == Role.KEPT
            for start, stop in runs_of((roles == Role.APART) | (roles == Role.UNKNOWN)):
                before = own[start - 1] if start else 0
                after = own[stop] if stop < len(roles) and own[stop] else size + 1
                is_head = start == 0 and after <= size
                own[start:stop] = size if after > size else before
                if (roles[start:stop] == Role.UNKNOWN).all():
                    free = _best_free_columns(occupancy, before, after, stop - start, is_head)
                    laid = slice(stop - len(free), stop) if is_head else slice(start, start + len(free))
                    own[start:stop] = 0 if is_head else free.max(initial=before)
                    own[laid], is_in_old_column[laid] = free, True
            numbers = room * own + np.where(is_in_old_column, 0, starts[row] + np.arange(len(roles)))
            of_rows.append(np.where(roles == Role.STOP, room * (size + 1), numbers))
        return room * np.arange(1, size + 1), of_rows


def _best_free_columns(
    occupancy: Int[np.ndarray, " columns"], before: int, after: int, count: int, is_head: bool
) -> Columns:
    """Of those between two columns: the ones that most rows have, from the known neighbour on, and then the others."""
    outward = np.arange(before + 1, after)[:: -1 if is_head else 1]
    is_rare = 2 * occupancy[outward - 1] < occupancy[outward - 1].max(initial=0)
    return np.sort(outward[np.argsort(is_rare, kind="stable")[:count]])
