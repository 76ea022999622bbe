"""A tree's lengths must be substitutions for each site. Many trees count years, changes or codons instead.

A few tips are aligned, and the likelihood of their columns on the tree is found for each factor on its lengths. Pairs
alone would not do: they cannot tell a tree that is too long from sites whose rates vary, and columns can.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxalign._runtime._messages import log
from jaxalign.data._alphabet import DNA, PROTEIN
from jaxalign.data._arrays import appended, groups_of
from jaxalign.data._sequences import Sequences
from jaxalign.data._tips import subtree
from jaxalign.data._tree import SHORTEST, Tree, children_of
from jaxalign.estimation._choice import observed_frequencies
from jaxalign.models._model import Model
from jaxalign.models.indel._symmetric import RS07
from jaxalign.models.substitution._empirical import JTT, LG, WAG
from jaxalign.models.substitution._substitution import HKY85
from jaxalign.msa._columns import Rows
from jaxalign.msa._members import Members
from jaxalign.msa._methods import pair_evidence
from jaxalign.msa._processes import SiteProcesses, Spectrum
from jaxalign.msa.evidence._source import ByPair, Matches
from jaxalign.msa.guide._trees import is_complete
from jaxalign.pairwise._banding import MAX_CELLS
from jaxalign.trees._tip_paths import path_lengths

Symbols = Int[np.ndarray, "tips columns"]

_MOST_TIPS = 16
_NEIGHBOURS = 4  # Tips are taken in runs of this many, since close ones align best.
_MOST_RESIDUES = 40_000  # Of long sequences, fewer are taken.
_MOST_PATTERNS = 1500

# A right tree from another program and model may be off by this factor.
_LEEWAY = 1.35
_LEEWAY_FOR_DOUBT = 1.5  # Its logarithm grows by this times the share of the matches that are expected to be wrong.
_CLEAR = 4.0  # nats, by which the best factor must beat all those within the leeway
_FEWEST_CHANGES = 20  # by which the sequences must differ from what the tree says
_RELATED = 15.0  # nats, by which a pair must beat chance. One lucky pair of unrelated tips would decide alone.
# A pair is odd if it has this many times the changes that the other pairs would suggest, and a few more.
_ODD = 5.0
_CHANGES_BY_CHANCE = 10

_SHAPES = np.geomspace(0.1, 50, 19)  # of the gamma distribution of the sites' rates
_LOW_SHAPE = 0.3
_CATEGORIES = 4
_KAPPAS = (1.0, 2.5, 6.0, 15.0)
# Both are relative to the factor that the pairs' distances give.
_FACTORS = appended(np.geomspace(1e-3, 0.45, 12), np.geomspace(0.5, 16, 71))
_RATES = appended(0, np.geomspace(1 / 50, 64, 32))


class _Links(NamedTuple):
    """These pairs of tips join them all, each to a near one. `stated` are their distances on the tree."""

    first: Rows
    second: Rows
    stated: ByPair


def _some_tips(tree: Tree, lengths: Rows) -> Rows:
    """Runs of neighbours are taken from all over the tree, without the short fragments."""
    children, stack, order = children_of(tree), [len(tree.parents) - 1], []
    while stack:
        node = stack.pop()
        stack += children[node]
        order += [] if children[node] else [node]
    tips = np.array(order)[lengths[order] > 0]
    usual = np.median(lengths[tips])
    count = int(np.clip(_MOST_RESIDUES / usual, _NEIGHBOURS, _MOST_TIPS))
    if len(tips) > count:
        tips = tips[lengths[tips] >= usual / 2]
    if len(tips) <= count:
        return tips
    runs = np.array_split(tips, count // _NEIGHBOURS)
    return np.concatenate([run[(len(run) - _NEIGHBOURS) // 2 :][:_NEIGHBOURS] for run in runs])


def _links(tree: Tree, lengths: Rows) -> _Links:
    """Each tip in turn, from the longest sequence down, is linked to the nearest that has been linked so far."""
    distances = path_lengths(tree)
    # A fragment would pass on only its own part of its neighbours' columns.
    costs = (distances + SHORTEST) / np.minimum.outer(lengths, lengths) ** 2
    first, second = [], [int(lengths.argmax())]
    while len(second) < len(lengths):
        rest = np.setdiff1d(np.arange(len(lengths)), second)
        old, new = divmod(int(costs[second][:, rest].argmin()), len(rest))
        first.append(second[old])
        second.append(int(rest[new]))
    return _Links(np.array(first), np.array(second[1:]), distances[first, second[1:]])


def _plainly_agree(stated: ByPair, rough: ByPair, sites: Rows) -> bool:
    """Whether rough distances are near the tree's, however much the rates vary. Only close sequences can show that."""
    uneven = _LOW_SHAPE * np.expm1(rough / _LOW_SHAPE)
    return bool(uneven @ sites / _LEEWAY <= stated @ sites <= rough @ sites * _LEEWAY)


