"""A Markov chain over the histories of one family on one tree. It runs on the host, and calls the compiled sweep."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._messages import log
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import INSERT
from jaxalign.data._sequences import Sequences, bucket, host_likelihoods, host_symbols
from jaxalign.data._tree import SHORTEST, Tree, children_of
from jaxalign.dp._band import num_groups
from jaxalign.models._on_trees import TreeModel
from jaxalign.models._precision import on_host, precision_of
from jaxalign.models._weights import in_float32
from jaxalign.phylo._branches import TreeWeights, tree_weights
from jaxalign.phylo._histories import Paths, Present, fewest_residues, paths_of
from jaxalign.phylo._sweep import Visit, swept

MAX_RESIDUES = 200_000
_LONGEST_SHARE = 20  # one sequence may have a twentieth of them
_SMALLEST_CAPACITY = 32
# At each visit one of these says at every how many groups of rows the path is pinned.
_SPACINGS = (2, 2, 2, 2, 2, 4, 4, 12)
_FEWEST_EVENTS = 0.01  # substitutions on an inner branch, below which the chain cannot change its two ends


@Program
def _weights(_: None, model: TreeModel, lengths: Array, root_length: Array) -> TreeWeights:
    return tree_weights(model, lengths, root_length)


def weights_on(model: TreeModel, lengths: Float[np.ndarray, " nodes"], root_length: float) -> TreeWeights:
    dtype = precision_of(model)
    return _weights(None, on_host(model), lengths.astype(dtype), np.asarray(root_length, dtype))


def check_size(sequences: Sequences, max_residues: float) -> None:
    total, longest = int(sequences.lengths.sum()), int(sequences.lengths.max())
    if total > max_residues or longest > max_residues / _LONGEST_SHARE:
        raise InputError(
            f"it has {total:,} residues, and {longest:,} in one sequence, but the sampler's limits are"
            f" {max_residues:,.0f} and {max_residues / _LONGEST_SHARE:,.0f}; use fewer, or raise `max_residues`"
        )


@dataclasses.dataclass
class State:
    """All that a chain's further draws depend on."""

    seed: tuple[int, ...]
    paths: Paths
    capacity: int
    sweeps: int = 0


class _Stop(NamedTuple):
    """A `Visit`, without its random parts. `toward` is the branch that gets the message."""

    node: int
    toward: int
    draws: bool
    is_first_pass: bool = False


