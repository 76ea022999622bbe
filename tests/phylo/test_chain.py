"""The chain on trees. A draw from the prior is a draw from the posterior of its own data, and so must stay one."""

import itertools

import engines
import jax
import numpy as np
import pytest
from frequencies import exponential, random_tree

import jaxalign as ja
from jaxalign._runtime import _native
from jaxalign.io._newick import parse_tree
from jaxalign.mcmc import _messages
from jaxalign.mcmc._sampler import Sampler
from jaxalign.mcmc._state import StepSizes, in_tree_order
from jaxalign.mcmc._target import Group
from jaxalign.phylo._splits import asdsf, consensus, supports_of
from jaxalign.trees._branches import tree_weights
from jaxalign.trees._histories import count_indels, present_of
from jaxalign.trees._splits import splits_of

M, I, D = range(3)  # noqa: E741
NAMES = "abcde"
EXT = 0.4
PRIORS = {"rate": ja.fit.Prior(0.15, 0.5), "kappa": ja.fit.Prior(3.0, 0.7)}


def descend(rng, parent, rate, kappa, t):
    """A child and its path, under RS07 with closed ends and K80, both written out here."""
    odds = -np.expm1(-rate * t / (1 - EXT))
    opening = odds / (1 + odds)
    slow, fast = np.exp(-4 * t / (kappa + 2)), np.exp(-2 * t * (kappa + 1) / (kappa + 2))
    changes = np.cumsum([1 + slow + 2 * fast, 1 - slow, 1 + slow - 2 * fast, 1 - slow]) / 4
    child, path, state, used = [], [], M, 0
    while True:
        if rng.random() > EXT:
            state = np.searchsorted([1 - 2 * opening, 1 - opening], rng.random())
        if state != I and used == len(parent):
            return child, np.array(path, np.int8)
        path.append(state)
        if state != D:
            child.append(rng.integers(4) if state == I else (parent[used] + np.searchsorted(changes, rng.random())) % 4)
        used += state != I


def from_the_prior(rng, root_length):
    tree = random_tree(rng, len(NAMES))
    rate, kappa = (prior.median * np.exp(prior.width * rng.normal()) for prior in PRIORS.values())
    letters = {len(tree.parents) - 1: rng.integers(4, size=rng.geometric(1 / (1 + root_length)) - 1)}
    paths = [np.full(len(letters[len(tree.parents) - 1]), I, np.int8)]
    for node in range(len(tree.parents) - 2, -1, -1):
        letters[node], path = descend(rng, letters[tree.parents[node]], rate, kappa, tree.lengths[node])
        paths.insert(0, path)
    sequences = ["".join("ACGT"[letter] for letter in letters[tip]) for tip in range(len(NAMES))]
    return ja.Model(ja.RS07(rate, EXT), ja.K80(kappa)), sequences, tree, paths


def statistics(sampler, walker):
    tree, paths = in_tree_order(walker.draw, NAMES)
    symbols = sampler.symbols_in(present_of(paths, tree))
    splits = splits_of(tree)
    pairs = list(itertools.combinations(range(len(NAMES)), 2))
    distances = np.array([sum(t for split, t in splits.items() if (split >> a ^ split >> b) & 1) for a, b in pairs])
    shared = np.array([((symbols[a] >= 0) & (symbols[b] >= 0)).sum() for a, b in pairs])
    differing = np.array([((symbols[a] != symbols[b]) & (symbols[a] >= 0) & (symbols[b] >= 0)).sum() for a, b in pairs])
    are_siblings = np.array([tree.parents[a] == tree.parents[b] for a, b in pairs])
    size = max((symbols >= 0).sum(), 1)
    return {
        "length": tree.lengths.sum(),
        "inner length": tree.lengths[len(NAMES) :].sum(),
        "shortest": np.log(tree.lengths[:-1].min()),
        "cherries": are_siblings.sum(),
        "tips at the root": (tree.parents[: len(NAMES)] == len(paths) - 1).sum(),
        "the cherries' differences": (differing * are_siblings).sum() / size,
        "differences by distance": (differing - differing.mean()) @ distances / size,
        "overlaps by distance": (shared - shared.mean()) @ distances / size,
        "indels": count_indels(paths, sampler.missing),
        "root": len(paths[-1]),
        "ancestors": sum((path != D).sum() for path in paths[len(NAMES) :]),
        "columns": symbols.shape[1],
        "differences": differing.sum() / size,
        "rate": walker.draw.parameters[0],
        "kappa": walker.draw.parameters[1],
        "kappa squared": (walker.draw.parameters[1] - np.log(3)) ** 2,
    }


