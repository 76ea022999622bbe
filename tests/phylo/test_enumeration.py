"""The chain's frequencies of topologies and histories, against a sum over every string at every inner node.

The lengths have independent priors, so each branch's length can be integrated out on its own.
"""

import collections
import functools

import jax
import numpy as np
import oracles
import pytest
from engines import OPTIMISED
from frequencies import assert_means, assert_shares, exponential, rooted_trees, subtrees
from strings import (
    ANY_LENGTH,
    AT_THE_ROOT,
    EXT,
    LONGEST,
    MEAN_BRANCH,
    RATE,
    ROOT_LENGTH,
    SEQUENCES,
    STRINGS,
    by_any_path,
    by_observed_path,
    by_path,
)

import jaxalign as ja
from jaxalign.mcmc._chain import weighed
from jaxalign.mcmc._topology import preorder
from jaxalign.mcmc.moves._doubts import Doubt, Doubts
from jaxalign.mcmc.moves._hamiltonian import hamiltonian
from jaxalign.mcmc.moves._realign import Rounds, for_each_gene, realign, realigned
from jaxalign.mcmc.moves._regraft import regraft
from jaxalign.mcmc.moves._uniforms import random_seeds
from jaxalign.mcmc.moves._windows import Window

ONE_LENGTH = (MEAN_BRANCH,), (1.0,)
# How each tip was observed: the weights of the places where a stretch may be missing, large enough to tell.
PLACES = [{0: 0.02, 3: 0.02}, {0: 0.02, 1: 0.3, 2: 0.02}, {3: 0.1}, {0: 0.3, 1: 0.05}]


def likelihood(tree, branch):
    """A tree is a tip's number, or a pair of trees. `branch` gives the matrix above each."""

    def below(node):
        if isinstance(node, int):
            return np.array([own == tuple(map("RY".index, SEQUENCES[node])) for own in STRINGS], float)
        return np.prod([branch(child) @ below(child) for child in node], 0)

    return AT_THE_ROOT @ below(tree)


def with_new_lengths(key, target, state):
    return weighed(target, hamiltonian(key, target, state.draw, moves_lengths=True, warm_up=100))


def realign_windows(key, target, state):
    """Every window of the longest tip but the whole, with and without the conditions on it."""
    ends = [(first, last) for first in range(4) for last in range(first + 1, 5) if (first, last) != (0, 4)]
    windows = Window(*map(np.int32, zip(*[(own, *rest) for own in ends for rest in ((0, 0), (1, 0), (0, 2))])))
    visits = preorder(state.draw.parents)[1:]

    def move(key, problem):
        count = len(windows.ends)
        rounds = Rounds(
            *jax.tree.map(jax.numpy.asarray, (windows, np.full(count, len(visits), np.int32))),
            random_seeds(key, (count,)),
        )
        return realigned(problem, visits, np.int32([4]), rounds, False)

    return for_each_gene(key, target, state, move)


def regraft_with_doubts(key, target, state):
    by_split = {0b0110: Doubt(0.6, 1), 0b1100: Doubt(0.1, 0.1), 0b10100: Doubt(0.9, 0.5)}
    return regraft(key, target, state, Doubts.of(by_split, len(target.symbols)))


