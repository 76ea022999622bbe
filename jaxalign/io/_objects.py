"""To and from Biopython's objects."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import guess_alphabet, without_gaps
from jaxalign.data._conversion import AlignmentLike, Records, TreeLike, as_alignment, is_alignment, own_tree
from jaxalign.data._sequences import Text
from jaxalign.data._tree import Tree

if TYPE_CHECKING:
    from Bio.Align import MultipleSeqAlignment
    from Bio.Phylo import BaseTree
    from Bio.SeqRecord import SeqRecord


def from_biopython(value: AlignmentLike | TreeLike | Text | Iterable[Text]) -> Alignment | Tree | Records:
    """An `Alignment`, a `Tree`, or from some `SeqRecord`s, `Records`. Most functions also take those as they are.

    Args:
        value: an alignment, a tree or records.

    Returns:
        Ours of the same kind.
    """
    if is_alignment(value):
        return as_alignment(value)
    given: Any = value
    if isinstance(tree := own_tree(given), Tree):
        return tree
    records = [given] if hasattr(given, "seq") else list(given)
    sequences = tuple(without_gaps(str(record.seq)) for record in records)
    return Records(tuple(record.id for record in records), sequences, guess_alphabet(sequences))


def to_biopython(value: Alignment | Tree | Records) -> "MultipleSeqAlignment | BaseTree.Tree | list[SeqRecord]":
    """A `MultipleSeqAlignment` with `confidence` as a column annotation, a `Phylo` tree, or a list of `SeqRecord`s.

    Args:
        value: an `Alignment`, a `Tree` or `Records`.

    Returns:
        Biopython's of the same kind.
    """
    from Bio.Align import MultipleSeqAlignment
    from Bio.Phylo import BaseTree
    from Bio.Seq import Seq
    from Bio.SeqRecord import SeqRecord

    if isinstance(value, Tree):
        lengths = [None if np.isnan(length) else length for length in value.lengths[:-1].tolist()]
        clades = [BaseTree.Clade(length, name or None) for length, name in zip([*lengths, None], value.names)]
        for clade, parent in zip(clades, value.parents[:-1]):
            clades[parent].clades.append(clade)
        return BaseTree.Tree(clades[-1], rooted=True)
    rows = value.sequences if isinstance(value, Records) else value.rows
    records = [SeqRecord(Seq(row), name, description="") for name, row in zip(value.names, rows)]
    if isinstance(value, Records):
        return records
    known = {} if value.confidence is None else {"confidence": value.confidence.tolist()}
    return MultipleSeqAlignment(records, column_annotations=known)
