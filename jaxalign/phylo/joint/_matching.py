"""Which species each row of each gene belongs to."""

import collections
import difflib
import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign.data._arrays import groups_of

Names = Mapping[str, Sequence[str]]  # those of the rows, for each gene

_SHORTEST_COMPARED = 4  # Shorter names are often one letter apart on purpose.


def _by_first_words(names: Names) -> Names:
    """A header often goes on to name the gene. The first words are used only if no two genes share a whole name."""
    whole = [name for own in names.values() for name in own]
    words = {gene: [(name.split() or [name])[0] for name in own] for gene, own in names.items()}
    if len({*whole}) < len(whole) or words == names or any(len({*own}) < len(own) for own in words.values()):
        return names
    log.info("no two genes share a whole name, so their rows are matched by the first word")
    return words


def _looks_misspelt(name: str, other: str) -> bool:
    """Whether they differ only in case and punctuation, or else by one letter. A digit that differs is meant."""
    plain, other_plain = (re.sub(r"[\W_]", "", own).casefold() for own in (name, other))
    if plain == other_plain:
        return True
    longer = max(len(plain), len(other_plain))
    if longer < _SHORTEST_COMPARED or re.findall(r"\d+", plain) != re.findall(r"\d+", other_plain):
        return False
    return longer - sum(own.size for own in difflib.SequenceMatcher(None, plain, other_plain).get_matching_blocks()) < 2


def _check_spelling(names: Names) -> None:
    """A name is in doubt if only one gene has it, and that gene lacks a very similar one that most others have."""
    counts = collections.Counter(name for own in names.values() for name in own)
    usual = [name for name, count in counts.items() if 2 * count >= len(names) - 1]
    for gene, own in reversed(list(names.items())):
        for name in (name for name in own if counts[name] == 1):
            if near := next((other for other in usual if other not in own and _looks_misspelt(name, other)), None):
                raise InputError(
                    f"only {gene} has {name!r}, and it lacks {near!r}; if they are one species give them one name,"
                    " and otherwise names that differ more"
                )


def _check_linked(names: Names) -> None:
    sets = [{*own} for own in names.values()]
    groups = groups_of(np.array([[len(own & other) > 1 for other in sets] for own in sets]))
    if groups.any():
        gene, own = list(names.items())[np.bincount(groups)[groups].argmin()]
        raise InputError(
            f"{gene} shares no two names with most of the genes, but has {own[0]!r}, for example;"
            " give each species one name in all the genes"
        )


def species_of_rows(names: Names) -> Names:
    names = _by_first_words({gene: list(own) for gene, own in names.items()})
    _check_spelling(names)
    _check_linked(names)
    return names
