"""On a tree, a sequence without any residue is missing data. To count it would be to say that all of it was deleted."""

from collections.abc import Iterable, Sequence
from typing import TypeVar, cast

from jaxalign._runtime._messages import listed, log
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import Records

Family = TypeVar("Family", bound=Alignment | Records)


def rows_with_data(names: Sequence[str], lengths: Iterable[int]) -> list[int]:
    """With a note on the others. If fewer than two would be left there would be no tree, so then all are kept."""
    kept = [row for row, length in enumerate(lengths) if length]
    if len(kept) == len(names):
        return kept
    empty = listed([names[row] for row in sorted({*range(len(names))} - {*kept})])
    if len(kept) < 2:
        log.warning("too few sequences have residues, so %s counts as wholly deleted, which inflates the rates", empty)
        return list(range(len(names)))
    log.info("left out as missing data, since they have no residues: %s", empty)
    return kept


def without_empty_rows(family: Family) -> Family:
    """Their tips are pruned when the tree is matched with the names that are left."""
    names, sequences = family.names, family.sequences
    kept = rows_with_data(names, map(len, sequences))
    if len(kept) == len(names):
        return family
    kept_names = tuple(names[row] for row in kept)
    if isinstance(family, Alignment):
        return cast(Family, Alignment([family.rows[row] for row in kept], kept_names))
    return cast(Family, Records(kept_names, tuple(sequences[row] for row in kept), family.alphabet))


def with_empty_rows(alignment: Alignment, names: Sequence[str]) -> Alignment:
    """With a row for each of these names. Those that it lacked are all gaps."""
    if len(names) == len(alignment.names):
        return alignment
    rows = dict(zip(alignment.names, alignment.rows))
    return Alignment([rows.get(name, "-" * alignment.num_columns) for name in names], names)
