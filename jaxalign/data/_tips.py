"""Pairing the tips of a tree with the names of sequences."""

import collections
import difflib
import re
import sys
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from jaxtyping import Int

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log
from jaxalign.data._arrays import appended
from jaxalign.data._conversion import TreeLike, own_tree
from jaxalign.data._tree import Tree, edges_of, hang, midpoint_rooted, resolved

_SHOWN = 5
IQTREE_MOST_WORDS = 4  # of a FASTA header, that it takes to tell names apart
PAML_LONGEST_NAME = 96  # in bytes
_MRBAYES_LONGEST_NAME = 99
_CLASS_MARK = re.compile(r" ?(?:\{[^{}]*\}|[#$]\d+)$")


def first_words(name: str, count: int) -> str:
    """As IQ-TREE counts and joins them."""
    return "_".join(re.split("[ \t]", name.strip())[:count])


def as_in_iqtree(name: str) -> str:
    """It keeps little punctuation, and writes one underscore for each byte of the rest."""
    return re.sub(rb"[^-A-Za-z0-9_.|/]", b"_", name.encode(errors="replace")).decode()


def as_in_nexus(name: str) -> str:
    """All readers of NEXUS take this spelling. MrBayes reads no quotes, and others need them even for a hyphen."""
    return re.sub("[-|/]", "_", as_in_iqtree(name))[:_MRBAYES_LONGEST_NAME]


