"""Taking sequences, alignments and trees as users hold them. Biopython's are known by their attributes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeGuard, cast, overload

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._alphabet import Alphabet, guess_alphabet, without_gaps
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import Sequences, Text, encode, text_of, texts_of
from jaxalign.data._tree import NO_PARENT, Tree


class BiopythonAlignment(Protocol):
    """A `MultipleSeqAlignment` or a `Bio.Align.Alignment`."""

    def __getitem__(self, row: int, /) -> Text: ...

    def __len__(self) -> int: ...


class BiopythonTree(Protocol):
    """A tree or a clade of `Bio.Phylo`."""

    @property
    def root(self) -> object: ...


class Records(NamedTuple):
    """The sequences of a file, in its order.

    Attributes:
        names: whole, and all different.
        sequences: the letters as they were typed, without gaps.
        alphabet: the one that was given, or else the one guessed from the whole file.
    """

    names: tuple[str, ...]
    sequences: tuple[str, ...]
    alphabet: Alphabet


SequencesLike = Sequences | Records | Text | Iterable[Text] | Mapping[str, Text]
AlignmentLike = Alignment | BiopythonAlignment
Data = Alignment | Records  # as a file gives them
TreeLike = Tree | BiopythonTree


def _ids(records: Sequence[object]) -> list[str] | None:
    """If each record has one of its own."""
    names = [getattr(record, "id", "") for record in records]
    return names if len({*names} - {""}) == len(names) else None


def as_sequences(value: SequencesLike, alphabet: Alphabet) -> Sequences:
    if isinstance(value, Sequences):
        return value
    if isinstance(value, Records):
        return encode(value.sequences, alphabet)
    return encode(value.values() if isinstance(value, Mapping) else value, alphabet)


def as_family(
    value: SequencesLike,
    names: Sequence[str] | None,
    alphabet: Alphabet | None,
    *,
    fewest: int = 2,
    first_number: int = 1,
) -> tuple[Sequences, tuple[str, ...]]:
    """A list of sequences, on the host and without any gaps, and their names. An alphabet of None is guessed."""
    own_names: Sequence[str] | None = None
    if isinstance(value, Sequences):
        sequences = jax.tree.map(np.asarray, value)
    elif isinstance(value, Records):
        sequences = encode(value.sequences, alphabet or value.alphabet)
        own_names = value.names
    else:
        records = [value] if text_of(value) is not None else list(cast(Iterable[Text], value))
        own_names = list(value) if isinstance(value, Mapping) else _ids(records)
        texts = list(map(without_gaps, texts_of(value.values() if isinstance(value, Mapping) else records)))
        sequences = encode(texts, alphabet or guess_alphabet(texts))
    if len(sequences.batch_shape) != 1 or len(sequences.lengths) < fewest:
        raise InputError(f"this needs a list of {'two sequences' if fewest > 1 else 'one sequence'} or more")
    if names is None:
        names = own_names or [str(first_number + k) for k in range(len(sequences.lengths))]
    if not len(set(names)) == len(names) == len(sequences.lengths):
        raise InputError("each sequence needs a name of its own")
    return sequences, tuple(names)


def is_alignment(value: object) -> TypeGuard[AlignmentLike]:
    return isinstance(value, Alignment) or hasattr(value, "get_alignment_length") or hasattr(value, "coordinates")


def as_alignment(value: AlignmentLike) -> Alignment:
    """From a `MultipleSeqAlignment` or a `Bio.Align.Alignment`."""
    if isinstance(value, Alignment):
        return value
    if not is_alignment(foreign := cast(object, value)):
        raise TypeError(f"expected an Alignment, not a {type(foreign).__name__}")
    records = getattr(value, "sequences", None) or [value[k] for k in range(len(value))]
    rows = [str(getattr(value[k], "seq", value[k])) for k in range(len(records))]
    return Alignment(rows, _ids(records))


@overload
def own_tree(value: TreeLike) -> Tree: ...


@overload
def own_tree(value: TreeLike | ArrayLike) -> Tree | ArrayLike: ...


def own_tree(value: TreeLike | ArrayLike) -> Tree | ArrayLike:
    """A `Tree` from a tree or clade of `Bio.Phylo`. Anything else is passed on."""
    root = getattr(value, "root", None)
    if not hasattr(root, "clades"):
        return cast(Tree | ArrayLike, value)
    nodes: list[tuple[int, float, str]] = []
    stack: list[tuple[Any, int]] = [(root, NO_PARENT)]
    while stack:
        clade, parent = stack.pop()
        stack += [(child, len(nodes)) for child in clade.clades]
        nodes.append((parent, np.nan if clade.branch_length is None else max(clade.branch_length, 0), clade.name or ""))
    parents, lengths, names = zip(*reversed(nodes))
    return Tree(appended(len(nodes) - 1 - np.array(parents[:-1], int), NO_PARENT), appended(lengths[:-1], 0), names)
