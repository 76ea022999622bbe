"""A small Equinox network gives each position a vector, and is trained through `ja.dp` on true alignments."""

import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalign as ja
from jaxalign import dp

count, steps = (16, 5) if "--small" in sys.argv else (256, 150)
WIDTH, INDEL = 96, ja.RS07(0.05, 0.6)


def examples(seed):
    """States of x and of y, their lengths, and the true moves, all padded."""

    def arrays(pair):
        states = ja.encode([own.ljust(WIDTH, "X") for own in pair.sequences], ja.PROTEIN).states()
        moves = np.pad(pair.moves, (0, 2 * WIDTH - pair.num_columns), constant_values=-1)
        return *states, pair.present.sum(1), moves

    pairs = ja.sim.simulate(jax.random.key(seed), ja.Model(INDEL, ja.LG()), 1.0, 50, count)
    return [np.stack(part) for part in zip(*map(arrays, pairs))]


def lattice(network, x, y, lengths):
    x, y = (jax.nn.softplus(network(jax.nn.one_hot(states, 20).T).T) / 3 for states in (x, y))
    return dp.Lattice(tuple(dp.Move), INDEL.transitions(1.0), (dp.Vectors(x, y), None, None), lengths=lengths)


def loss(network, *batch):
    """Minus the log posterior probability of the true alignment."""

    def one(x, y, lengths, moves):
        problem = lattice(network, x, y, lengths)
        return dp.log_partition(problem) - dp.path_log_weight(problem, moves)

    return jax.vmap(one)(*batch).mean()


@eqx.filter_jit
def step(network, state, *batch):
    value, gradient = eqx.filter_value_and_grad(loss)(network, *batch)
    updates, state = adam.update(gradient, state)
    return eqx.apply_updates(network, updates), state, value


network, adam = eqx.nn.Conv1d(20, 16, 3, padding=1, key=jax.random.key(0)), optax.adam(0.1)
state, training, held_out = adam.init(network), examples(0), [part[:16] for part in examples(1)]
before = step(network, state, *held_out)[2]
for chosen in np.random.default_rng(0).integers(count, size=(steps, 16)):
    network, state, _ = step(network, state, *(jnp.asarray(part[chosen]) for part in training))
after = step(network, state, *held_out)[2]
print(f"held-out loss, in nats for each pair: {before:.1f} before, {after:.1f} after")
