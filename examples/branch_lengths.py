"""Branch lengths by gradient: from unaligned sequences by a composite pair likelihood, and from an alignment."""

import dataclasses
import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalign as ja

length, steps = (250, 25) if "--small" in sys.argv else (500, 60)
# Nodes 0 to 3 are tips. With three branches at the root, every length can be estimated.
tree = ja.Tree([4, 4, 5, 5, 5, -1], [0.1, 0.3, 0.2, 0.4, 0.15, 0], ["a", "b", "c", "d", "", ""])
pip = ja.Model(ja.PIP(0.1 * length, 0.1), ja.LG())
alignment = ja.sim.simulate(jax.random.key(0), pip, tree)

first, second = np.array(list(itertools.combinations(range(4), 2))).T
above = np.array([[1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 1, 0], [0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 0]])
paths, sequences = (above[first] ^ above[second]).astype(np.float32), ja.encode(alignment.sequences, ja.PROTEIN)


def composite(lengths):
    pairs = ja.Model(ja.TKF91(0.1, 0.1), ja.LG())
    return ja.log_likelihood(pairs, sequences[first], sequences[second], paths @ lengths).sum()


def whole(lengths):
    return ja.msa.log_likelihood(pip, alignment, dataclasses.replace(tree, lengths=lengths))


def maximize(log_likelihood):
    adam, logs = optax.adam(optax.cosine_decay_schedule(0.2, steps)), jnp.full(6, -1.5)

    def step(state, _):
        updates, moments = adam.update(jax.grad(lambda logs: -log_likelihood(jnp.exp(logs)))(state[0]), state[1])
        return (state[0] + updates, moments), None

    return np.exp(jax.lax.scan(step, (logs, adam.init(logs)), length=steps)[0][0][:-1])


estimates = {"unaligned": maximize(composite), "aligned": maximize(whole)}
for name, lengths in ({"truth": tree.lengths[:-1]} | estimates).items():
    print(f"{name:10}", *(f"{length:.3f}" for length in lengths))