def drawn(tips, moves, count, places=None):
    """The first tree; and for each draw its tree, its history and its lengths."""
    parents = [tips, *range(tips, 2 * tips - 1), *range(tips + 1, 2 * tips - 1), -1]
    tree = ja.Tree(parents, [MEAN_BRANCH] * len(parents), [*"abcde"[:tips], *[""] * (tips - 1)])
    model, sequences = ja.Model(ja.RS07(RATE, EXT), ja.JC69()), SEQUENCES[:tips]
    chain = ja.phylo.Chain(model, sequences, fixed=["rate", "ext"], length_prior=exponential, root_length=ROOT_LENGTH)
    if places:
        chain = chain._observed_as(np.array([[own.get(place, 0) for place in range(4)] for own in places]))

    def step(state, key):
        for move, own in zip(moves, jax.random.split(key, len(moves))):
            state = move(own, chain._target, state)
        draw = state.draw._replace(sweeps=state.draw.sweeps + 1)
        return state._replace(draw=draw), (draw.parents, draw.paths.astype(np.int8), draw.lengths)

    start = chain.init(jax.random.key(0), tree, ja.Alignment([own.ljust(3, "-") for own in sequences]))
    with jax.numpy_dtype_promotion("standard"):
        keys = jax.random.split(jax.random.key(1), count + 200)
        run = jax.jit(functools.partial(jax.lax.scan, step), compiler_options=OPTIMISED)
        last, draws = run(weighed(chain._target, start.draw), keys)
    assert not last.draw.has_overflowed
    found = []
    for own_parents, paths, lengths in zip(*(np.asarray(array[200:]) for array in draws)):
        nodes = subtrees(own_parents)
        history = frozenset(zip(nodes, (tuple(path[path >= 0].tolist()) for path in paths)))
        found.append((nodes[own_parents.argmin()], history, dict(zip(nodes, lengths))))
    return found


def by_own_path(node, path, lengths, places):
    is_observed = places and isinstance(node, int)
    return by_observed_path(path, tuple(places[node].items()), *lengths) if is_observed else by_path(path, *lengths)


def assert_histories(draws, total, lengths, places=None):
    """The first half of the draws names the histories to look at, and the second is counted."""
    half = len(draws) // 2
    probabilities = {}
    for (tree, history), _ in collections.Counter(draw[:2] for draw in draws[:half]).most_common(60):
        paths = dict(history)
        weight = likelihood(tree, lambda node, paths=paths: by_own_path(node, paths[node], lengths, places))
        probabilities[history] = weight / total
    assert_shares([history for _, history, _ in draws[half:]], probabilities)


slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("tips", "moves", "count"),
    [
        (4, (realign, regraft, with_new_lengths), 8000),
        (4, (realign_windows, regraft_with_doubts, with_new_lengths), 8000),
        pytest.param(5, (realign, regraft_with_doubts, with_new_lengths), 60_000, marks=slow),
        pytest.param(4, (regraft, with_new_lengths), 60_000, marks=slow),
        pytest.param(5, (regraft, with_new_lengths), 60_000, marks=slow),
    ],
)
def test_topologies_and_histories(tips, moves, count):
    draws = drawn(tips, moves, count)
    lengths = ANY_LENGTH
    weights = {tree: likelihood(tree, lambda _: by_any_path(*lengths)) for tree in rooted_trees(range(tips))}
    assert len(weights) == {4: 15, 5: 105}[tips]
    total = sum(weights.values())
    assert_shares([tree for tree, _, _ in draws], {tree: weight / total for tree, weight in weights.items()})
    assert_histories(draws, total, lengths)


@pytest.mark.parametrize(
    ("moves", "count"),
    [
        ((realign, regraft, with_new_lengths), 12_000),
        ((realign_windows, regraft, with_new_lengths), 12_000),
        pytest.param((regraft, with_new_lengths), 60_000, marks=slow),
    ],
)
def test_topologies_and_histories_of_tips_that_may_lack_stretches(moves, count):
    draws = drawn(4, moves, count, PLACES)
    lengths = ANY_LENGTH

    def by_any_own_path(tip):
        paths = (path for size in range(LONGEST + 1) for path in oracles.alignments(size, len(SEQUENCES[tip])))
        return sum(by_own_path(tip, tuple(path), lengths, PLACES) for path in paths)

    matrices = dict(enumerate(map(by_any_own_path, range(4))))
    weights = {
        tree: likelihood(tree, lambda node: matrices.get(node, by_any_path(*lengths)))
        for tree in rooted_trees(range(4))
    }
    total = sum(weights.values())
    assert total > 2 * sum(likelihood(tree, lambda _: by_any_path(*lengths)) for tree in weights)
    assert_shares([tree for tree, _, _ in draws], {tree: weight / total for tree, weight in weights.items()})
    assert_histories(draws, total, lengths, PLACES)


