"""Each ancestor's sequence, and the probabilities of its sites, from draws of histories."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import progress
from jaxalign.data._alignment import Alignment, from_present
from jaxalign.data._alphabet import Alphabet, as_typed
from jaxalign.data._set_aside import SetAside
from jaxalign.data._tips import tips_of
from jaxalign.data._tree import Tree
from jaxalign.dp.pruning._node_states import random_states, state_probabilities
from jaxalign.dp.pruning._pruning import Pruning
from jaxalign.msa._processes import SiteProcesses
from jaxalign.phylo._sample_alignments import Samples
from jaxalign.phylo._tree_samples import TreeSamples
from jaxalign.phylo.ancestry._draws import DrawnHistories, DrawnHistory, common_ancestors, draws_of
from jaxalign.phylo.ancestry._indels import SupportedIndel, Tally
from jaxalign.phylo.ancestry._sites import BETWEEN, SiteFinder, Sites, in_order

NodeNames = Sequence[str | Sequence[str]]

_SURE = 0.9  # the probability of a site that surely is there
SURE_LETTER = 0.8  # the probability below which a site counts as doubtful
_INTERVAL = (0.025, 0.975)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Ancestors:
    """The ancestors of a family, summed over its alignments.

    Attributes:
        tree: binary, with a name for every node.
        alignment: the tips, then the ancestors under their nodes' names, and then any alternatives, which are named
            NODE_alt1, NODE_alt2, ...
        alphabet: of the sequences. For RNA it has U in place of T.
        sequences: for each ancestor, the one with the fewest expected errors.
        probabilities: for each ancestor, a row for each column of `alignment`, with the probability of each letter of
            `alphabet` and last that of a gap.
        lengths: for each ancestor, its length in each draw.
        alternatives: for each ancestor, whole sequences from the posterior. Those of one number belong together.
        indels: every `SupportedIndel` with a support of 0.05 or more.
    """

    tree: Tree = dataclasses.field(repr=False)
    alignment: Alignment = dataclasses.field(repr=False)
    alphabet: Alphabet
    sequences: dict[str, str]
    probabilities: dict[str, Float[np.ndarray, "columns letters+1"]] = dataclasses.field(repr=False)
    lengths: dict[str, Int[np.ndarray, " draws"]] = dataclasses.field(repr=False)
    alternatives: dict[str, list[str]] = dataclasses.field(repr=False)
    indels: list[SupportedIndel] = dataclasses.field(repr=False)
    _sites: Sites = dataclasses.field(repr=False)  # of the columns
    _sites_of_indels: list[tuple[int, int]] = dataclasses.field(repr=False)  # the first and the last of each

    @property
    def length_intervals(self) -> dict[str, tuple[int, int]]:
        """For each ancestor, the shortest and the longest length once 2.5% of the draws are left out at either side."""
        ends = {name: np.quantile(own, _INTERVAL, method="inverted_cdf") for name, own in self.lengths.items()}
        return {name: (int(low), int(high)) for name, (low, high) in ends.items()}

    @property
    def summaries(self) -> dict[str, dict[str, Any]]:
        """For each ancestor: its `length` and `length_interval`, its letters' `mean_probability`, and the number of
        `doubtful_sites`, whose letter has a probability below 0.8.
        """
        present = dict(zip(self.alignment.names, self.alignment.present[:, :: self.alphabet._width]))
        best = {name: own[present[name], :-1].max(1) for name, own in self.probabilities.items()}
        return {
            name: {
                "length": len(best[name]),
                "length_interval": interval,
                "mean_probability": float(best[name].mean()) if len(best[name]) else np.nan,
                "doubtful_sites": int((best[name] < SURE_LETTER).sum()),
            }
            for name, interval in self.length_intervals.items()
        }


class _Ancestor:
    """What the draws so far say of one node."""

    def __init__(self, letters: int) -> None:
        self.sites: Sites = np.zeros(0, int)  # all that any draw has, in order
        self.sums = np.zeros((0, letters), np.float32)
        self.drawn: list[Sites] = []
        self.alternatives: list[tuple[Sites, Int[np.ndarray, " residues"]]] = []

    def add(self, sites: Sites, probabilities: Float[np.ndarray, "residues letters"]) -> None:
        if len(new := np.setdiff1d(sites, self.sites, assume_unique=True)):
            places = np.searchsorted(self.sites, new := np.sort(new))
            self.sites, self.sums = np.insert(self.sites, places, new), np.insert(self.sums, places, 0, 0)
        self.sums[np.searchsorted(self.sites, sites)] += probabilities
        self.drawn.append(sites)

    def chosen(self) -> Bool[np.ndarray, " sites"]:
        """The sure sites; and between two of them, the likeliest of the others, as many as a draw has there as a rule.

        To choose each site on its own would lose residues wherever the draws differ only in the place of a gap.
        """
        presence = self.sums.sum(1) / len(self.drawn)
        is_chosen = presence >= _SURE
        stretches = np.cumsum(is_chosen)
        size = int(is_chosen.sum()) + 1
        counts = []
        for sites in self.drawn:
            places = np.searchsorted(self.sites, sites)
            counts.append(np.bincount(stretches[places[~is_chosen[places]]], minlength=size))
        wanted = np.quantile(counts, 0.5, axis=0, method="lower")
        doubtful = np.flatnonzero(~is_chosen)
        ranked = doubtful[np.lexsort((-presence[doubtful], stretches[doubtful]))]
        ranks = np.arange(len(ranked)) - np.searchsorted(stretches[ranked], stretches[ranked])
        is_chosen[ranked[ranks < wanted[stretches[ranked]]]] = True
        return is_chosen


class _Letters:
    """The probabilities of the letters in a draw. They are computed again only if what they depend on has changed."""

    def __init__(self, draws: DrawnHistories) -> None:
        self._draws = draws
        members = draws.members
        self._symbols = np.pad(
            members.symbol_rows(members.columns_in(draws.alignment)), [(0, 0), (1, 0)], constant_values=-1
        )
        self._latest: Pruning | None = None
        frames = draws.set_aside.frames
        self.alphabet = as_typed(members.alphabet, frames.texts if frames else members.sequences.strings())

    def move_to(self, history: DrawnHistory, at_tips: Int[np.ndarray, "tips columns"]) -> None:
        rows = np.unique(history.nodes[: len(at_tips)], return_index=True)[1]  # one of any identical sequences
        if self._draws.is_held:
            symbols, self._places = self._symbols[rows], at_tips.max(0)
        else:
            symbols, self._places = np.take_along_axis(self._symbols, at_tips, 1)[rows], np.arange(at_tips.shape[1])
        self._nodes = history.nodes
        self._problem = SiteProcesses(history.model).pruning(history.tree, symbols)
        if not self._latest or not all(map(np.array_equal, self._problem, self._latest)):
            self._probabilities, self._latest = state_probabilities(self._problem), self._problem

    def probabilities(self, node: int, columns: np.ndarray) -> Float[np.ndarray, "columns letters"]:
        return self._probabilities[self._nodes[node], self._places[columns]]

    def spelled(self, node: int, columns: np.ndarray) -> str:
        return self.alphabet._spelled(self.probabilities(node, columns).argmax(1))

    def drawn(self, rng: np.random.Generator) -> Int[np.ndarray, "nodes columns"]:
        return random_states(rng, self._problem._replace(symbols=self._problem.symbols[:, self._places]))[self._nodes]


def node_called(tree: Tree, wanted: str | Sequence[str]) -> int:
    """An inner node by its name, or the last common ancestor of some tips. The tree's tips come first."""
    tips = len(tree.tips)
    if isinstance(wanted, str) and wanted in tree.names[tips:]:
        return tree.names.index(wanted)
    names = [name.strip() for name in wanted.split(",")] if isinstance(wanted, str) else list(wanted)
    if len({*names}) < 2:
        raise InputError(f"no ancestor is called {wanted!r}; give the name of an inner node, or two tips as A,B")
    # `tips_of` knows the ways in which a name may be shortened, but takes the short one for the tree's.
    by_word = {name.split()[0]: name for name in reversed(tree.names[:tips]) if name.strip()}
    whole = [name if name in tree.names else by_word.get(name, name) for name in dict.fromkeys(names)]
    clade = sum(1 << tip for tip in tips_of(tree, whole).tolist())
    return int(common_ancestors(tree, [clade])[0])


