"""What a run learns of its slow splits and stretches, and the regrafts that follow from it."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from engines import OPTIMISED
from frequencies import assert_shares, random_tree, rooted_trees, subtrees

from jaxalign.mcmc.moves._choices import Terrain, Tries
from jaxalign.mcmc.moves._doubts import Doubt, Doubts, sums_below
from jaxalign.mcmc.moves._routes import CHOICES, random_plan
from jaxalign.phylo._guiding import doubts_in, slow_stretches
from jaxalign.phylo._tree_runs import Record


def test_doubts_find_a_split_from_either_side():
    doubts = Doubts.of({0b11100: Doubt(0.25, 4), 0b01100: Doubt(1, 1), 0b00110: Doubt(0.5, 2)}, 5)
    urgency, pull = doubts.interest_in(sums_below(jnp.int32([5, 5, 6, 6, 7, 8, 7, 8, -1])), 5)
    np.testing.assert_array_equal(urgency, [0, 0, 0, 0, 0, 1, 0.25, 1, 0])
    np.testing.assert_array_equal(pull, [0, 0, 0, 0, 0, 0.5, 1, 0.5, 0])


def first_cherry(tree):
    if isinstance(tree, int):
        return (np.inf,)
    return tuple(sorted(tree)) if all(isinstance(own, int) for own in tree) else min(map(first_cherry, tree))


def test_guided_routes_leave_all_trees_equally_likely():
    """With no data, and a guide that is wrong about every split."""
    rng, tips, chains = np.random.default_rng(0), 6, 3000
    splits = [split for split in range(2, 1 << tips, 2) if 1 < split.bit_count() < tips - 1]
    doubts = Doubts.of({split: Doubt(*rng.random(2) ** 3) for split in splits[::2]}, tips)

    def step(tree, uniforms):
        plan = random_plan(Terrain.of(*tree, doubts, Tries(*jnp.int32([1, 8, 1]))), uniforms[1:])
        is_accepted = (plan.route.crossings > 0) & (jnp.log(uniforms[0]) < plan.log_ratio)
        moved = plan.parents, plan.lengths_after(tree[1])
        return jax.tree.map(lambda new, old: jnp.where(is_accepted, new, old), moved, tree), is_accepted

    drawn = [random_tree(rng, tips) for _ in range(chains)]
    start = np.int32([tree.parents for tree in drawn]), np.array([tree.lengths for tree in drawn])
    run = jax.jit(jax.vmap(lambda tree, own: jax.lax.scan(step, tree, own)), compiler_options=OPTIMISED)
    with jax.numpy_dtype_promotion("standard"):
        (parents, _), are_accepted = run(start, rng.random((chains, 25, 1 + CHOICES)))
    assert are_accepted.mean() > 0.25
    found = [first_cherry(subtrees(own)[own.argmin()]) for own in np.asarray(parents)]
    counts = collections.Counter(map(first_cherry, rooted_trees(range(tips))))
    assert_shares(found, {cherry: count / counts.total() for cherry, count in counts.items()})


def test_a_split_is_as_slow_as_its_runs_are_long():
    """Of two states that are each left with a chance of 0.1, a sweep keeps 0.8 of the memory: 4 sweeps in all."""
    rng = np.random.default_rng(0)
    slow, fast = (rng.random((2, 4, 4000)) < np.array([0.1, 0.5])[:, None, None]).cumsum(2) % 2
    chains = [
        [Record(None, [], None, 0, 0, {0b110 << one: 1, 0b11000 << other: 1, 0b10: 1}) for one, other in zip(*both)]
        for both in zip(slow.tolist(), fast.tolist())
    ]
    doubts = doubts_in(chains, 1)
    assert doubts.keys() == {0b110, 0b1100, 0b11000, 0b110000}
    assert doubts[0b110].slowness == pytest.approx(4, abs=0.4)
    assert doubts[0b11000].slowness == pytest.approx(0, abs=0.05)


def test_windows_enclose_the_gaps_and_a_slow_one_gets_more_visits():
    def history(first_gap, second_gap):
        present = np.ones((3, 40), bool)
        present[1, [first_gap, second_gap]] = False
        return present

    places = np.random.default_rng(0).integers(6, size=(3, 32))
    histories = [history(8 + slow, 25 + fast) for slow, fast, _ in places.T]
    earlier = [history(8 + slow, 25 + fast) for slow, _, fast in places.T]
    found = slow_stretches(histories, earlier, 3)
    (slow, fast, padding), visits = found.ends, found.visits
    assert 4 <= slow[0] <= 8 and 15 <= slow[1] <= 19
    assert 21 <= fast[0] <= 25 and 32 <= fast[1] <= 36
    assert padding[0] == padding[1]
    assert visits[0] > 3 * visits[1] > 0