@slow
@pytest.mark.parametrize("tips", [4, 5])
def test_histories_on_one_tree(tips):
    draws, lengths = drawn(tips, (realign,), 40_000), ONE_LENGTH
    assert_histories(draws, likelihood(draws[0][0], lambda _: by_any_path(*lengths)), lengths)


@slow
@pytest.mark.parametrize("tips", [4, 5])
def test_the_lengths_of_one_history(tips):
    draws = drawn(tips, (with_new_lengths,), 10_000)
    tree, paths = draws[0][0], dict(draws[0][1])
    times, shares = ANY_LENGTH

    def times_the_length_of(chosen):
        by_length = tuple(np.multiply(times, shares))
        return likelihood(tree, lambda node: by_path(paths[node], times, by_length if node == chosen else shares))

    nodes = [node for node in paths if node != tree]
    expected = np.array([times_the_length_of(node) for node in nodes]) / times_the_length_of(None)
    assert_means([[lengths[node] for node in nodes] for _, _, lengths in draws], expected)


def test_regrafts_alone_give_felsensteins_probabilities():
    """With no indels. The tree keeps its length, and the prior shares it out evenly at random among the branches.

    The letters say enough that a wrong ratio would show.
    """
    rows = ja.Alignment(["AAAAAACGTACG", "AAAAACCGTACT", "AAACCCCGTAGG", "ACCCCCCGAAGG", "CCACCACGTTCG"], [*"abcde"])
    chain = ja.phylo.Chain(ja.Model(ja.RS07(1e-9, EXT), ja.JC69()), rows.sequences, rows.names, fixed=["rate", "ext"])
    tree = ja.Tree([5, 5, 6, 7, 8, 6, 7, 8, -1], [0.3] * 9, [*"abcde", "", "", "", ""])
    lengths = 2.4 * np.random.default_rng(0).dirichlet(np.ones(8), 20_000).T

    def partials(node, unchanged):
        if isinstance(node, int):
            return np.eye(4)[list(map("ACGT".index, rows.rows[node]))].T[..., None]
        first, second = ((partials(child, unchanged), next(unchanged)) for child in node)
        return np.prod([share * own + (1 - share) * own.mean(0) for own, share in (first, second)], 0)

    def step(state, key):
        state = regraft(key, chain._target, state)
        return state, state.draw.parents

    with jax.numpy_dtype_promotion("standard"):
        start = weighed(chain._target, chain.init(jax.random.key(0), tree, rows).draw)
        _, parents = jax.lax.scan(step, start, jax.random.split(jax.random.key(1), 6000))
    unchanged = np.exp(-4 / 3 * lengths)
    weights = {own: partials(own, iter(unchanged)).mean(0).prod(0).mean() for own in rooted_trees(range(5))}
    probabilities = {own: weight / sum(weights.values()) for own, weight in weights.items()}
    assert_shares([subtrees(own)[own.argmin()] for own in np.asarray(parents)], probabilities)


def test_no_data_give_the_prior():
    """Unknown letters say nothing, and neither do equal lengths if there can be no indels."""
    chain = ja.phylo.Chain(ja.Model(ja.RS07(1e-9, EXT), ja.K80(2.0)), ["NN"] * 4, fixed=["rate", "ext"])
    tree = ja.Tree([4, 4, 5, 5, 6, 6, -1], [1.0] * 7, [*"abcd", "", "", ""])

    def step(state, key):
        state = chain.step(key, state)
        return state, (state.draw.parents, state.draw.lengths.sum(), state.draw.parameters[0])

    start = chain.init(jax.random.key(0), tree, ja.Alignment(["NN"] * 4))
    _, draws = jax.lax.scan(step, start, jax.random.split(jax.random.key(1), 4200))
    parents, lengths, log_kappas = (np.asarray(array[200:]) for array in draws)
    assert_shares([subtrees(own)[own.argmin()] for own in parents], dict.fromkeys(rooted_trees(range(4)), 1 / 15))
    marks = [lengths < 3, lengths < 10, log_kappas < 0, abs(log_kappas) < 1.5]
    assert_means(np.transpose(marks), np.array([1 - np.exp(-0.3), 1 - np.exp(-1), 0.5, 0.6827]))
