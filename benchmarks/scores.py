"""Dense scores in `dp`: `affine` beside parasail, and the time of the posteriors' derivative. On one core."""

import itertools
import os

import common
import numpy as np

if __name__ == "__main__":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # before JAX starts its threads

import jax
import jax.numpy as jnp
import parasail

import jaxalign as ja
from jaxalign import dp

PARASAIL = {"global": parasail.nw, "free": parasail.sg, "local": parasail.sw}
SIZE, BATCH = 300, 16


def beside_parasail(data):
    """Half of the pairs are of one family, and half of two."""
    sequences = [own for path in sorted(data.glob("homstrad_pairs/*")) for own in ja.io.read_alignment(path).sequences]
    pairs = [(x, y) for x, y in itertools.pairwise(sequences) if max(len(x), len(y)) <= SIZE]
    blosum, index = parasail.blosum62.matrix.astype(np.float32), np.array(parasail.blosum62.mapper)

    @jax.jit(static_argnums=2)
    def best(scores, lengths, ends):
        return dp.viterbi(dp.affine(scores, -11, -1, ends, lengths=lengths))[1]

    for ends, peer in PARASAIL.items():
        agreeing = 0
        for x, y in pairs:
            rows, columns = (index[list(own.ljust(SIZE, "A").encode())] for own in (x, y))
            found = best(blosum[rows][:, columns], (len(x), len(y)), ends)
            agreeing += float(found) == peer(x, y, 11, 1, parasail.blosum62).score
        print(f"{ends} ends: the best score is parasail's for {agreeing} of {len(pairs)} pairs")


def of_table(scores):
    transitions = jnp.array([[0.9, 0.05, 0.05], [0.4, 0.6, 0.01], [0.4, 0.01, 0.6]])
    table = dp.Table(jnp.exp(scores), np.arange(SIZE), np.arange(SIZE))
    return dp.Lattice(tuple(dp.Move), transitions, (table, None, None))


def derivatives(name, lattice_of):
    scores = jax.random.normal(jax.random.key(0), (BATCH, SIZE, SIZE)) - 0.5
    posteriors = jax.vmap(lambda own: dp.match_posteriors(lattice_of(own)))
    functions = {
        "the posteriors": posteriors,
        "with their derivative, forward": lambda own: jax.jvp(posteriors, (own,), (own,)),
        "reverse": jax.value_and_grad(lambda own: jnp.square(posteriors(own)).sum()),
    }
    jobs = {key: lambda f=jax.jit(f): jax.block_until_ready(f(scores)) for key, f in functions.items()}  # noqa: B008
    compiling = sum(map(common.seconds, jobs.values()))
    plain, *others = common.fastest(jobs).values()
    ratios = " and ".join(f"{own / plain:.1f}" for own in others)
    print(
        f"{name}: posteriors at {scores.size / plain / 1e6:.0f} million cells a second; with their derivative they",
        end=" ",
    )
    print(f"take {ratios} times as long, forward and in reverse; compiling all three takes {compiling:.1f} s")


if __name__ == "__main__":
    beside_parasail(common.arguments(__doc__).data)
    derivatives("a dense Table with three states", of_table)
    for ends in ("global", "local"):
        derivatives(f"affine, {ends}", lambda scores, ends=ends: dp.affine(scores, -3, -0.5, ends))
