"""NumPyro over branch lengths and indel parameters, in turn with draws of the alignment and its ancestors."""

import dataclasses
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, unconstrain_fn

import jaxalign as ja

length, rounds, steps = (400, 12, 15) if "--small" in sys.argv else (400, 30, 15)
truth = {"rate": 0.08, "ext": 0.6, "branches": np.array([0.15, 0.25, 0.2, 0.3, 0.1])}
tree = ja.Tree([4, 4, 5, 5, 6, 6, -1], np.zeros(7), ["a", "b", "c", "d", "ab", "cd", "root"])


def process(values):
    return ja.Model(ja.RS07(values["rate"], values["ext"]), ja.JC69())


def lengths(values):
    """Only the sum of the root's two branches can be known, so they get one length."""
    return jnp.concatenate([values["branches"], values["branches"][-1:], jnp.zeros(1)])


def posterior(history, topology):
    values = {
        "rate": numpyro.sample("rate", dist.LogNormal(-3.0, 1.0)),
        "ext": numpyro.sample("ext", dist.Beta(2.0, 2.0)),
        "branches": numpyro.sample("branches", dist.LogNormal(-1.5, 1.0).expand([5])),
    }
    numpyro.factor(
        "history", ja.phylo.log_likelihood(process(values), history, topology._replace(lengths=lengths(values)))
    )


family = ja.sim.simulate(jax.random.key(0), process(truth), dataclasses.replace(tree, lengths=lengths(truth)), length)
sequences = dict(zip(family.names, family.sequences))
values = {"rate": np.array(0.05), "ext": np.array(0.5), "branches": np.full(5, 0.2)}
nuts = NUTS(posterior)


@jax.jit
def updated(key, values, history, topology):
    """Some steps of NUTS from these values. Its step size is tuned anew for each history."""
    free = unconstrain_fn(posterior, (history, topology), {}, values)
    state = nuts.init(key, steps, free, (history, topology), {})
    state = jax.lax.fori_loop(0, 2 * steps, lambda _, state: nuts.sample(state, (history, topology), {}), state)
    return constrain_fn(posterior, (history, topology), {}, state.z)


alignment, draws, histories = None, [], []
for keys in jax.random.split(jax.random.key(1), (rounds, 2)):
    current = dataclasses.replace(tree, lengths=lengths(values))
    drawn = ja.phylo.sample_alignments(keys[0], process(values), sequences, current, 1, start=alignment, chains=1)
    alignment = drawn[0]
    histories.append(drawn.histories[0])
    # Histories are padded to one size, so NUTS compiles once.
    values = updated(keys[1], values, *ja.phylo.as_arrays(histories[-1], drawn.tree, ja.DNA, columns=2 * length))
    draws.append(values)

for name, true in truth.items():
    print(f"{name}: {np.mean([draw[name] for draw in draws], 0).round(3)}; the truth is {true}")
