"""A window's weights against those of the whole history, and the kernel's choice of windows against the scan's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxalign as ja
from jaxalign.mcmc._chain import weighed
from jaxalign.mcmc._messages import log_likelihood
from jaxalign.mcmc._topology import preorder
from jaxalign.mcmc.moves._problem import Problem
from jaxalign.mcmc.moves._realign import Rounds, realigned
from jaxalign.mcmc.moves._uniforms import random_seeds, uniforms_of
from jaxalign.mcmc.moves._windows import Window, cut_for, put_back, within
from jaxalign.trees._branches import log_path_weight

TREE = ja.Tree([5, 5, 6, 6, 7, 7, 8, 8, -1], [0.2] * 8 + [0], [*"abcde", *[""] * 4])


def log_weight(problem):
    missing = problem.missing_of(jnp.arange(len(TREE.parents), dtype=jnp.int32))
    of_paths = jax.vmap(log_path_weight)(problem.branches, problem.letters.paths, missing)
    return log_likelihood(problem.letters) + of_paths.sum()


@jax.jit
def tried(problem, window, key):
    visits = jnp.tile(preorder(problem.letters.parents)[1:], 3)
    rounds = jax.tree.map(lambda own: own[None], Rounds(window, jnp.int32(len(visits)), random_seeds(key, ())))
    found = realigned(problem, visits, np.int32([4]), rounds, False)
    after = problem.with_paths(found.paths)
    (cut, is_usable), (cut_after, is_still_usable) = cut_for(problem, window), cut_for(after, window)
    whole = cut_for(problem, Window(jnp.int32([0, 999]), 0, 0))[0]
    cut, cut_after = (jax.lax.cond(is_usable, lambda own=own: own, lambda: whole) for own in (cut, cut_after))
    return after, {
        "used": jnp.stack([found.tally.proposals > 0, is_usable, is_still_usable]),
        "lacks": cut.lacks_anchor.any(0),
        "gain": log_weight(after) - log_weight(problem),
        "gain within": log_weight(within(after, cut_after)) - log_weight(within(problem, cut)),
        "is_put_back": (
            put_back(problem.letters.paths, cut, within(after, cut_after).letters.paths)[0] == found.paths
        ).all(),
    }


@pytest.mark.parametrize("indel", [ja.RS07(0.08, 0.6), ja.TKF92(0.07, 0.08, 0.5)])
def test_a_window_weighs_its_changes_as_the_whole_history_does(indel):
    rows = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(0.08, 0.6), ja.JC69()), TREE, 50).rows
    ragged = ja.Alignment(["-" * 25 + rows[0][25:], rows[1], rows[2][:-25] + "-" * 25, *rows[3:]], [*"abcde"])
    chain = ja.phylo.Chain(ja.Model(indel, ja.JC69(), "free"), ragged.sequences, ragged.names)
    draw, rng, seen = chain.init(jax.random.key(0), TREE, ragged).draw, np.random.default_rng(0), []
    with jax.numpy_dtype_promotion("standard"):
        problem = Problem.of(chain._target.groups(draw.parameters)[0], draw, weighed(chain._target, draw).weights[0])
        problem = jax.tree.map(jnp.asarray, problem)
        for key in jax.random.split(jax.random.key(1), 600):
            window = Window(*map(np.int32, (np.sort(rng.integers(-8, 65, 2)), rng.integers(3), rng.integers(4))))
            problem, found = tried(problem, window, key)
            seen.append(jax.device_get(found))
    assert all(len({*own["used"]}) == 1 for own in seen)
    used = [own for own in seen if own["used"][0]]
    assert 100 < len(used) < 500
    assert (np.sum([own["lacks"] for own in used], 0) > 10).all()
    assert all(own["is_put_back"] for own in used)
    gains = np.array([[own["gain"], own["gain within"]] for own in used])
    assert gains[:, 0].std() > 1
    np.testing.assert_allclose(gains[:, 1], gains[:, 0], atol=2e-3)


def test_the_random_numbers_are_uniform_and_unrelated():
    seeds = random_seeds(jax.random.key(0), (50,))
    numbers = np.array([[uniforms_of(seed, 1000, turn) for turn in range(4)] for seed in seeds])
    for axis in range(3):
        pairs = np.moveaxis(numbers, axis, 0)
        counts = np.histogram2d(pairs[::2].ravel(), pairs[1::2].ravel(), 10, [[0, 1]] * 2)[0]
        assert 60 < ((counts - 1000) ** 2 / 1000).sum() < 150  # chi-squared, with 99 degrees of freedom
