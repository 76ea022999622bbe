"""What an alignment and its tree say about the ancestors."""

from typing import Literal, NamedTuple

import numpy as np

from jaxalign.data._alignment import Alignment, symbols_in
from jaxalign.data._alphabet import as_bytes
from jaxalign.data._foreign import as_alignment
from jaxalign.data._tips import matched
from jaxalign.data._tree import SHORTEST, Tree, as_tree, labelled
from jaxalign.models._structure import AnyModel
from jaxalign.msa._kinds import Kinds

_NUMBERS_AT_ONCE = 2**23


class Indel(NamedTuple):
    """An event on the branch above `node`: its first column, one past its last, and its number of residues."""

    node: str
    kind: Literal["insertion", "deletion"]
    start: int
    stop: int
    length: int


class History(NamedTuple):
    """`alignment` has a row for each node of `tree`, under the same name: first the tips, then the ancestors."""

    alignment: Alignment
    tree: Tree
    indels: list[Indel]


def _likeliest(kinds: Kinds, tree: Tree, symbols: np.ndarray) -> np.ndarray:
    """The letter of highest marginal posterior at each inner node. Gaps count as missing."""
    tips, lengths = len(symbols), tree.lengths.clip(SHORTEST)
    below = np.ones((len(tree.parents), symbols.shape[1], *kinds.freqs.shape))
    below[:tips] = [np.where(row[:, None, None] < 0, 1, kinds.observed(row)) for row in symbols]
    for node, parent in enumerate(tree.parents[:-1]):
        below[parent] *= kinds.above(below[node], lengths[node])
        below[parent] /= kinds.totals(below[parent])[:, None, None]
    # From the root down, each node's numbers become those of all the data: the process is reversible.
    for node in range(len(below) - 2, tips - 1, -1):
        rest = below[tree.parents[node]] / np.maximum(kinds.above(below[node], lengths[node]), 1e-300)
        below[node] *= kinds.above(rest, lengths[node])
    return np.einsum("nspa,pa->nsa", below[tips:], kinds.weights[:, None] * kinds.freqs).argmax(2)


def history(model: AnyModel, alignment: Alignment, tree: Tree) -> History:
    """The likeliest ancestral letters, and the insertions and deletions of each branch. Runs on the host.

    Each column is inserted once, above the last common ancestor of its residues. One that lies wholly on one side of
    the root therefore counts as an insertion there, though it may be a deletion on the other.
    """
    alignment = as_alignment(alignment)
    tree, kinds = labelled(as_tree(matched(tree, alignment.names))), Kinds(model)
    symbols, tips = symbols_in(alignment, model.alphabet), len(alignment.rows)
    counts = np.pad(symbols >= 0, [(0, tips - 1), (0, 0)]).astype(np.int32)
    all_in_one_child = np.zeros(counts.shape, bool)
    for node, parent in enumerate(tree.parents[:-1]):
        counts[parent] += counts[node]
    for node, parent in enumerate(tree.parents[:-1]):
        all_in_one_child[parent] |= counts[node] == counts[-1]
    present = (counts > 0) & ~all_in_one_child

    step = max(_NUMBERS_AT_ONCE // (len(counts) * kinds.freqs.size), 1)
    parts = np.split(symbols, range(step, symbols.shape[1], step), 1)
    letters = as_bytes(model.alphabet.letters)[np.concatenate([_likeliest(kinds, tree, part) for part in parts], 1)]
    rows = [row.tobytes().decode() for row in np.where(present[tips:], letters, np.uint8(ord("-")))]

    indels = []
    for node, parent in enumerate(tree.parents[:-1]):
        columns = np.flatnonzero(present[node] | present[parent])
        changes = present[node, columns].astype(int) - present[parent, columns]
        for kind, sign in (("insertion", 1), ("deletion", -1)):
            edges = np.flatnonzero(np.diff(changes == sign, prepend=False, append=False)).tolist()
            for a, b in zip(edges[::2], edges[1::2]):
                indels.append(Indel(tree.names[node], kind, int(columns[a]), int(columns[b - 1]) + 1, b - a))  # type: ignore[arg-type]
    return History(Alignment([*alignment.rows, *rows], tree.names), tree, indels)
