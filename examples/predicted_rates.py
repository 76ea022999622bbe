"""A network predicts a family's rate of indels, and is trained on the likelihood summed over all alignments.

The gradient of that likelihood is the mean gradient of `log_joint` over the chain's draws (Fisher's identity).
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalign as ja

FAMILIES, STEPS = 32, 200
tree = ja.Tree([4, 4, 5, 5, 6, 6, -1], [0.15, 0.25, 0.2, 0.3, 0.1, 0.1, 0], ["a", "b", "c", "d", "", "", ""])


def true_rate(features):
    """Of two things that are known about a family, only the first matters."""
    return 0.06 * np.exp(features[..., 0])


def model_with(rate):
    return ja.Model(ja.RS07(rate, 0.5), ja.JC69())


def start(key, rate):
    """The chain sees only the sequences, and draws only their alignment."""
    family = ja.sim.simulate(key, model_with(rate), tree, 200)
    chain = ja.phylo.Chain(model_with(0.05), family.sequences, family.names, moves=["alignment"], capacity=384)
    return chain, chain.init(key, tree)


features, held_out = np.random.default_rng(0).uniform(-1, 1, (2, FAMILIES, 2))
starts = map(start, jax.random.split(jax.random.key(0), FAMILIES), true_rate(features))
chains, states = jax.tree.map(lambda *rows: jnp.stack(rows), *starts)
weights, layout = eqx.partition(eqx.nn.MLP(2, "scalar", 4, 1, jnp.tanh, key=jax.random.key(1)), eqx.is_array)
adam = optax.adamw(optax.cosine_decay_schedule(0.03, STEPS), weight_decay=0.1)


def predicted_rate(weights, features):
    return 0.05 * jnp.exp(eqx.combine(weights, layout)(features))


def sweep(weights, key, chain, state, features):
    """A new history of one family under the network's rate, and the gradient of the loss there."""
    chain, state = chain.given(state, model=model_with(predicted_rate(weights, features)))
    state = chain.step(key, state)
    slope = jax.grad(lambda own: -chain.log_joint(state, model=model_with(predicted_rate(own, features))))
    return state, slope(weights)


@jax.jit
def train(weights, chains, states, features):
    def step(carry, keys):
        weights, moments, states = carry
        states, gradients = jax.vmap(sweep, (None, 0, 0, 0, 0))(weights, keys, chains, states, features)
        updates, moments = adam.update(jax.tree.map(lambda own: own.mean(0), gradients), moments, weights)
        return (optax.apply_updates(weights, updates), moments, states), None

    keys = jax.random.split(jax.random.key(2), (STEPS, FAMILIES))
    return jax.lax.scan(step, (weights, adam.init(weights), states), keys)[0][0]


def error(weights):
    return np.abs(np.log(jax.vmap(predicted_rate, (None, 0))(weights, held_out) / true_rate(held_out))).mean()


before, after = error(weights), error(train(weights, chains, states, features))
print(f"error of the log rate, for families that were held out: {before:.2f} before training, {after:.2f} after")
