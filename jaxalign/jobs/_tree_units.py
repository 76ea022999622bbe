"""A tree's lengths must be substitutions for each site. Many trees count years or changes instead."""

import numpy as np

from jaxalign._runtime._messages import log
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._sequences import Sequences
from jaxalign.data._tree import Tree, depths_of
from jaxalign.jobs._methods import pair_evidence
from jaxalign.msa._members import Members
from jaxalign.msa._tuning import TUNED
from jaxalign.msa.guide._trees import is_complete
from jaxalign.pairwise._banding import MAX_CELLS

_PAIRS = 24
_CHANGES_BY_CHANCE = 10  # added to both sides, so that a few short sequences cannot overrule a tree
# A tree is rescaled if it is off by the first factor, or by the second and its pairs are a saturating distance apart.
_FAR_OFF = 30.0
_TOO_LONG = 4.0
_SATURATING = 1.0


def _distance_on(tree: Tree, depths: np.ndarray, a: int, b: int) -> float:
    total = depths[a] + depths[b]
    while a != b:
        a, b = (tree.parents[a], b) if a < b else (a, tree.parents[b])
    return float(total - 2 * depths[a])


def in_substitutions(tree: Tree, sequences: Sequences, sites_in_a_letter: int = 1) -> Tree:
    """For a tree whose tips come first. It is rescaled, with a warning, only if the sequences rule its lengths out."""
    filled = np.flatnonzero(sequences.lengths)
    if not is_complete(tree) or len(filled) < 2 or sequences.alphabet not in (DNA, PROTEIN):
        return tree
    rng = np.random.default_rng(0)
    pairs = np.unique([np.sort(rng.choice(filled, 2, replace=False)) for _ in range(_PAIRS)], axis=0)
    depths = depths_of(tree) / sites_in_a_letter
    stated = np.array([_distance_on(tree, depths, a, b) for a, b in pairs])
    members = Members(sequences[pairs.ravel()], [""] * pairs.size)
    first, second = np.arange(pairs.size).reshape(-1, 2).T
    sites = np.minimum(members.lengths[first], members.lengths[second])

    def excess(found: np.ndarray, counts: np.ndarray) -> float:
        return float((stated @ counts + _CHANGES_BY_CHANCE) / (found @ counts + _CHANGES_BY_CHANCE))

    # Shared words give rough distances at no cost, and most trees plainly agree with them.
    rough = members.words.as_distances(members.words.shared(first, second).diagonal())
    if 1 / _TOO_LONG < excess(rough, sites) < _TOO_LONG / 2:
        return tree
    evidence = pair_evidence(members, MAX_CELLS)
    found = evidence.compare(first, second, rough, again=True)
    is_related = evidence.significance(first, second, found.log_odds, found.distances) > TUNED.least_significance
    if not is_related.any():
        return tree
    overlaps = is_related * np.bincount(found.matches.pair, found.matches.probability, len(first))
    factor = excess(found.distances, overlaps)
    is_saturating = stated[is_related].mean() > _SATURATING
    if 1 / _FAR_OFF < factor < (_TOO_LONG if is_saturating else _FAR_OFF):
        return tree
    log.warning(
        "the tree's branches are far too %s to be substitutions for each site, and may count years or changes;"
        " they were multiplied by %.3g to fit the sequences",
        "long" if factor > 1 else "short",
        1 / factor,
    )
    return Tree(tree.parents, tree.lengths / factor, tree.names)
