"""A residue's confidence: the expected share of the other residues in its column that are its true homologues."""

from typing import Literal

import numpy as np
from jaxtyping import Float

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._tree import Tree, children_of
from jaxalign.models._family_pairs import confidence_weights
from jaxalign.msa._columns import Columns
from jaxalign.msa.evidence._consistency import Consistency
from jaxalign.msa.merging._merger import Merge, spread

ByResidue = Float[np.ndarray, " residues"]

_MARGIN = 0.005


def core_confidence(
    columns: Columns, tree: Tree, merges: dict[int, Merge] | None, consistency: Consistency | None
) -> ByResidue:
    """From the merges by likelihood, from the pairs' evidence, or from both. PIP's merges give none."""
    has_posteriors = merges is not None and all(merge.confidence is not None for merge in merges.values())
    on_tree = _from_merges(tree, merges) if merges and has_posteriors else None
    if consistency is None:
        return np.full(len(columns), np.nan) if on_tree is None else on_tree
    overall = consistency.support(columns) if on_tree is None else on_tree
    features = _features_of(columns, len(consistency.core), consistency.direct_support(columns), overall)
    if on_tree is not None:
        return calibrated(features, "tree")
    return calibrated(features, "learned" if consistency.is_learned else "pairs")


def _from_merges(tree: Tree, merges: dict[int, Merge]) -> ByResidue:
    """For the residues of each tip in turn.

    Two residues are homologous if the merge that joined them is right, and each is where it belongs in its own profile.
    After a wrong match, later merges still suit one of its two sides.
    """
    children = children_of(tree)
    # For each column of a node: how many residues are below it, and how many of those belong to its ancestral site.
    below: dict[int, Float[np.ndarray, "columns 2"]] = {}
    sides = {}
    for node, merge in sorted(merges.items()):
        assert merge.confidence is not None
        x, y = (
            below.get(child, np.ones(((merge.moves != gap).sum(), 2)))
            for child, gap in zip(children[node], (INSERT, DELETE))
        )
        sides[node] = spread(merge.moves, x, y, 0, 0)
        kept = np.where(merge.moves == MATCH, (1 + merge.confidence) / 2, 1)
        below[node] = np.add(*sides[node]) * np.stack([np.ones_like(kept), kept], 1)
    outside = {len(children) - 1: np.zeros_like(below[len(children) - 1])}
    for node, merge in sorted(merges.items(), reverse=True):
        right = np.where(merge.moves == MATCH, merge.confidence, 1)  # type: ignore[arg-type]
        above = outside.pop(node)
        for child, gap, sibling in zip(children[node], (INSERT, DELETE), sides[node][::-1]):
            counts = above + sibling
            counts[:, 1] = (1 + right) / 2 * above[:, 1] + right * sibling[:, 1]
            outside[child] = counts[merge.moves != gap]
    others, homologues = np.concatenate([outside[tip] for tip in sorted(outside)]).T
    return np.where(others > 0, homologues / np.maximum(others, 1), 1)


def _logit(probabilities: ByResidue) -> ByResidue:
    return np.log((probabilities.clip(0, 1) + _MARGIN) / (1 - probabilities.clip(0, 1) + _MARGIN))


def _features_of(columns: Columns, rows: int, direct: ByResidue, overall: ByResidue) -> Float[np.ndarray, "residues 9"]:
    """What a confidence is predicted from.

    Args:
        direct: the mean posterior of a residue's matches in its column, each pair being taken alone.
        overall: the same after consistency, or what `_from_merges` gives.
    """
    sizes = np.bincount(columns)[columns]
    in_column = np.bincount(columns, direct + 1e-3)[columns] / sizes
    in_family = np.full(len(columns), direct[sizes > 1].mean() if (sizes > 1).any() else 1)
    first, second = _logit(overall), _logit(direct)
    shares = np.log(sizes / rows), 1 / sizes, np.log(np.clip(direct / in_column, 0.02, 9))
    return np.stack([np.ones(len(columns)), first, second, first**2, second**2, _logit(in_family), *shares], 1)


def calibrated(features: Float[np.ndarray, "residues 9"], method: Literal["tree", "pairs", "learned"]) -> ByResidue:
    """A pair knows less than the family, so its posteriors are too low. A logistic regression mends that."""
    return 1 / (1 + np.exp(-features @ confidence_weights()[method]))
