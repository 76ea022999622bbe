"""The tips that the chains draw, and the members that they stand for."""

from typing import NamedTuple

import numpy as np

from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._tree import Tree, labelled
from jaxalign.msa._members import Copies, Members
from jaxalign.msa.guide._trees import with_attached
from jaxalign.msa.screen._screening import Screened
from jaxalign.phylo._tree_runs import Record
from jaxalign.trees._histories import tips_alignment
from jaxalign.trees._splits import as_split, is_inner


def copies_among(members: Members, held: Alignment | None) -> Copies:
    """In an alignment, identical sequences must have the same gaps too."""
    if held is None:
        return Copies.among(members)
    firsts: dict[str, int] = {}
    rows = [firsts.setdefault(row.upper(), k) for k, row in enumerate(held.rows)]
    return Copies(*np.unique(rows, return_inverse=True))


class Tips(NamedTuple):
    """All the members' `names`. Each one that is sampled may stand for its identical `copies` too."""

    names: tuple[str, ...]
    copies: Copies
    outgroup: tuple[str, ...]

    @classmethod
    def all_of(cls, names: tuple[str, ...], outgroup: tuple[str, ...]) -> "Tips":
        rows = np.arange(len(names))
        return cls(names, Copies(rows, rows), outgroup)

    @property
    def sampled(self) -> tuple[str, ...]:
        return tuple(self.names[row] for row in self.copies.originals)

    def whole_tree(self, tree: Tree) -> Tree:
        """Each copy is joined to its original by branches of length 0."""
        if len(self.sampled) == len(self.names):
            return tree
        originals = self.copies.originals[self.copies.original_of].tolist()
        attached = [(row, original, 0.0) for row, original in enumerate(originals) if row != original]
        return labelled(with_attached(tree, self.copies.originals, attached, self.names))

    def clade_of(self, split: int) -> int:
        """From some of the sampled members, to those and their copies."""
        return sum(1 << row for row, original in enumerate(self.copies.original_of.tolist()) if split >> original & 1)

    def split_of(self, clade: int) -> int | None:
        """The way back. There is none if the chains cannot tell, since the clade sets apart or parts some copies."""
        originals, tips = self.copies.original_of.tolist(), len(self.sampled)
        split = sum({1 << original for row, original in enumerate(originals) if clade >> row & 1})
        if not is_inner(clade, len(originals)):
            return as_split(1, tips)  # which every tree has
        return as_split(split, tips) if self.clade_of(split) == clade and is_inner(split, tips) else None

    def smaller_side(self, clade: int) -> tuple[str, ...]:
        return tuple(
            name
            for row, name in enumerate(self.names)
            if clade >> row & 1 == (2 * clade.bit_count() <= len(self.names))
        )


class Distinct(NamedTuple):
    """The `members` of a screened family that are sampled. Each may stand for its identical `copies` too."""

    family: Screened
    copies: Copies
    members: Members

    @classmethod
    def all_of(cls, family: Screened) -> "Distinct":
        rows = np.arange(len(family.members))
        return cls(family, Copies(rows, rows), family.members)

    @classmethod
    def of(cls, family: Screened) -> "Distinct":
        copies = copies_among(family.members, family.held)
        return cls(family, copies, family.members.subset(copies.originals))

    @property
    def tips(self) -> Tips:
        return Tips(self.everyone.names, self.copies, self.family.outgroup)

    @property
    def everyone(self) -> Members:
        return self.family.members

    @property
    def alignment(self) -> Alignment | None:
        """That of the distinct sequences, if it is held."""
        return self.family.held and self.part_of(self.family.held)

    def part_of(self, alignment: Alignment) -> Alignment:
        """The distinct sequences' rows, of an alignment of everyone."""
        return Alignment([alignment.rows[row] for row in self.copies.originals], self.members.names)

    def of_everyone(self, record: Record) -> Alignment:
        """A draw's alignment, without what the screening has set aside."""
        if self.family.held:
            return self.family.held
        present = tips_alignment(record.tree, record.paths, self.members.sequences).present[self.copies.original_of]
        return from_present(self.everyone.sequences.strings(), present, self.everyone.names)

    def alignment_of(self, record: Record) -> Alignment:
        """A draw's alignment of the whole family."""
        return self.family.set_aside.restored(self.of_everyone(record))