def _are_usual(changes: ByPair, stated_changes: ByPair) -> Bool[np.ndarray, " pairs"]:
    """A wrong unit shows in all pairs. One far too distant member, such as a paralogue, says nothing of the unit."""
    is_compared = stated_changes > 0
    usual = np.median((changes[is_compared] + 1) / stated_changes[is_compared])
    return changes < _ODD * usual * stated_changes + _CHANGES_BY_CHANCE


def _passed_over(matches: Matches) -> float:
    """How many residues lie between matches, opposite others. They may be changes that were taken for indels."""
    total = 0.0
    for pair in np.unique(matches.pair):
        own = matches.only(matches.pair == pair)
        total += min(np.ptp(own.first), np.ptp(own.second)) + 1 - own.probability.sum()
    return total


def _columns(members: Members, matches: Matches) -> Symbols:
    """The residues that the matches join are put in one column. Links make no circle, so none conflict."""
    from scipy import sparse

    joins = sparse.coo_array((matches.probability, (matches.first, matches.second)), (len(members.owners),) * 2)
    symbols = members.symbol_rows(groups_of(joins))
    return symbols[:, (symbols >= 0).sum(0) > 1]


def _thinned(symbols: Symbols) -> Symbols:
    """If the distinct columns are too many, some are drawn. A regular step could keep to one position of the codons."""
    step = np.unique(symbols, axis=1).shape[1] // _MOST_PATTERNS + 1
    return symbols[:, np.random.default_rng(0).permutation(symbols.shape[1])[::step]]


def _spectra(members: Members) -> list[Spectrum]:
    """The wrong one of these would make the sequences seem farther apart or closer than they are."""
    freqs = observed_frequencies(members.sequences.strings(), members.alphabet)
    models = [LG(), WAG(), JTT()] if members.alphabet == PROTEIN else [HKY85(kappa, freqs) for kappa in _KAPPAS]
    return [SiteProcesses(Model(RS07(0.01, 0.5), model)).spectrum for model in models]


def _at_each_rate(
    spectrum: Spectrum, tree: Tree, tips: Float[np.ndarray, "tips columns letters"]
) -> Float[np.ndarray, "rates columns"]:
    """Felsenstein's likelihood of each column. The tips are too few for it to underflow."""
    found = []
    for matrices in spectrum.matrices(np.outer(_RATES, tree.lengths[:-1]) + SHORTEST)[:, :, 0]:
        partials = [*tips, *[1.0] * (len(tree.parents) - len(tips))]
        for node, parent in enumerate(tree.parents[:-1]):
            partials[parent] = partials[parent] * (partials[node] @ matrices[node].T)
        found.append(partials[-1] @ spectrum.freqs[0])
    return np.array(found)


@functools.cache
def _shares_of_rates() -> Float[np.ndarray, "shapes factors rates"]:
    """Each category of the gamma distribution is shared between the two nearest of the `_RATES`."""
    from scipy import special

    borders = special.gammaincinv(_SHAPES[:, None], np.linspace(0, 1, _CATEGORIES + 1))
    means = _CATEGORIES * np.diff(special.gammainc(_SHAPES[:, None] + 1, borders))
    rates = means[:, None] * _FACTORS[:, None]
    return np.stack([np.interp(rates, _RATES, one).mean(2) for one in np.eye(len(_RATES))], 2)


