"""The draws of either sampler, as histories whose nodes stand for those of one rooted tree."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxalign._runtime._errors import InputError
from jaxalign.data._alignment import Alignment
from jaxalign.data._conversion import as_family
from jaxalign.data._set_aside import SetAside
from jaxalign.data._tips import tips_first
from jaxalign.data._tree import Tree, children_of, edges_of, hang, labelled
from jaxalign.models._model import AnyModel
from jaxalign.msa._members import Members
from jaxalign.msa.finish._decoding import decoded
from jaxalign.phylo._sample_alignments import Samples
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.trees._histories import Present, present_of
from jaxalign.trees._observation import Missing, missing_under
from jaxalign.trees._splits import clades_of


class DrawnHistory(NamedTuple):
    """One draw. `nodes` holds the node of its own tree that stands for each node of the summary's."""

    tree: Tree
    present: Present
    model: AnyModel
    nodes: Int[np.ndarray, " nodes"]


class DrawnHistories(NamedTuple):
    """
    Attributes:
        tree: whose ancestors are wanted. Its tips come first, and every node has a name.
        alignment: the summary of the tips' alignments.
        is_held: whether every draw has that alignment.
        missing: how the tips were observed.
        set_aside: what the screening has kept from the draws.
        size: how many `histories` there are.
    """

    members: Members
    tree: Tree
    alignment: Alignment
    is_held: bool
    missing: Missing
    set_aside: SetAside
    size: int
    histories: Iterator[DrawnHistory]


def _rerooted(rng: np.random.Generator, tree: Tree, present: Present, side: int, share: float) -> tuple[Tree, Present]:
    """The new root lies on the branch that best sets the tips of `side` apart, at `share` of the way from them.

    The chain's own root says next to nothing. Each indel of that branch is as likely at one point of it as at another.
    """
    tips, root = len(tree.tips), len(tree.parents) - 1
    first, second = children_of(tree)[root]
    edges = [edge for edge in edges_of(tree) if edge[1] != root]
    edges.append((first, second, float(tree.lengths[[first, second]].sum())))
    clades = clades_of(tree)
    misplaced = np.array([(clades[lower] ^ side).bit_count() for lower, _, _ in edges])
    best = int(np.minimum(misplaced, tips - misplaced).argmin())
    near, far, length = edges.pop(best)
    if 2 * misplaced[best] > tips:
        near, far = far, near

    indel_of_column = 2 * np.cumsum(present[near] & present[far]) + present[near]
    is_as_near = rng.random(2 * present.shape[1] + 2)[indel_of_column] > share
    present = np.vstack([present[:-1], np.where(is_as_near, present[near], present[far])])
    edges += [(root, near, share * length), (root, far, (1 - share) * length)]
    hung = hang(edges, [str(node) for node in range(root + 1)], root)
    numbers = np.array(hung.names, int)
    hung = tips_first(hung, np.argsort(numbers)[:tips], [str(tip) for tip in range(tips)])
    return hung, present[np.array(hung.names, int)]


def common_ancestors(tree: Tree, wanted: list[int]) -> Int[np.ndarray, " wanted"]:
    """For each set of tips, as the bits of an integer."""
    clades = clades_of(tree)
    return np.array([next(node for node, clade in enumerate(clades) if clade & own == own) for own in wanted])


def _over_trees(samples: TreeSamples, rng: np.random.Generator) -> Iterator[DrawnHistory]:
    """A node stands for the last common ancestor of its tips, whichever other tips a draw puts among them."""
    tree, originals = samples.tree, samples._distinct.copies.original_of.tolist()
    wanted = [sum({1 << own for tip, own in enumerate(originals) if clade >> tip & 1}) for clade in clades_of(tree)]
    first, second = children_of(tree)[-1]
    share = float(tree.lengths[first] / max(tree.lengths[first] + tree.lengths[second], 1e-300))
    for record, model in zip(samples._records(), samples.models):
        own, present = _rerooted(rng, record.tree, present_of(record.paths, record.tree), wanted[first], share)
        yield DrawnHistory(own, present, model, common_ancestors(own, wanted))


def draws_of(samples: Samples | TreeSamples, rng: np.random.Generator) -> DrawnHistories:
    if not isinstance(samples, Samples | TreeSamples):
        raise TypeError(f"expected the draws of sample_alignments or sample_trees, not a {type(samples).__name__}")
    tree = samples.tree
    same = np.arange(len(tree.parents))
    if isinstance(samples, Samples):
        if not (model := samples.model) or not samples.histories:
            raise InputError("these draws have no histories; use those of phylo.sample_alignments")
        tips = len(tree.tips)
        alignments = [Alignment(history.rows[:tips], history.names[:tips]) for history in samples.histories]
        members = Members(*as_family(alignments[0].sequences, alignments[0].names, model.alphabet))
        width = model.alphabet._width
        histories = (DrawnHistory(tree, history.present[:, ::width], model, same) for history in samples.histories)
        missing = missing_under(model, members.lengths) if samples._missing is None else samples._missing
        set_aside = samples._set_aside or SetAside.nothing(members.names, alignments[0].sequences)
        summary = decoded(members, alignments, tree)
        return DrawnHistories(members, tree, summary, False, missing, set_aside, len(samples), histories)

    distinct = samples._distinct
    if samples._holds_tree:
        pairs = zip(samples._records(), samples.models)
        histories = (DrawnHistory(tree, present_of(record.paths, tree), model, same) for record, model in pairs)
    else:
        tips = len(distinct.everyone)
        tree = labelled(Tree(tree.parents, tree.lengths, (*tree.names[:tips], *[""] * (tips - 1))))
        histories = (history for history in _over_trees(samples, rng))
    family, is_held = distinct.family, distinct.family.held is not None
    summary = family.held or decoded(family.members, samples._draws_to_decode(), samples.tree)
    return DrawnHistories(
        family.members, tree, summary, is_held, family.missing, family.set_aside, len(samples), histories
    )
