"""Rooting a tree on an outgroup."""

from collections.abc import Sequence

import numpy as np

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import listed, log
from jaxalign.data._conversion import TreeLike, own_tree
from jaxalign.data._tips import tips_of
from jaxalign.data._tree import Tree, edges_of, hang


def members_called(group: Sequence[str], names: Sequence[str], argument: str = "outgroup") -> tuple[str, ...]:
    """Each entry is a name, or several with commas between. A name's first word will do, if no other has it."""
    found = []
    for entry in group:
        for wanted in [entry] if entry in names else filter(None, map(str.strip, entry.split(","))):
            alike = [wanted] if wanted in names else [name for name in names if name.split()[:1] == [wanted]]
            if len(alike) != 1:
                raise InputError(f"the `{argument}` {wanted!r} is not among the sequences; give a name in full")
            found += alike
    if len({*found}) == len(names):
        raise InputError(f"the `{argument}` holds every sequence; leave some out")
    return tuple(dict.fromkeys(found))


def rooted_on(given: TreeLike, outgroup: Sequence[str], names: Sequence[str] | None = None) -> Tree:
    """Halfway along the branch that sets the outgroup apart, or the smallest clade that holds it.

    A root that is on that branch already stays where it is. Only the tips of `names` count, by default all.
    """
    tree = own_tree(given)
    names = tree.tip_names if names is None else names
    # For each node, how many of the tips below it are in the outgroup, and how many are not.
    counts = np.zeros((len(tree.parents), 2), int)
    counts[tips_of(tree, names), [int(name not in outgroup) for name in names]] = 1
    for node, parent in enumerate(tree.parents[:-1].tolist()):
        counts[parent] += counts[node]
    sides = np.stack([counts[:-1], counts[-1][None] - counts[:-1]])
    # A side must hold the whole outgroup, and as few others as can be. If none does, most of it must do.
    is_split = sides.sum(2).all(0)[None]
    misfit = np.where(is_split, len(names) * (counts[-1, 0] - sides[:, :, 0]) + sides[:, :, 1], np.inf).min(0)
    if misfit.min() > 0:
        log.warning("the outgroup, %s, is not a clade of the tree; check where the root lies", listed(outgroup))
    at_the_root = np.flatnonzero(tree.parents == len(tree.parents) - 1)
    if len(at_the_root) == 2 and misfit[at_the_root].min() == misfit.min():
        return tree
    node, root = int(misfit.argmin()), len(tree.parents)
    half = tree.lengths[node] / 2
    edges = [edge for edge in edges_of(tree) if edge[0] != node]
    return hang([*edges, (root, node, half), (root, int(tree.parents[node]), half)], [*tree.names, ""], root)
