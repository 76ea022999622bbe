"""To and from Biopython's objects."""

from typing import Any

import numpy as np

from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import guess_alphabet, without_gaps
from jaxalign.data._foreign import as_alignment, is_foreign_alignment, own_tree
from jaxalign.data._tree import Tree
from jaxalign.io._sequences import Records


def from_biopython(value: Any) -> Any:
    """An `Alignment`, a `Tree`, or from some `SeqRecord`s, `Records`. Most functions also take those as they are."""
    if is_foreign_alignment(value):
        return as_alignment(value)
    if isinstance(tree := own_tree(value), Tree):
        return tree
    records = [value] if hasattr(value, "seq") else list(value)
    sequences = tuple(without_gaps(str(record.seq)) for record in records)
    return Records(tuple(record.id for record in records), sequences, guess_alphabet(sequences))


def to_biopython(value: Alignment | Tree | Records) -> Any:
    """A `MultipleSeqAlignment` with `confidence` as a column annotation, a `Phylo` tree, or a list of `SeqRecord`s."""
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
