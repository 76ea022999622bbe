"""What a modeller builds on: a chain under traced values, stacks of chains, and each site's likelihood."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxalign as ja

NAMES = [*"abcd"]
TREE = ja.Tree([5, 5, 4, 4, 6, 6, -1], [0.1, 0.2, 0.15, 0.3, 0.05, 0.25, 0], [*NAMES, "cd", "ab", "top"])


def model_with(rate=0.1, kappa=2.0):
    return ja.Model(ja.RS07(rate, 0.5), ja.K80(kappa))


def started(seed=0, names=NAMES, moves=("alignment",), **options):
    family = ja.sim.simulate(jax.random.key(seed), model_with(), TREE, 40)
    chain = ja.phylo.Chain(model_with(), family.sequences, names, moves=moves, capacity=96, **options)
    return chain, chain.init(jax.random.key(0), ja.Tree(TREE.parents, TREE.lengths, [*names, *TREE.names[4:]]))


step = jax.jit(ja.phylo.Chain.step)


def test_a_first_history_fits_the_capacity_however_many_gaps_the_model_expects():
    sequences = ["".join(np.random.default_rng(seed).choice([*"ACGT"], 60)) for seed in range(4)]
    chain = ja.phylo.Chain(model_with(5.0), sequences, NAMES, moves=["alignment"], capacity=96)
    for seed in range(5):
        state = chain.init(jax.random.key(seed), TREE)
        assert [*chain.alignment(state).sequences] == sequences and np.isfinite(chain.log_joint(state))
        np.testing.assert_allclose(chain.tree_arrays(state).lengths, TREE.lengths)


def test_a_chain_that_is_given_values_steps_as_one_that_was_made_with_them():
    chain, state = started()
    other, lengths = model_with(0.4, 5.0), TREE.lengths * 2

    @jax.jit
    def stepped(chain, state, model, lengths):
        chain, state = chain.given(state, model=model, lengths=lengths)
        return chain, chain.step(jax.random.key(1), state)

    given, found = stepped(chain, state, other, lengths)
    made = ja.phylo.Chain(other, chain.alignment(state).sequences, NAMES, moves=["alignment"], capacity=96)
    start = state._replace(draw=state.draw._replace(lengths=jnp.asarray(lengths)))
    np.testing.assert_array_equal(found.draw.paths, step(made, jax.random.key(1), start).draw.paths)
    assert not np.array_equal(found.draw.paths, step(chain, jax.random.key(1), state).draw.paths)
    assert given.model(found).indel.rate == pytest.approx(0.4)
    assert given.tree(found).names == TREE.names
    np.testing.assert_array_equal(given.tree_arrays(found).parents, TREE.parents)
    np.testing.assert_allclose(given.tree_arrays(found).lengths, lengths)


def test_the_joint_probability_and_its_slopes_are_those_of_the_history():
    chain, state = started()
    state = step(chain, jax.random.key(1), state)
    data, arrays = ja.phylo.as_arrays(chain.history(jax.random.key(2), state), chain.tree(state), ja.DNA)
    values = model_with(0.2, 3.0), jnp.asarray(TREE.lengths * 1.5)
    found = jax.jit(jax.value_and_grad(lambda own: chain.log_joint(state, model=own[0], lengths=own[1])))(values)
    expected = jax.jit(
        jax.value_and_grad(lambda own: ja.phylo.log_likelihood(own[0], data, arrays._replace(lengths=own[1])))
    )(values)
    for own, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-4, atol=1e-3)


def test_values_of_another_kind_are_refused():
    chain, state = started()
    with pytest.raises(ja.InputError, match="only in its numbers"):
        chain.given(state, model=ja.Model(ja.RS07(0.1, 0.5), ja.JC69()))
    with pytest.raises(ja.InputError, match="7 nodes"):
        chain.log_joint(state, lengths=np.ones(6))
    assert np.isnan(chain.log_joint(state, lengths=-TREE.lengths))


def test_families_with_other_names_stack_and_step_as_they_do_alone():
    alone = [started(0), started(1, ["one", "two", "three", "a much longer name"])]
    chains, states = jax.tree.map(lambda *rows: jnp.stack(rows), *alone)
    keys = jax.random.split(jax.random.key(1))
    stepped = jax.jit(jax.vmap(ja.phylo.Chain.step))(chains, keys, states)
    for k, (chain, state) in enumerate(alone):
        own_chain, own = jax.tree.map(lambda array, k=k: array[k], (chains, stepped))
        assert own_chain.alignment(own) == chain.alignment(step(chain, keys[k], state))
    with pytest.raises(ja.InputError, match="stack"):
        chains.tree(stepped)


def test_a_state_tells_what_its_last_sweep_did():
    chain, state = started(moves=("alignment", "topology", "lengths", "parameters"))
    infos = []
    for key in jax.random.split(jax.random.key(1), 30):
        state = step(chain, key, state)
        infos.append(state.info)
    total = jax.tree.map(lambda *counts: int(sum(counts)), *infos)
    assert total.topology.acceptances == state.draw.regrafts and total.hamiltonian.proposals == 30
    for tally in (total.alignment, total.topology, total.hamiltonian):
        assert 0 < tally.acceptances <= tally.proposals


def test_the_sites_of_all_patterns_have_a_probability_of_one():
    patterns = list(itertools.product("ACGT", repeat=4))
    columns = [*patterns, ("A", "C", "-", "N"), patterns[7]]
    alignment = ja.Alignment(list(map("".join, zip(*columns))), NAMES)
    model = ja.GammaRates(ja.HKY85(3.0, [0.1, 0.2, 0.3, 0.4]), 0.5)
    logs = np.asarray(ja.phylo.site_log_likelihoods(model, alignment, TREE))
    assert np.exp(logs[:256]).sum() == pytest.approx(1) and logs[-1] == logs[7]
    assert np.exp(logs[256]) == pytest.approx(np.exp(logs[16:32]).sum())

    def slopes(f):
        return jax.tree.leaves(jax.value_and_grad(lambda own: f(own, alignment, TREE).sum())(model))

    for own, other in zip(slopes(ja.phylo.site_log_likelihoods), slopes(ja.phylo.log_likelihood), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-5)