def without_punctuation(name: str) -> str:
    """One underscore for each run of it."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or name


def _first_word(name: str) -> str:
    return "".join(name.split()[:1])


def _without_class(name: str) -> str:
    return _CLASS_MARK.sub("", name)


def _spellings(tips: list[str], names: list[str]) -> Iterator[tuple[Iterable[str], Iterable[str]]]:
    """Of the tips and of the names, as tree programs may have changed them. Those that lose least come first."""
    yield tips, names
    yield ("_".join(tip.split()) for tip in tips), ("_".join(name.split()) for name in names)
    # One side at a time, since x#1 is not x#2.
    yield map(_without_class, tips), names
    yield tips, map(_without_class, names)
    yield tips, map(as_in_nexus, names)
    for count in (sys.maxsize, *range(IQTREE_MOST_WORDS, 0, -1)):
        shortened = [first_words(name, count) for name in names]
        yield tips, shortened
        yield map(as_in_iqtree, tips), map(as_in_iqtree, shortened)
        yield map(without_punctuation, tips), map(without_punctuation, shortened)
    yield map(as_in_iqtree, tips), (as_in_iqtree(name)[:PAML_LONGEST_NAME] for name in names)
    tips, names = [_first_word(tip) for tip in tips], [_first_word(name) for name in names]
    yield tips, names
    yield map(without_punctuation, tips), map(without_punctuation, names)
    yield tips, map(_without_class, names)


def tips_of(tree: Tree, names: Sequence[str]) -> Int[np.ndarray, " names"]:
    """The tip that each name stands for."""
    found, unused = np.full(len(names), -1), set(tree.tips.tolist())
    for tip_spellings, name_spellings in _spellings(list(tree.tip_names), list(names)):
        tips, rows = collections.defaultdict(list), collections.defaultdict(list)
        for tip, spelling in zip(tree.tips.tolist(), tip_spellings):
            if tip in unused:
                tips[spelling].append(tip)
        for row, spelling in enumerate(name_spellings):
            if found[row] < 0:
                rows[spelling].append(row)
        for spelling, alike in rows.items():
            if len(alike) == len(tips[spelling]) == 1:
                found[alike] = tips[spelling]
        unused -= set(found.tolist())
        if not unused or (found >= 0).all():
            break
    if missing := [name for name, tip in zip(names, found) if tip < 0]:
        spare = [tree.names[tip] for tip in sorted(unused)]
        by_lower = {tip.lower()[:200]: tip for tip in spare[:2000]}
        near = [(name, difflib.get_close_matches(name.lower()[:200], by_lower, 1)) for name in missing[:_SHOWN]]
        hints = ", ".join(f"{name!r} is like {by_lower[tips[0]]!r}" for name, tips in near if tips)
        other_side = f", and no sequence for {listed(spare)}" if spare else ""
        raise InputError(f"the tree has no tip for {listed(missing)}{other_side}; rename them{hints and f' ({hints})'}")
    return found


def _note_renamed(names: Sequence[str], tips: Sequence[str]) -> None:
    if renamed := [(tip, name) for name, tip in zip(names, tips) if name != tip]:
        log.info(
            "matched %d of the tree's tips with names that are spelled otherwise, such as %r with %r",
            len(renamed),
            *renamed[0],
        )


def names_for(names: Sequence[str], tree: TreeLike) -> Sequence[str]:
    """Rows that were only numbered belong to the tips in their order, unless the tips are numbered too."""
    tips = own_tree(tree).tip_names
    are_numbers = list(names) == [str(k + 1) for k in range(len(names))]
    return tips if are_numbers and len(tips) == len(names) and not {*names} & {*tips} else names


def binary(tree: Tree, *, reroot: bool) -> Tree:
    """With notes. Three branches at the top mean an unrooted tree, which `reroot` roots at its midpoint."""
    counts = np.bincount(tree.parents[:-1], minlength=len(tree.parents))
    unrooted = counts[-1] == 3
    midpoint = unrooted and reroot and not np.isnan(tree.lengths[:-1]).any()
    if unrooted:
        log.info("the tree is unrooted; rooted it at its %s", "midpoint" if midpoint else "top node")
    if polytomies := int((counts > 2).sum() - unrooted):
        log.info("resolved the tree's polytomies (%d of them) with branches of length 0", polytomies)
    return resolved(midpoint_rooted(tree) if midpoint else tree)


def tips_first(tree: Tree, tips: Int[np.ndarray, " tips"], names: Sequence[str]) -> Tree:
    order = np.concatenate([tips, np.unique(tree.parents[:-1])])
    parents = appended(np.argsort(order)[tree.parents[order[:-1]]], -1)
    return Tree(parents, tree.lengths[order], (*names, *(tree.names[node] for node in order[len(tips) :])))


def matched(tree: TreeLike, names: Sequence[str]) -> Tree:
    """A binary tree whose node k is the tip of `names[k]`, and has that name. Other tips are pruned.

    Args:
        tree: a `Tree`, or one of Biopython's.
        names: one for each sequence.

    Returns:
        The `Tree`.

    Raises:
        InputError: if a name has no tip. It lists both sides.
    """
    if not isinstance(tree := own_tree(tree), Tree):
        raise TypeError(f"expected a Tree, from jaxalign.io.read_tree, not a {type(tree).__name__}")
    tips = tips_of(tree, names)
    _note_renamed(names, [tree.names[tip] for tip in tips])
    if extra := [tree.names[tip] for tip in np.setdiff1d(tree.tips, tips)]:
        log.info("pruned from the tree, since no sequences have their names: %s", listed(extra))
    return _in_order(binary(_pruned(tree, tips), reroot=True), names)


def _pruned(tree: Tree, tips: Int[np.ndarray, " tips"]) -> Tree:
    """With these tips alone, named by their numbers."""
    labels = list(tree.names)
    kept = np.isin(np.arange(len(labels)), tips)
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        kept[parent] |= kept[node]
    for row, tip in enumerate(tips):
        labels[tip] = str(row)
    return hang([edge for edge in edges_of(tree) if kept[edge[0]]], labels, len(labels) - 1)


def _in_order(numbered: Tree, names: Sequence[str]) -> Tree:
    return tips_first(numbered, numbered.tips[np.argsort([int(row) for row in numbered.tip_names])], names)


def with_tip_names(tree: Tree, names: Sequence[str]) -> Tree:
    """For a tree whose tips come first."""
    return Tree(tree.parents, tree.lengths, (*names, *tree.names[len(names) :]))


def subtree(tree: Tree, tips: Int[np.ndarray, " tips"]) -> Tree:
    """Of a binary tree. Its node k is the k-th of these tips."""
    return _in_order(_pruned(tree, tips), [tree.names[tip] for tip in tips])


def as_guide(tree: TreeLike, names: Sequence[str]) -> Tree:
    """`matched`, for a job that can estimate lengths. Programs that know none write them all as 0."""
    tree = own_tree(tree)
    if isinstance(tree, Tree) and len(tree.parents) > 1 and not np.any(tree.lengths[:-1]):
        tree = Tree(tree.parents, np.nan * tree.lengths, tree.names)
    return matched(tree, names)
