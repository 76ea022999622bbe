"""What an alignment and its tree say about the ancestors."""

import re
from typing import Literal, NamedTuple

import numpy as np

from jaxalign.data._alignment import Alignment, from_present, symbols_in
from jaxalign.data._alphabet import PROTEIN, Alphabet, as_typed, without_closing_stop
from jaxalign.data._arrays import runs_of
from jaxalign.data._conversion import AlignmentLike, TreeLike, as_alignment
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree, as_tree, labelled
from jaxalign.dp.pruning._node_states import likeliest_states
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._on_trees import may_lack_ends
from jaxalign.models.substitution._whole_codons import CODONS, is_of_codons
from jaxalign.msa._processes import SiteProcesses
from jaxalign.trees._histories import beyond_the_common_ends, fewest_residues, from_first_to_last, with_missing_residues

_SIGNS: dict[Literal["insertion", "deletion"], int] = {"insertion": 1, "deletion": -1}


class Indel(NamedTuple):
    """An event on the branch above `node`: its first column, one past its last, and its number of residues.

    Attributes:
        node: its name.
        kind: "insertion" or "deletion".
        start: from 0.
        stop: one past the last column.
        length: in residues.
    """

    node: str
    kind: Literal["insertion", "deletion"]
    start: int
    stop: int
    length: int


class History(NamedTuple):
    """`alignment` has a row for each node of `tree`, under the same name: first the tips, then the ancestors.

    Attributes:
        alignment: of the tips and their ancestors.
        tree: binary, with a name for every node.
        indels: every `Indel`.
    """

    alignment: Alignment
    tree: Tree
    indels: list[Indel]


def _in_whole_letters(alignment: Alignment, alphabet: Alphabet) -> Alignment:
    """A codon that is short or ambiguous becomes an unknown one, and a protein's closing stop a gap."""
    if alphabet == PROTEIN:
        rows = [without_closing_stop(row.rstrip("-")).ljust(len(row), "-") for row in alignment.rows]
        return Alignment(rows, alignment.names)
    if not is_of_codons(alphabet):
        return alignment
    codons = (re.findall("...", row.upper().replace("U", "T")) for row in alignment.rows)
    known = {*CODONS.letters, "---"}
    return Alignment(["".join(codon if codon in known else "NNN" for codon in row) for row in codons], alignment.names)


def history(model: AnyModel, alignment: AlignmentLike, tree: TreeLike) -> History:
    """The likeliest ancestral letters, and the insertions and deletions of each branch. Runs on the host.

    Each column is inserted once, above the last common ancestor of its residues. One that lies wholly on one side of
    the root therefore counts as an insertion there, though it may be a deletion on the other. Under a model with
    free ends, as the default's for a family is, what lies beyond the ends of a row is missing, and no indel.
    But where a third of the rows end together, a tail beyond that reaches back only as far as its tips' ancestor.

    Args:
        model: such as the `model` of a `Family`.
        alignment: of the tips.
        tree: with the length of every branch.

    Returns:
        The `History`.

    Raises:
        InputError: if the names do not match.
    """
    check_model(model)
    alignment = as_alignment(alignment)
    width = model.alphabet._width
    tree, processes = labelled(as_tree(matched(tree, alignment.names))), SiteProcesses(model)
    symbols, tips = symbols_in(_in_whole_letters(alignment, model.alphabet), model.alphabet), len(alignment.rows)
    present = fewest_residues(symbols >= 0, tree)

    is_seen, is_written = np.ones_like(present), present
    if may_lack_ends(model):
        is_beyond = beyond_the_common_ends(present[:tips])
        present, is_seen = with_missing_residues(present, tree, from_first_to_last(present[:tips]))
        is_written = np.where(is_beyond[None], is_written, present & from_first_to_last(is_seen))
    states = likeliest_states(processes.pruning(tree, symbols))[tips:, : symbols.shape[1]]
    spelling = as_typed(model.alphabet, alignment.rows)
    ancestors = [spelling._spelled(row[kept]) for row, kept in zip(states, is_written[tips:])]
    rows = from_present(ancestors, is_written[tips:], width=width).rows if ancestors else ()
    present, is_seen = present.repeat(width, 1), is_seen.repeat(width, 1)

    indels = []
    for node, parent in enumerate(tree.parents[:-1]):
        columns = np.flatnonzero((present[node] | present[parent]) & is_seen[node])
        changes = present[node, columns].astype(int) - present[parent, columns]
        for kind, sign in _SIGNS.items():
            for a, b in runs_of(changes == sign):
                indels.append(Indel(tree.names[node], kind, int(columns[a]), int(columns[b - 1]) + 1, (b - a) // width))
    return History(Alignment([*alignment.rows, *rows], tree.names), tree, indels)
