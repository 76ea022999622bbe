"""The way of a family from its sequences to its alignment. Each stage is a file or a folder beside this one."""

from collections.abc import Sequence

from jaxalign.data._alignment import Alignment
from jaxalign.data._sequences import Sequences
from jaxalign.msa._assembling import assembled
from jaxalign.msa._core import choose_core
from jaxalign.msa._family import Family
from jaxalign.msa._members import Copies, Members
from jaxalign.msa._method import Method
from jaxalign.msa._outliers import Outliers
from jaxalign.msa._placing import place_the_rest
from jaxalign.msa._tidying import tidied
from jaxalign.msa.evidence._gathering import gather_evidence
from jaxalign.msa.merging._rounds import existing_core, given_tree, merge_core


def align_family(
    sequences: Sequences, names: Sequence[str], method: Method, existing: Alignment | None = None
) -> Family:
    """Align a family, under any method. `existing` is an alignment of its first rows, which stay as they are."""
    everyone = Members(method.genes.codons if method.genes else sequences, names)
    kept_rows = len(existing.rows) if existing else 0
    tree = given_tree(everyone, method.options)

    copies = Copies.among(everyone, apart=kept_rows if method.evidence else len(everyone))
    members = everyone.subset(copies.originals)
    evidence = method.evidence(members) if method.evidence else None

    outliers = Outliers(members, sequences[copies.originals], kept_rows, evidence)
    if existing and evidence:
        core = existing_core(members, existing, evidence, method)
    else:
        rows = choose_core(members, outliers, evidence)
        rows, consistency = gather_evidence(members, rows, outliers, evidence)
        core = merge_core(everyone, copies.originals[rows], consistency, tree, method)._replace(rows=rows)
    placement = place_the_rest(members, core, outliers, evidence)
    columns = tidied(placement.columns, members, kept_rows) if evidence else placement.columns

    outliers.warn(everyone.names, copies)
    family = assembled(everyone, copies, core, placement._replace(columns=columns), outliers, tree)
    return method.genes.in_bases(family) if method.genes else family
