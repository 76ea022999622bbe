"""Train the model for the pairs of a protein family, on HOMSTRAD (Mizuguchi et al. 1998) and BAliBASE 3.

The loss is minus the log posterior probability that all the core residues of a pair are matched as in the reference.
It trains on `homstrad_pairs`, and on every second file of `homstrad_families` and of the smaller and the larger
BAliBASE cases, from the first. The other files are left for scoring. Each pair's time is estimated as the
default estimates it, under the model that is shipped.
"""

import itertools
import json
from pathlib import Path

import accuracy
import common
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalign as ja
from jaxalign import dp
from jaxalign.data._sequences import with_width
from jaxalign.models.structures._family_pairs import family_pairs_model, from_numbers
from jaxalign.msa._members import Members
from jaxalign.msa.evidence._pair_hmm import TIMES, PairHmm, PairHmmEvidence, place_in_grid
from jaxalign.nn._references import core_cells, core_residues
from jaxalign.pairwise._lattice import chain_lattice, weights_of

WIDTH, BATCH = 768, 32
LG_RATES = np.asarray(ja.LG().exchangeabilities())[np.tril_indices(20, -1)]
LG_FREQS = np.asarray(ja.LG().frequencies())
# Each class's favoured letters and its speed, at the start. The last has the gaps.
CLASSES = {
    "buried": ("ILVFMCWY", 0.6),
    "conserved": ("GPDNSHRT", 0.4),
    "exposed": ("EKRQA", 1.5),
    "loop": ("GPDNS", 2.0),
}


def start():
    """Logarithms and logits."""
    favoured = np.array([[letter in letters for letter in ja.PROTEIN.letters] for letters, _ in CLASSES.values()])
    return {
        "rates": np.zeros(190),
        "freqs": 1.0 * favoured,
        "speeds": np.log([speed for _, speed in CLASSES.values()]),
        "switches": np.eye(len(CLASSES)) * 0.7,
        "gap_rates": np.log([0.02, 0.007]),
        "gap_exts": np.array([0.0, 2.5]),
        "overhang": np.log(0.06),
    }


def numbers(z):
    switches = jax.nn.softmax(z["switches"])
    classes = {
        name: {
            "speed": jnp.exp(z["speeds"][k]),
            "to": {other: switches[k, m] for m, other in enumerate(CLASSES) if m != k},
            "freqs": jax.nn.softmax(z["freqs"][k] + np.log(LG_FREQS)),
        }
        for k, name in enumerate(CLASSES)
    }
    classes["loop"] |= dict(zip(("rate", "long_rate"), jnp.exp(z["gap_rates"])))
    classes["loop"] |= dict(zip(("gap_ext", "long_ext"), jax.nn.sigmoid(z["gap_exts"])))
    return {"overhang": jnp.exp(z["overhang"]), "rates": LG_RATES * jnp.exp(z["rates"]), "classes": classes}


def pairs_of(reference, count, rng):
    """Each as its two sequences, and which of their residues are in the core and matched."""
    is_core = core_cells(reference)
    rows = [k for k, sequence in enumerate(reference.sequences) if len(sequence) <= WIDTH]
    for pair in rng.permutation(list(itertools.combinations(rows, 2)))[:count]:
        marks = core_residues(reference.present[pair], is_core[pair])
        if marks[0].any():
            yield [reference.sequences[k].upper() for k in pair], [np.pad(m, (0, WIDTH - len(m))) for m in marks]


def examples():
    rng = np.random.default_rng(0)
    pairs = []
    for name, count, step in (
        ("homstrad_pairs", 1, 1),
        ("homstrad_families", 10, 2),
        ("balibase_small", 30, 2),
        ("balibase_large", 20, 2),
    ):
        for _, reference in list(accuracy.cases_of(OPTIONS.data, name).values())[::step]:
            pairs += pairs_of(reference, count, rng)
    sequences = with_width(ja.encode([s for both, _ in pairs for s in both], ja.PROTEIN), WIDTH)
    first = np.arange(0, 2 * len(pairs), 2)
    members = Members(sequences, [""] * len(sequences.lengths))
    found = PairHmmEvidence(PairHmm.of(family_pairs_model()), 3e8, members).compare(
        first, first + 1, np.full(len(first), 1.2), again=False
    )
    marks = np.array([marks for _, marks in pairs])
    return sequences[first], sequences[first + 1], marks[:, 0], marks[:, 1], place_in_grid(found.distances)


def with_core_matched(lattice, x_core, y_core):
    """A core residue is in no gap, and matches only another. So each matches its own partner."""

    def constrained(move, emission):
        if move == dp.Move.MATCH:
            size = len(emission.weights)
            return dp.Table(
                jnp.kron(jnp.eye(2), emission.weights), emission.x + size * x_core, emission.y + size * y_core
            )
        if move == dp.Move.DELETE:
            return dp.Vectors(emission.x * ~x_core[:, None], emission.y)
        return dp.Vectors(emission.x, emission.y * ~y_core[:, None])

    return eqx.tree_at(lambda own: own.emissions, lattice, tuple(map(constrained, lattice.moves, lattice.emissions)))


def loss(z, batch):
    model = from_numbers(numbers(z))
    weights = jax.vmap(lambda t: weights_of(model, t, True))(TIMES)

    def of_pair(x, y, x_core, y_core, place):
        lattice = chain_lattice(model._layout(), jax.tree.map(lambda array: array[place], weights), x, y)
        nats = dp.log_partition(lattice) - dp.log_partition(with_core_matched(lattice, x_core, y_core))
        # A pair that no model could align should not count for more than the others.
        return jnp.sqrt(1 + nats)

    return jax.vmap(of_pair)(*batch).mean() + OPTIONS.penalty * (z["rates"] ** 2).sum()


def train(data):
    z = jax.tree.map(jnp.float32, start())
    adam = optax.chain(optax.zero_nans(), optax.adam(optax.cosine_decay_schedule(0.08, OPTIONS.steps)))
    state = adam.init(z)

    @jax.jit
    def step(z, state, batch):
        value, slopes = jax.value_and_grad(loss)(z, batch)
        change, state = adam.update(slopes, state)
        return optax.apply_updates(z, change), state, value

    # The pairs that are far apart are those that go wrong.
    chances = TIMES[data[-1]] / TIMES[data[-1]].sum()
    values = []
    for chosen in np.random.default_rng(0).choice(len(chances), (OPTIONS.steps, BATCH), p=chances):
        z, state, value = step(z, state, jax.tree.map(lambda array, chosen=chosen: array[chosen], data))
        values.append(value)
    print("the loss in each fifth of the steps:", np.reshape(values, (5, -1)).mean(1).round(3))
    return z


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, steps=500, penalty=0.002, output="family.json")
    rounded = np.vectorize(lambda number: float(f"{number:.4g}"))
    Path(OPTIONS.output).write_text(
        json.dumps(jax.tree.map(lambda a: rounded(a).tolist(), numbers(train(examples())))) + "\n"
    )
