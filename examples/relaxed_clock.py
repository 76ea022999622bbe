"""The ages of a tree's nodes under a relaxed clock, from unaligned sequences.

The root has the age 1, and the log of each branch's rate is normal around a shared mean. The chain draws the alignment
given the lengths, and Metropolis steps draw the lengths and the ages given the alignment.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxalign as ja

WARM_UP, SWEEPS, SPREAD = 100, 400, 0.15
parents = np.array([5, 5, 6, 7, 7, 6, 8, 8, -1])
true_ages = np.array([0, 0, 0, 0, 0, 0.2, 0.7, 0.4, 1])
true_rates = 0.3 * np.exp(SPREAD * np.random.default_rng(0).normal(size=9))
names = [*"abcde", "ab", "abc", "de", "root"]
model = ja.Model(ja.RS07(0.05, 0.6), ja.JC69())
true_tree = ja.Tree(parents, true_rates * (true_ages[parents] - true_ages), names)
family = ja.sim.simulate(jax.random.key(0), model, true_tree, 600)


def log_posterior(z, chain, state):
    """The ages are uniform, as long as each node is younger than its parent."""
    ages = jnp.concatenate([jnp.zeros(5), z["ages"], jnp.ones(1)])
    times = (ages[parents] - ages)[:-1]
    log_rates = z["log_lengths"][:-1] - jnp.log(times)
    log_prior = jnp.where((times > 0).all(), -(((log_rates - z["log_mean"]) / SPREAD) ** 2).sum() / 2, -jnp.inf)
    return log_prior + chain.log_joint(state, lengths=jnp.exp(z["log_lengths"]))


def metropolis(key, z, log_density):
    def step(carry, key):
        z, value = carry
        *keys, last = jax.random.split(key, len(z) + 1)
        moved = {name: z[name] + 0.04 * jax.random.normal(own, z[name].shape) for name, own in zip(z, keys)}
        proposal = moved, log_density(moved)
        is_accepted = jnp.log(jax.random.uniform(last)) < proposal[1] - value
        return jax.lax.cond(is_accepted, lambda: proposal, lambda: carry), None

    return jax.lax.scan(step, (z, log_density(z)), jax.random.split(key, 20))[0][0]


@jax.jit
def sample(chain, state, z):
    def step(carry, keys):
        state, z = carry
        given, state = chain.given(state, lengths=jnp.exp(z["log_lengths"]))
        state = given.step(keys[0], state)
        z = metropolis(keys[1], z, lambda z: log_posterior(z, chain, state))
        return (state, z), z["ages"]

    return jax.lax.scan(step, (state, z), jax.random.split(jax.random.key(2), (WARM_UP + SWEEPS, 2)))[1][WARM_UP:]


chain = ja.phylo.Chain(model, family.sequences, family.names, moves=["alignment"])
state = chain.init(jax.random.key(1), ja.Tree(parents, np.full(9, 0.15), names))
start = {"log_lengths": jnp.log(np.full(9, 0.15)), "log_mean": jnp.zeros(()), "ages": jnp.array([0.4, 0.5, 0.6])}
ages = np.asarray(sample(chain, state, start))
for name, own, true in zip(names[5:], ages.T, true_ages[5:]):
    print(f"the ancestor of {name}: {own.mean():.2f} +/- {own.std():.2f}; the truth is {true}")