def _assembled(draws: DrawnHistories, found: dict[int, _Ancestor], tally: Tally, alphabet: Alphabet) -> Ancestors:
    """The columns are the summary alignment's, and those between them that an ancestor's row needs."""
    tree = draws.tree
    present = draws.alignment.present[:, :: alphabet._width]
    rows = {name: (np.flatnonzero(own) + 1) * BETWEEN for name, own in zip(tree.names, present)}
    sequences, alternatives = {}, {}
    for node, ancestor in found.items():
        name, is_chosen = tree.names[node], ancestor.chosen()
        rows[name] = ancestor.sites[is_chosen]
        sequences[name] = alphabet._spelled(ancestor.sums[is_chosen].argmax(1))
        alternatives[name] = [alphabet._spelled(letters) for _, letters in ancestor.alternatives]
    for node, ancestor in found.items():
        for number, (sites, _) in enumerate(ancestor.alternatives, 1):
            if (name := f"{tree.names[node]}_alt{number}") in rows:
                raise InputError(f"an alternative would be called {name!r}, as another row is; rename that")
            rows[name] = sites
    columns = np.unique(np.concatenate(list(rows.values())))
    texts = [
        *draws.members.sequences.strings(),
        *sequences.values(),
        *(s for own in alternatives.values() for s in own),
    ]
    is_there = np.array([np.isin(columns, sites, assume_unique=True) for sites in rows.values()])

    probabilities = {}
    for node, ancestor in found.items():
        letters = np.zeros((len(columns), len(alphabet.letters)))
        _, here, there = np.intersect1d(columns, ancestor.sites, assume_unique=True, return_indices=True)
        letters[here] = ancestor.sums[there] / draws.size
        probabilities[tree.names[node]] = np.column_stack([letters, 1 - letters.sum(1)]).clip(0, 1)
    indels = tally.supported()
    return Ancestors(
        tree=tree,
        alignment=from_present(texts, is_there, rows, width=alphabet._width),
        alphabet=alphabet,
        sequences=sequences,
        probabilities=probabilities,
        lengths={tree.names[node]: np.array(list(map(len, own.drawn))) for node, own in found.items()},
        alternatives=alternatives,
        indels=[indel for indel, _, _ in indels],
        _sites=columns,
        _sites_of_indels=[(first, last) for _, first, last in indels],
    )


