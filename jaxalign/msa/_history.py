"""What an alignment and its tree say about the ancestors."""

from typing import Literal, NamedTuple

import numpy as np

from jaxalign.data._alignment import Alignment, from_present, symbols_in
from jaxalign.data._conversion import AlignmentLike, TreeLike, as_alignment
from jaxalign.data._tips import matched
from jaxalign.data._tree import SHORTEST, Tree, as_tree, labelled
from jaxalign.models._model import AnyModel, check_model
from jaxalign.msa._processes import SiteProcesses

_NUMBERS_AT_ONCE = 2**23
_SIGNS: dict[Literal["insertion", "deletion"], int] = {"insertion": 1, "deletion": -1}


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


def _likeliest(processes: SiteProcesses, tree: Tree, symbols: np.ndarray) -> np.ndarray:
    """The letter of highest marginal posterior at each inner node. Gaps count as missing."""
    tips, lengths = len(symbols), tree.lengths.clip(SHORTEST)
    below = np.ones((len(tree.parents), symbols.shape[1], *processes.freqs.shape))
    below[:tips] = [np.where(row[:, None, None] < 0, 1, processes.observed(row)) for row in symbols]
    for node, parent in enumerate(tree.parents[:-1]):
        below[parent] *= processes.above(below[node], lengths[node])
        below[parent] /= processes.totals(below[parent])[:, None, None]
    # From the root down, each node's numbers become those of all the data: the process is reversible.
    for node in range(len(below) - 2, tips - 1, -1):
        rest = below[tree.parents[node]] / np.maximum(processes.above(below[node], lengths[node]), 1e-300)
        below[node] *= processes.above(rest, lengths[node])
    return np.einsum("nspa,pa->nsa", below[tips:], processes.weights[:, None] * processes.freqs).argmax(2)


def history(model: AnyModel, alignment: AlignmentLike, tree: TreeLike) -> History:
    """The likeliest ancestral letters, and the insertions and deletions of each branch. Runs on the host.

    Each column is inserted once, above the last common ancestor of its residues. One that lies wholly on one side of
    the root therefore counts as an insertion there, though it may be a deletion on the other.
    """
    check_model(model)
    alignment = as_alignment(alignment)
    width = model.alphabet._width
    tree, processes = labelled(as_tree(matched(tree, alignment.names))), SiteProcesses(model)
    symbols, tips = symbols_in(alignment, model.alphabet), len(alignment.rows)
    counts = np.pad(symbols >= 0, [(0, tips - 1), (0, 0)]).astype(np.int32)
    all_in_one_child = np.zeros(counts.shape, bool)
    for node, parent in enumerate(tree.parents[:-1]):
        counts[parent] += counts[node]
    for node, parent in enumerate(tree.parents[:-1]):
        all_in_one_child[parent] |= counts[node] == counts[-1]
    present = (counts > 0) & ~all_in_one_child

    step = max(_NUMBERS_AT_ONCE // (len(counts) * processes.freqs.size), 1)
    parts = np.split(symbols, range(step, symbols.shape[1], step), 1)
    states = np.concatenate([_likeliest(processes, tree, part) for part in parts], 1)
    ancestors = [model.alphabet._spelled(row[kept]) for row, kept in zip(states, present[tips:])]
    rows = from_present(ancestors, present[tips:], width=width).rows if ancestors else ()
    present = present.repeat(width, 1)

    indels = []
    for node, parent in enumerate(tree.parents[:-1]):
        columns = np.flatnonzero(present[node] | present[parent])
        changes = present[node, columns].astype(int) - present[parent, columns]
        for kind, sign in _SIGNS.items():
            edges = np.flatnonzero(np.diff(changes == sign, prepend=False, append=False)).tolist()
            for a, b in zip(edges[::2], edges[1::2]):
                indels.append(Indel(tree.names[node], kind, int(columns[a]), int(columns[b - 1]) + 1, (b - a) // width))
    return History(Alignment([*alignment.rows, *rows], tree.names), tree, indels)
