"""Rates of indels that vary among genes around a shared mean, with every gene's alignment summed out.

Each gene's chain draws its rate and its alignment under the present prior. Then that prior's mean and width are drawn.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxalign as ja

GENES, WARM_UP, SWEEPS = 20, 50, 200
truth = {"median": 0.1, "width": 0.6}
true_rates = truth["median"] * np.exp(truth["width"] * np.random.default_rng(0).normal(size=GENES))
tree = ja.Tree([4, 4, 5, 5, 6, 6, -1], [0.15, 0.25, 0.2, 0.3, 0.1, 0.1, 0], ["a", "b", "c", "d", "", "", ""])


def start(key, rate):
    gene = ja.sim.simulate(key, ja.Model(ja.RS07(rate, 0.5), ja.JC69()), tree, 200)
    options = {"moves": ["alignment", "parameters"], "fixed": ["ext"], "warm_up": WARM_UP, "capacity": 448}
    chain = ja.phylo.Chain(ja.Model(ja.RS07(0.03, 0.5), ja.JC69()), gene.sequences, gene.names, **options)
    return chain, chain.init(key, tree)


def sweep(key, chain, state, prior):
    chain, state = chain.given(state, priors={"rate": prior})
    state = chain.step(key, state)
    return state, chain.model(state).indel.rate


def draw_prior(key, log_rates):
    """Given the genes' rates, under flat priors on the log of the median and on the width."""
    for_width, for_mean = jax.random.split(key)
    width = jnp.sqrt(GENES * log_rates.var() / jax.random.chisquare(for_width, GENES - 2))
    return ja.fit.Prior(jnp.exp(log_rates.mean() + width * jax.random.normal(for_mean) / GENES**0.5), width)


@jax.jit
def sample(chains, states):
    def step(carry, keys):
        states, prior = carry
        states, rates = jax.vmap(sweep, (0, 0, 0, None))(keys[1:], chains, states, prior)
        prior = draw_prior(keys[0], jnp.log(rates))
        return (states, prior), {"rates": rates, **prior._asdict()}

    keys = jax.random.split(jax.random.key(1), (WARM_UP + SWEEPS, GENES + 1))
    return jax.lax.scan(step, (states, ja.fit.Prior(0.03, 2.0)), keys)[1]


starts = map(start, jax.random.split(jax.random.key(0), GENES), true_rates)
stacked = jax.tree.map(lambda *rows: jnp.stack(rows), *starts)
draws = {name: np.asarray(own[WARM_UP:]) for name, own in sample(*stacked).items()}
for name, true in truth.items():
    print(f"{name}: {draws[name].mean():.3f} +/- {draws[name].std():.3f}; the truth is {true}")
