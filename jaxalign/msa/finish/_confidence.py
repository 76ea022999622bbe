"""A residue's confidence: the expected share of the other residues in its column that are its true homologues.

If it is alone in its column, it is the probability that it has no homologue in any other row.
"""

from typing import Literal

import numpy as np
from jaxtyping import Bool, Float

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._tree import Tree, children_of
from jaxalign.models.structures._family_pairs import confidence_weights
from jaxalign.msa._columns import Columns, are_alone
from jaxalign.msa.evidence._consistency import Consistency
from jaxalign.msa.merging._merger import Merge, spread

ByResidue = Float[np.ndarray, " residues"]
ByPartner = Float[np.ndarray, "residues partners"]

_MARGIN = 0.005


def core_confidence(
    columns: Columns, tree: Tree, merges: dict[int, Merge] | None, consistency: Consistency | None
) -> ByResidue:
    """From the merges by likelihood, from the pairs' evidence, or from both. PIP's merges give none."""
    has_posteriors = merges is not None and all(merge.confidence is not None for merge in merges.values())
    on_tree = _from_merges(tree, merges) if merges and has_posteriors else None
    if merges and on_tree is not None:
        confidence = on_tree if consistency is None else _calibrated_in(columns, consistency, on_tree)
        return np.where(are_alone(columns), _unmatched_in_merges(tree, merges), confidence)
    if consistency is None:
        return np.full(len(columns), np.nan)
    confidence = _calibrated_in(columns, consistency, None)
    alone = np.flatnonzero(are_alone(columns))
    core = consistency.core
    firsts, lasts = columns[core.starts[:-1]], columns[core.starts[1:] - 1]
    reach = (firsts[None] < columns[alone, None]) & (columns[alone, None] < lasts[None])
    confidence[alone] = unmatched_in_pairs(*consistency.direct_matches(alone), reach)
    return confidence


def unmatched_in_pairs(
    matched: ByPartner, distances: ByPartner, reach: Bool[np.ndarray, "residues partners"]
) -> ByResidue:
    """The probability that each of some residues has no homologue, from that of its being `matched` in each partner.

    An insertion shows best against the nearest partner, which therefore counts as much as all together.

    Args:
        distances: infinite for a partner that was not compared.
        reach: whether the partner goes on to both sides of the residue. If any does, those that end short do not count.
    """
    counts = np.isfinite(distances)
    counts &= reach | ~(counts & reach).any(1, keepdims=True)
    matched = matched.clip(0, 1) * counts
    in_nearest = matched[np.arange(len(matched)), np.where(counts, distances, np.inf).argmin(1)]
    return 1 - (in_nearest + matched.sum(1) / np.maximum(counts.sum(1), 1)) / 2


def after_moving(confidence: ByResidue, before: Columns, after: Columns) -> ByResidue:
    """A residue that has lost all its partners, or gained its first, is right if it was wrong before."""
    return np.where(are_alone(before) == are_alone(after), confidence, 1 - confidence)


def _calibrated_in(columns: Columns, consistency: Consistency, on_tree: ByResidue | None) -> ByResidue:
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


def _unmatched_in_merges(tree: Tree, merges: dict[int, Merge]) -> ByResidue:
    """For the residues of each tip in turn, the probability that every merge above it rightly leaves it unmatched."""
    children = children_of(tree)
    above = {len(children) - 1: np.ones(len(merges[len(children) - 1].moves))}
    for node, merge in sorted(merges.items(), reverse=True):
        assert merge.confidence is not None
        unmatched = above.pop(node) * np.where(merge.moves == MATCH, 1 - merge.confidence, merge.confidence)
        for child, gap in zip(children[node], (INSERT, DELETE)):
            above[child] = unmatched[merge.moves != gap]
    return np.concatenate([above[tip] for tip in sorted(above)])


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