class Sampler:
    """For a binary tree whose tips come first. With `keeps_homology`, only the inner nodes' residues change."""

    def __init__(self, sequences: Sequences, tree: Tree, *, keeps_homology: bool = False) -> None:
        self.tree = tree
        self._keeps_homology = keeps_homology
        self._children = children_of(tree)
        rows = [sequences[row] for row in range(len(sequences.lengths))]
        self._symbols = np.concatenate(list(map(host_symbols, rows)))
        self._tips = [host_likelihoods(row).astype(np.float32) for row in rows]
        self._inner = range(len(rows), len(tree.parents))
        self._round_trip = [*(_Stop(node, node, False) for node in self._inner), *self._tour()]
        self._padded: dict[int, np.ndarray] = {}
        self._weights: TreeWeights | None = None

    def _tour(self) -> list[_Stop]:
        stops = []
        pending = [(self._inner[-1], 0)]
        while pending:
            node, done = pending.pop()
            stops.append(_Stop(node, [*self._children[node], node][done], done < 2))
            if done < 2:
                pending.append((node, done + 1))
            if done < 2 and self._children[child := self._children[node][done]]:
                pending.append((child, 0))
        return stops

    def warn_of_short_branches(self) -> None:
        mean_length = np.mean(list(map(len, self._tips)))
        if count := int((self.tree.lengths[self._inner.start : -1] * mean_length < _FEWEST_EVENTS).sum()):
            log.warning(
                "%d inner branches have next to no length, and the ancestors at their ends stay as they start;"
                " give the tree's polytomies small lengths",
                count,
            )

    def set_model(self, model: TreeModel, lengths: Float[np.ndarray, " nodes"], root_length: float) -> None:
        weights = weights_on(model, lengths.clip(SHORTEST), root_length)
        if not np.isfinite(weights.root).all() or not np.isfinite(weights.matrices).all():
            raise InputError("the parameters and the branch lengths are outside the model's range; lower the rates")
        self._weights = in_float32(weights)

    def symbols_in(self, present: Present) -> Int[np.ndarray, "tips columns"]:
        """The tips' alignment, with -1 for a gap."""
        tips = present[: len(self._tips)]
        tips = tips[:, tips.any(0)]
        symbols = np.full(tips.shape, -1, np.int16)
        symbols[tips] = self._symbols
        return symbols

    def start(self, seed: tuple[int, ...], given: Bool[np.ndarray, "tips columns"] | None) -> State:
        """From an alignment, or else from a draw at each node in turn, from the tips to the root."""
        capacity = max(bucket(int(1.4 * max(map(len, self._tips))) + 16), _SMALLEST_CAPACITY)
        if given is not None:
            paths = paths_of(fewest_residues(given, self.tree), self.tree)
            return State(seed, paths, max(capacity, bucket(max(map(len, paths)) + 1)))
        paths = [np.full(len(tip), INSERT, np.int8) for tip in self._tips] + [np.zeros(0, np.int8)] * len(self._inner)
        state = State(seed, paths, capacity)
        # In as many visits as any other sweep has, so that one program serves both.
        stops = []
        for node in self._inner:
            left, right = self._children[node]
            stops += [_Stop(node, right, True, True), _Stop(node, left, False), _Stop(node, right, False)]
            stops.append(_Stop(node, node, False))
        self._visit(state, stops)
        return state

    def sweep(self, state: State) -> None:
        self._visit(state, self._round_trip)

    def _visits(self, stops: list[_Stop], capacity: int, rng: np.random.Generator) -> Visit:
        branches = np.empty((len(stops), 3), np.int32)
        for row, stop, swaps in zip(branches, stops, rng.random(len(stops)) < 0.5):
            kept = [branch for branch in (*self._children[stop.node], stop.node) if branch != stop.toward]
            row[:] = [*(kept[::-1] if swaps else kept), stop.toward]
        nodes, _, draws, is_first_pass = (np.array(field)[:, None] for field in zip(*stops))
        is_above = branches == nodes
        # In the first pass a node has no parent yet, so it is drawn as if it were the root.
        weights_from = np.where(is_above & is_first_pass, np.int32(self._inner[-1]), branches)
        spacings = rng.choice(_SPACINGS, (len(stops), 1))
        pinned = (np.arange(num_groups(capacity))[None] % spacings == rng.integers(spacings)) & ~is_first_pass
        uniforms = rng.random((len(stops), 3 * capacity + 2), np.float32)
        return Visit(branches, is_above, weights_from, draws[:, 0], pinned, uniforms)

    def _visit(self, state: State, stops: list[_Stop]) -> None:
        """The capacity is raised until it is enough."""
        while True:
            capacity = state.capacity
            if capacity not in self._padded:
                tips = [np.pad(tip, [(0, capacity - len(tip)), (0, 0)], constant_values=1) for tip in self._tips]
                self._padded[capacity] = np.stack(tips)
            paths = np.full((len(state.paths), capacity), -1, np.int8)
            for row, path in zip(paths, state.paths):
                row[: len(path)] = path
            visits = self._visits(stops, capacity, np.random.default_rng([*state.seed, state.sweeps]))
            paths, fits = swept(self._keeps_homology, self._weights, self._padded[capacity], paths, visits)
            if fits:
                state.paths = [path[path >= 0] for path in paths]
                state.sweeps += 1
                return
            if capacity > 8 * len(self._symbols) + 1000:
                raise InputError("at these parameters the ancestors grow without bound; lower the indel rates")
            state.capacity = bucket(capacity * 3 // 2)
