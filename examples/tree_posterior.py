"""A family's tree, its indel parameters and its alignment, drawn together by a chain with priors of our own."""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxalign as ja

warm_up, sweeps = (50, 150) if "--small" in sys.argv else (100, 1000)
truth = {"rate": 0.08, "ext": 0.6, "tree length": 1.1}
true_tree = ja.Tree([4, 4, 5, 5, 6, 6, -1], [0.15, 0.25, 0.2, 0.3, 0.1, 0.1, 0], ["a", "b", "c", "d", "", "", ""])
family = ja.sim.simulate(jax.random.key(0), ja.Model(ja.RS07(truth["rate"], truth["ext"]), ja.JC69()), true_tree, 400)
sequences = dict(zip(family.names, family.sequences))


def exponential(lengths):
    """Each branch has a mean of 0.2."""
    return -jnp.sum(lengths) / 0.2


chain = ja.phylo.Chain(
    ja.Model(ja.RS07(0.03, 0.3), ja.JC69()),
    sequences,
    priors={"rate": ja.fit.Prior(median=0.05, width=1.0)},
    length_prior=exponential,
    warm_up=warm_up,
)
# The chain starts on a wrong tree, which joins a with c.
wrong_tree = ja.Tree([4, 5, 4, 5, 6, 6, -1], [0.1] * 6 + [0], true_tree.names)
state = chain.init(jax.random.key(1), wrong_tree)
step = jax.jit(ja.phylo.Chain.step)

draws, pairings = [], []
for sweep, key in enumerate(jax.random.split(jax.random.key(2), warm_up + sweeps)):
    state = step(chain, key, state)
    if sweep >= warm_up:
        tree, indel = chain.tree(state), chain.model(state).indel
        draws.append({"rate": float(indel.rate), "ext": float(indel.ext), "tree length": tree.lengths.sum()})
        pairings.append(tree.parents[0] == tree.parents[1] or tree.parents[2] == tree.parents[3])

print(f"the probability of the true split, a and b against c and d: {np.mean(pairings):.2f}")
for name, true in truth.items():
    print(f"{name}: {np.mean([draw[name] for draw in draws]):.3f}; the truth is {true}")
print(chain.alignment(state))