def _profile(tree: Tree, members: Members, symbols: Symbols) -> Float[np.ndarray, " factors"]:
    """The log likelihood of each of the `_FACTORS`, with the shape and the substitution model that suit it best."""
    patterns, counts = np.unique(symbols, axis=1, return_counts=True)
    tips = np.pad(members.alphabet._membership, [(0, 1), (0, 0)], constant_values=True)[patterns].astype(float)
    by_model = (_at_each_rate(spectrum, tree, tips) for spectrum in _spectra(members))
    logs = np.max([np.log(_shares_of_rates() @ by_rate) @ counts for by_rate in by_model], 0)
    # Only a column's third and further tips show its rate. If columns of two prefer a shape, that comes of small errors
    # in the model or the alignment. So their share of the preference is taken out, and a weak prior takes its place.
    share_of_pairs = symbols.shape[1] / ((symbols >= 0).sum(0) - 1).sum()
    by_shape = share_of_pairs * logs.max(1) + np.log(_SHAPES) ** 2 / 2
    return (logs - by_shape[:, None]).max(0)


def _needed_factor(tree: Tree, members: Members) -> float:
    """The factor on the tree's lengths that the sequences call for, or 1 unless they clearly call for one."""
    first, second, stated = _links(tree, members.lengths)
    rough = members.words.as_distances(members.words.shared(first, second).diagonal())
    if _plainly_agree(stated, rough, np.minimum(members.lengths[first], members.lengths[second])):
        return 1.0
    evidence = pair_evidence(members, MAX_CELLS)
    found = evidence.compare(first, second, rough, again=True)
    is_related = evidence.significance(first, second, found.log_odds, found.distances) > _RELATED
    overlaps = is_related * np.bincount(found.matches.pair, found.matches.probability, len(first))
    if stated @ overlaps:
        overlaps *= _are_usual(found.distances * overlaps, stated * overlaps)
    matches = found.matches.only(overlaps[found.matches.pair] > 0)
    is_likely = matches.probability > 0.5
    changes, stated_changes = found.distances @ overlaps, stated @ overlaps
    if not is_likely.any() or not stated_changes:
        return 1.0
    if changes - _FEWEST_CHANGES < stated_changes < changes + _passed_over(matches) + _FEWEST_CHANGES:
        return 1.0

    # One change is added, so that identical sequences have a factor too.
    start = (changes + 1) / stated_changes
    near = Tree(tree.parents, tree.lengths * start, tree.names)
    profile = _profile(near, members, _thinned(_columns(members, matches.only(is_likely))))
    doubt = 1 - np.average(matches.probability, weights=matches.probability)
    log_factors, leeway = np.log(start * _FACTORS), np.log(_LEEWAY) + _LEEWAY_FOR_DOUBT * doubt
    best = np.where(_FACTORS >= 0.5, profile, -np.inf).argmax()  # Identical sequences would shrink it to nothing.
    # Sequences that can be aligned are not so far apart as to lie beyond the largest factor.
    nearest = np.interp(log_factors[best].clip(-leeway, leeway), log_factors, profile, right=-np.inf)
    return float(start * _FACTORS[best]) if profile[best] - nearest > _CLEAR else 1.0


def in_substitutions(tree: Tree, sequences: Sequences, sites_in_a_letter: int = 1) -> Tree:
    """The tree is rescaled, with a warning, if the sequences rule its lengths out. Its tips must come first."""
    lengths = np.asarray(sequences.lengths)
    if not is_complete(tree) or np.count_nonzero(lengths) < 2 or sequences.alphabet not in (DNA, PROTEIN):
        return tree
    tips = _some_tips(tree, lengths)
    for_each_site = Tree(tree.parents, tree.lengths / sites_in_a_letter, tree.names)
    factor = _needed_factor(subtree(for_each_site, tips), Members(sequences[tips], [""] * len(tips)))
    if factor == 1:
        return tree
    if sites_in_a_letter > 1 and _needed_factor(subtree(tree, tips), Members(sequences[tips], [""] * len(tips))) == 1:
        log.info("the tree counts substitutions for each base, so its lengths were multiplied by %d", sites_in_a_letter)
        return Tree(tree.parents, tree.lengths * sites_in_a_letter, tree.names)
    log.warning(
        "the tree's branches are far too %s to be substitutions for each site, and may be in another unit;"
        " they were multiplied by %.3g to fit the sequences",
        "long" if factor < 1 else "short",
        factor,
    )
    return Tree(tree.parents, tree.lengths * factor, tree.names)