def _with_the_rest(found: Ancestors, set_aside: SetAside) -> Ancestors:
    """What the screening has set aside comes back into the tips' rows. No ancestor has the columns that this adds."""
    if set_aside.is_empty:
        return found
    width = found.alphabet._width
    alignment, places = set_aside.restored_with_columns(found.alignment)
    places, size = places[::width] // width, alignment.num_columns // width
    probabilities = {}
    for name, own in found.probabilities.items():
        probabilities[name] = np.eye(own.shape[1])[np.full(size, -1)]
        probabilities[name][places] = own
    sites = np.zeros(size, int)
    sites[places] = found._sites
    indels = []
    for indel in found.indels:
        start, stop = set_aside.in_whole_sequence(indel.sequence, indel.start, indel.stop)
        indels.append(indel._replace(start=start, stop=stop))
    return dataclasses.replace(
        found, alignment=alignment, probabilities=probabilities, indels=indels, _sites=np.maximum.accumulate(sites)
    )


def summary_of(
    samples: Samples | TreeSamples, nodes: NodeNames | None, alternatives: int, rng: np.random.Generator
) -> Ancestors:
    if alternatives < 0:
        raise InputError("`alternatives` must not be negative")
    draws = draws_of(samples, rng)
    tree, tips = draws.tree, len(draws.members)
    wanted = [node_called(tree, own) for own in nodes] if nodes else range(tips, len(tree.parents))
    found = {node: _Ancestor(len(draws.members.alphabet.letters)) for node in wanted}
    finder, letters = SiteFinder(draws), _Letters(draws)
    tally = Tally(tree, finder.distances, draws.missing)
    # The alternatives come from draws that lie far apart.
    uses = np.bincount(np.arange(alternatives) * draws.size // max(alternatives, 1), minlength=draws.size)
    for number, history in enumerate(draws.histories):
        progress("summarising the ancestors", number, draws.size)
        at_tips = finder.columns_at_tips(history)
        sites = finder.sites(history, at_tips)
        letters.move_to(history, at_tips)
        tally.add(history, sites, letters.spelled)
        rows = history.present[history.nodes]
        for node, ancestor in found.items():
            ancestor.add(sites[node], letters.probabilities(node, rows[node]))
        for _ in range(uses[number]):
            states = letters.drawn(rng)
            for node, ancestor in found.items():
                ancestor.alternatives.append((in_order(sites[node]), states[node, rows[node]]))
    return _with_the_rest(_assembled(draws, found, tally, letters.alphabet), draws.set_aside)


def ancestors(
    samples: Samples | TreeSamples,
    *,
    nodes: NodeNames | None = None,
    alternatives: int = 0,
    key: PRNGKeyArray | None = None,
) -> Ancestors:
    """The ancestors and the indels that draws of histories speak for. Runs on the host.

    Args:
        samples: from `sample_alignments`, whose tree is kept with its root and its names; or from `sample_trees`. An
            ancestor is then summed over trees too: in each draw it is the last common ancestor of the tips that it has
            in the summary tree.
        nodes: the ancestors that are wanted, each as a node's name or as a list of tips. By default all.
        alternatives: how many whole sequences to draw for each.
        key: for those. By default it is always the same.

    Returns:
        `Ancestors`.

    Raises:
        InputError: if a node is not in the tree.

    Example:
        samples = ja.phylo.sample_alignments(key, model, sequences, tree, 100)
        found = ja.phylo.ancestors(samples, nodes=[["human", "lamprey"]], alternatives=5)
    """
    rng = np.random.default_rng(0 if key is None else np.asarray(jax.random.key_data(key)))
    return summary_of(samples, [nodes] if isinstance(nodes, str) else nodes, alternatives, rng)