def changes(moves, root_length, replicates, sweeps):
    rng, capacity = np.random.default_rng(1), 32 if root_length < 5 else 128
    found, regrafts = [], 0
    while len(found) < replicates:
        model, sequences, tree, paths = from_the_prior(rng, root_length)
        if max(map(len, sequences)) > capacity // 2:  # which depends on the data alone
            continue
        options = {"fixed": ["ext"], "priors": PRIORS, "length_prior": exponential, "root_length": root_length}
        chain = ja.phylo.Chain(model, sequences, NAMES, moves=moves, warm_up=0, capacity=capacity, **options)
        sampler = Sampler(chain)
        walker = sampler.resume((len(found),), tree, paths, capacity)
        # The sizes of the moves must not depend on the state that they start from.
        walker.draw = walker.draw._replace(tuning=StepSizes(np.array(0.6), np.array([6.0, 6.0, 20.0])))
        before = statistics(sampler, walker)
        for _ in range(sweeps):
            sampler.sweep(walker)
        after = statistics(sampler, walker)
        found.append([after[name] - before[name] for name in before])
        regrafts += walker.draw.regrafts
    return dict(zip(before, np.array(found, float).T)), regrafts


ALL = ("alignment", "topology", "lengths", "parameters")
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("moves", "root_length", "replicates"),
    [
        pytest.param(ALL, 2, 2000, marks=slow),
        pytest.param(ALL, 30, 1500, marks=slow),
        pytest.param(ALL[1:], 4, 1500, marks=slow),
    ],
)
def test_the_posterior_is_kept(moves, root_length, replicates):
    found, regrafts = changes(moves, root_length, replicates, 5)
    assert regrafts > replicates
    for name, change in found.items():
        if "alignment" not in moves and name in ("columns", "differences"):
            assert not change.any()
        else:
            assert abs(change.mean()) < 3.7 * change.std() / np.sqrt(replicates), (name, change.mean(), change.std())


@pytest.fixture(scope="module")
def family():
    tree = ja.Tree([5, 5, 6, 6, 7, 7, 8, 8, -1], [0.1, 0.15, 0.1, 0.2, 0.2, 0.03, 0.03, 0.02, 0], [*NAMES, *[""] * 4])
    truth = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.1, 0.6), ja.JC69()), tree, 36)
    ragged = [f"{'-' * 9}{truth.rows[0][9:]}", truth.rows[1], f"{truth.rows[2][:-7]}{'-' * 7}", *truth.rows[3:]]
    ragged[3] = f"{ragged[3][:14]}{'-' * 8}{ragged[3][22:]}"
    return ja.Alignment(ragged, NAMES), tree


@pytest.mark.parametrize("moves", [("alignment",), ALL, pytest.param(ALL[1:], marks=slow)])
def test_both_engines_make_the_same_moves(family, moves):
    alignment, tree = family
    model = ja.Model(ja.RS07(0.1, 0.6), ja.GammaRates(ja.K80(2.0), 1.0, 2), "observed")
    chain = ja.phylo.Chain(model, alignment.sequences, NAMES, moves=moves)
    missing = np.array(chain._target.missing)
    missing[3, alignment.present[3, :14].sum()] = missing[0, 0] = missing[1, 20] = 1
    chain = chain._observed_as(missing)
    start = chain.init(jax.random.key(0), tree, alignment)

    def run():
        state, step = start, jax.jit(ja.phylo.Chain.step, compiler_options=engines.OPTIMISED)
        for key in jax.random.split(jax.random.key(1), 2 if moves == ALL else 4):
            state = step(chain, key, state)
        return state

    with engines.on_the_scan():
        scanned = run()
    assert not np.array_equal(scanned.draw.paths, start.draw.paths)
    assert scanned.draw.regrafts or "topology" not in moves
    assert scanned.info.alignment.proposals > 3 * 8 or moves != ALL  # so a window was used
    for instruction_set in _native.instruction_sets():
        with engines.on_the_engine(instruction_set):
            native = run()
        np.testing.assert_array_equal(native.draw.paths, scanned.draw.paths)
        np.testing.assert_array_equal(native.draw.parents, scanned.draw.parents)
        np.testing.assert_allclose(native.draw.lengths, scanned.draw.lengths, rtol=1e-4)
    assert chain.alignment(native).sequences == alignment.sequences


