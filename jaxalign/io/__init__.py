"""Reading and writing files."""

from jaxalign.data._conversion import Records
from jaxalign.io._newick import read_branch_classes, read_tree, write_tree
from jaxalign.io._objects import from_biopython, to_biopython
from jaxalign.io._paml import read_paml
from jaxalign.io.sequences._sequences import read_alignment, read_sequences
from jaxalign.io.sequences._writers import format_alignment, write_alignment
from jaxalign.io.stored._chop_tables import load_chop_table, save_chop_table
from jaxalign.io.stored._fits import load_fit, save_fit
from jaxalign.io.stored._heads import load_head, save_head
from jaxalign.io.stored._structures import load_structure, save_structure

__all__ = [
    "Records",
    "format_alignment",
    "from_biopython",
    "load_chop_table",
    "load_fit",
    "load_head",
    "load_structure",
    "read_alignment",
    "read_branch_classes",
    "read_paml",
    "read_sequences",
    "read_tree",
    "save_chop_table",
    "save_fit",
    "save_head",
    "save_structure",
    "to_biopython",
    "write_alignment",
    "write_tree",
]
