"""Fit the amino-acid preferences of real proteins' sites, by maximum likelihood on reference alignments.

It uses every second file of `homstrad_families` and of the smaller BAliBASE cases, from the first.
"""

import json
from pathlib import Path

import accuracy
import common
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalign as ja
from jaxalign.data._alignment import symbols_in
from jaxalign.dp.pruning import _pruning
from jaxalign.models._numerics import expm_at_times
from jaxalign.msa.guide._distances import DistanceTable
from jaxalign.msa.guide._trees import guide_tree
from jaxalign.msa.merging import _sites
from jaxalign.msa.merging._sites import SITE_ROWS

GROUPS = ("ILV", "FYW", "AGSC", "DNSG", "KRQE", "PATS", "LMF")  # that each class prefers at the start
LG = ja.LG()
NODES = 2 * SITE_ROWS


def problems():
    """Each has its tree's lengths in the place of its matrices."""
    table = DistanceTable(ja.Model(ja.RS07(0.01, 0.5), LG))
    for name in ("homstrad_families", "balibase_small"):
        for _, reference in list(accuracy.cases_of(OPTIONS.data, name).values())[::2]:
            symbols = _sites.best_part(symbols_in(reference, ja.PROTEIN))
            tree, _ = guide_tree(table, symbols, None)
            if len(symbols) > 5:
                none = np.zeros((len(tree.parents), 1, 20, 20))
                problem = _pruning.Pruning.of(tree.parents, np.ones((1, 20)), none, ja.PROTEIN._membership, symbols)
                yield _sites.padded(problem)._replace(
                    matrices=np.pad(tree.lengths[:-1] + 1e-4, (0, NODES + 1 - len(none)))
                )


def loss(z, problem):
    factors = jnp.exp(z["factors"])
    freqs = factors * LG.frequencies()
    freqs /= freqs.sum(1, keepdims=True)
    generators = jax.vmap(lambda freqs: ja.LG(freqs).rate_matrix())(freqs)
    times = (problem.matrices[:, None] * _sites.RATES).ravel().clip(0, 4)
    matrices = (
        expm_at_times(generators, jnp.tile(times, (len(generators), 1))).swapaxes(0, 1).reshape(NODES, -1, 20, 20)
    )
    shares = jax.nn.softmax(z["rates"])[:, None] * jax.nn.softmax(z["classes"])
    return -_pruning.log_likelihood(
        problem._replace(root=(shares[:, :, None] * freqs).reshape(-1, 20), matrices=matrices)
    )


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, steps=200, output="sites.json")
    jax.config.update("jax_enable_x64", True)
    data = list(problems())
    favoured = np.array([[letter in group for letter in ja.PROTEIN.letters] for group in GROUPS])
    z = {"factors": 1.5 * favoured, "rates": np.zeros(len(_sites.RATES)), "classes": np.zeros(len(GROUPS))}
    adam = optax.adam(optax.cosine_decay_schedule(0.15, OPTIONS.steps))
    state = adam.init(z)
    slopes = jax.jit(jax.grad(loss))
    for chosen in np.random.default_rng(0).integers(len(data), size=OPTIONS.steps):
        change, state = adam.update(slopes(z, data[chosen]), state)
        z = optax.apply_updates(z, change)
    found = {"shares": jax.nn.softmax(z["classes"]), "factors": jnp.exp(z["factors"])}
    Path(OPTIONS.output).write_text(
        json.dumps({name: np.asarray(a).round(4).tolist() for name, a in found.items()}) + "\n"
    )