@pytest.mark.parametrize("substitution", [ja.GammaRates(ja.HKY85(2.0, [0.1, 0.2, 0.3, 0.4]), 0.5, 3), ja.LG()])
def test_the_letters_of_a_history_have_felsensteins_likelihood_and_slopes(family, substitution):
    alignment, tree = family
    model = ja.Model(ja.RS07(0.1, 0.6), substitution)
    chain = ja.phylo.Chain(model, alignment.sequences, NAMES)
    state = chain.init(jax.random.key(0), tree, alignment)
    data, arrays = ja.phylo.as_arrays(alignment, tree, model.alphabet)

    def by_residues(model, lengths):
        return _messages.log_likelihood(
            Group(chain._target, model).letters(state.draw, tree_weights(model, lengths, 100.0))
        )

    def by_columns(model, lengths):
        return ja.phylo.log_likelihood(model.substitution, data, arrays._replace(lengths=lengths))

    def with_slopes(f, lengths):
        """The chain numbers the inner nodes in its own way, so their slopes are sorted."""
        value, (by_model, by_lengths) = jax.jit(jax.value_and_grad(f, (0, 1)))(model, lengths)
        return value, by_model, by_lengths[: len(NAMES)], np.sort(by_lengths[len(NAMES) :])

    found, expected = with_slopes(by_residues, state.draw.lengths), with_slopes(by_columns, tree.lengths)
    for own, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-4, atol=1e-3)


def test_chains_in_a_batch_from_a_history(family):
    alignment, tree = family
    model = ja.Model(ja.CumulativeIndel(0.1, 0.1, 0.6, 0.6), ja.JC69())
    chain = ja.phylo.Chain(model, dict(zip(NAMES, alignment.sequences)), tied={"del_rate": "ins_rate"})
    history = ja.msa.history(model, alignment, tree)
    state = chain.init(jax.random.key(0), history.tree, history.alignment)
    assert float(
        ja.phylo.log_likelihood(model, chain.history(jax.random.key(2), state), chain.tree(state))
    ) == pytest.approx(float(ja.phylo.log_likelihood(model, history.alignment, history.tree)))
    batch = jax.jit(jax.vmap(chain.step, (0, None)))(jax.random.split(jax.random.key(1), 3), state)
    for k in range(3):
        own = jax.tree.map(lambda array, k=k: array[k], batch)
        assert np.isfinite(
            ja.phylo.log_likelihood(chain.model(own), chain.history(jax.random.key(k), own), chain.tree(own))
        )
        assert chain.model(own).indel.del_rate == chain.model(own).indel.ins_rate
    assert len({paths.tobytes() for paths in np.asarray(batch.draw.paths)}) == 3


def test_the_consensus_and_the_spread_of_splits():
    def splits(newick):
        return splits_of(ja.msa.match_tree(parse_tree(newick, ""), NAMES))

    first, second = splits("(((a:1,b:1):2,c:1):1,(d:1,e:1):2);"), splits("(((a:1,c:1):4,b:3):1,(d:1,e:1):4);")
    found = splits_of(ja.msa.match_tree(consensus([first, first, second], NAMES), NAMES))
    assert found == pytest.approx({**first, 0b00010: 5 / 3, 0b11000: 11 / 3})
    # One split is in every tree. Two others have the frequencies 1 and a half, and 0 and a half.
    supports = supports_of([[first] * 8, [first, second] * 4], 5)
    assert asdsf(list(supports.values())) == pytest.approx(2 / 3 * 0.5 / np.sqrt(2))
