"""The way of a family from its sequences to its alignment. Each stage is a file or a folder beside this one."""

from collections.abc import Sequence

from jaxalign.data._alignment import Alignment
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree
from jaxalign.msa._family import Family
from jaxalign.msa._members import Copies, Members
from jaxalign.msa._method import Method
from jaxalign.msa.evidence._gathering import gather_evidence
from jaxalign.msa.finish._assembling import assembled
from jaxalign.msa.finish._confidence import after_moving
from jaxalign.msa.finish._tidying import tidied
from jaxalign.msa.merging._rounds import existing_core, merge_under_the_model, merge_with_evidence
from jaxalign.msa.place._core import choose_core
from jaxalign.msa.place._placing import place_the_rest
from jaxalign.msa.screen._outliers import Kinship
from jaxalign.msa.screen._unknown_runs import UnknownRuns


def align_family(
    sequences: Sequences, names: Sequence[str], method: Method, tree: Tree | None, existing: Alignment | None = None
) -> Family:
    """Align a family, under any method.

    Args:
        tree: the user's, with the family's rows as its first nodes.
        existing: an alignment of the first rows, which stay aligned as they are.
    """
    whole = Members(method.genes.codons if method.genes else sequences, names)
    kept_rows = len(existing.rows) if existing else 0
    # Without evidence no row can be placed later, so each is merged as it is.
    untouched = kept_rows if method.evidence else len(whole)
    unknown = UnknownRuns(whole, len(whole) if method.options.start else untouched)
    copies = Copies.among(unknown.trimmed, apart=untouched)
    members = unknown.trimmed.subset(copies.originals)
    evidence = method.evidence(members) if method.evidence else None

    kinship = Kinship(members, sequences[copies.originals], kept_rows)
    kinship = kinship.at_first_sight(is_oriented=method.is_oriented, is_compared=evidence is not None)
    if evidence is None:
        core = merge_under_the_model(members, tree, method)
    elif existing:
        core = existing_core(members, existing, evidence, method)
    else:
        rows = choose_core(members, kinship.are_ordinary(), method.tuning.core)
        rows, consistency, kinship = gather_evidence(members, rows, kinship, evidence, method.tuning.gathering)
        core = merge_with_evidence(unknown.trimmed, copies.originals[rows], consistency, tree, method)
        core = core._replace(rows=rows)
    placement, kinship = place_the_rest(members, core, kinship, evidence)
    outliers = kinship.concluded(names, copies)
    if evidence:
        columns = tidied(placement.columns, members, kept_rows, outliers.regions)
        confidence = after_moving(placement.confidence, placement.columns, columns)
        placement = placement._replace(columns=columns, confidence=confidence)

    family = assembled(unknown, copies, core, placement, outliers, tree)
    return method.genes.in_bases(family) if method.genes else family
