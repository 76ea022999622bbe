"""Train the default model for protein pairs on HOMSTRAD (Mizuguchi et al. 1998), and score it by cross-validation.

The loss is minus the log posterior probability of the reference alignment, given each pair's time and indel rate under
a plain model. Simulated pairs are mixed in, so that the model also suits sequences without a structure's constraints.
With --folds, each HOMSTRAD family is scored by a model that has not seen it. With --output, all are trained on.
"""

import functools
import itertools
import json
import zlib
from pathlib import Path

import common
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxalign as ja
from jaxalign._runtime._parallel import parallel_map
from jaxalign.cli import _startup as _runtime
from jaxalign.data._alignment import without_empty_columns
from jaxalign.data._sequences import with_width
from jaxalign.estimation.pairs._for_aligning import fit_for_aligning
from jaxalign.models._parameters import named_parameters, with_parameters
from jaxalign.msa._pair import PROTEIN_GAP_WEIGHT

WIDTH, BATCH = 1024, 16
SCALES = {"probability": (jax.scipy.special.logit, jax.nn.sigmoid), "frequencies": (jnp.log, jax.nn.softmax)}


def start():
    def process(favoured):
        freqs = np.asarray(ja.LG().frequencies()) * [3 if a in favoured else 1 for a in ja.PROTEIN.letters]
        return ja.LG(freqs / freqs.sum())

    gaps = {"rate": 0.03, "gap_ext": 0.5, "long_rate": 0.01, "long_ext": 0.9}
    classes = (
        ja.StructureClass("buried", process("ILVFMCWY"), speed=0.5, to={"exposed": 0.4, "loop": 0.1}),
        ja.StructureClass("exposed", process("EKRQA"), speed=1.0, to={"buried": 0.4, "loop": 0.1}),
        ja.StructureClass("loop", process("GPDNS"), speed=2.0, to={"buried": 0.1, "exposed": 0.1}, **gaps),
    )
    return ja.StructureModel(classes, 1.0, "free", 0.3)


START = start()
TRAINED = {name: SCALES.get(p.domain, (jnp.log, jnp.exp)) for name, p in named_parameters(START).items()}
del TRAINED["indel_scale"]


def model_of(z, indel_scale=1.0):
    return with_parameters(START, {name: TRAINED[name][1](v) for name, v in z.items()} | {"indel_scale": indel_scale})


def prepared(pair):
    x, y = (with_width(ja.encode(s, ja.PROTEIN), WIDTH) for s in pair.sequences)
    fit = fit_for_aligning(START, x, y, 0.7, fixed=list(TRAINED))
    moves = np.pad(pair.moves, (0, 2 * WIDTH - pair.num_columns), constant_values=-1)
    return np.float32(fit.model.indel_scale), x, y, np.float32(fit.t), moves


@jax.jit
@jax.grad
def slope(z, indel_scale, x, y, t, moves):
    model = model_of(z, indel_scale)
    loss = ja.log_likelihood(model, x, y, t) - ja.alignment_log_likelihood(model, x, y, t, moves)
    return loss / jnp.sqrt(x.lengths + y.lengths)


def train(examples):
    z = {name: to(np.float32(named_parameters(START)[name].value)) for name, (to, _) in TRAINED.items()}
    adam = optax.chain(optax.zero_nans(), optax.adam(optax.cosine_decay_schedule(0.08, OPTIONS.steps)))
    state, update = adam.init(z), jax.jit(adam.update)
    for chosen in np.random.default_rng(0).integers(len(examples), size=(OPTIONS.steps, BATCH)):
        slopes = parallel_map(lambda k, z=z: jax.device_get(slope(z, *examples[k])), chosen)
        change, state = update(jax.tree.map(lambda *parts: np.nansum(parts, 0), *slopes), state)
        z = optax.apply_updates(z, change)
    return z


def pair_score(z, pair, example):
    indel_scale, x, y, t, _ = example
    model = jax.tree.map(float_or_array, model_of(z, indel_scale))
    return ja.compare(pair, ja.align(model, x, y, float(t), gap_weight=PROTEIN_GAP_WEIGHT))


float_or_array = functools.partial(np.asarray, dtype=float)


def simulated():
    settings = itertools.product((ja.LG(), ja.WAG()), (0.2, 0.6, 1.1), (0.01, 0.025, 0.05), (1.2, 1.8))
    for k, (substitution, t, rate, a) in enumerate(settings):
        model = ja.Model(ja.GeneralIndel(rate, rate, ja.Zipf(a)), substitution)
        yield from ja.sim.simulate(jax.random.key(k), model, t, 200, OPTIONS.simulated)


def pairs_of(alignment):
    order = np.random.default_rng(0).permutation(len(alignment.rows))[:4]
    return [without_empty_columns(ja.Alignment([alignment.rows[k] for k in two])) for two in order.reshape(-1, 2)]


def stored(z):
    model, classes = (
        jax.tree.map(
            lambda v: np.array([float(f"{x:.4g}") for x in np.ravel(v)]).reshape(np.shape(v)).tolist(), model_of(z)
        ),
        {},
    )
    for c in model.classes:
        fields = {name: getattr(c, name) for name in ("speed", "rate", "gap_ext", "long_rate", "long_ext", "to")}
        classes[c.name] = {name: value for name, value in fields.items() if value} | {"freqs": c.substitution.freqs}
    lines = ",\n".join(f'  "{name}": {json.dumps(fields)}' for name, fields in classes.items())
    return f'{{"overhang": {model.overhang}, "classes": {{\n{lines}\n}}}}\n'


if __name__ == "__main__":
    OPTIONS = common.arguments(__doc__, folds=3, steps=300, simulated=20, output="")
    _runtime.start()
    references = {path: ja.io.read_alignment(path) for path in sorted(OPTIONS.data.glob("homstrad_*/*"))}
    real = [(path, pair) for path, alignment in references.items() for pair in pairs_of(alignment)]
    examples, extra = parallel_map(prepared, [pair for _, pair in real]), parallel_map(prepared, simulated())
    scores = []
    for fold in range(OPTIONS.folds):
        held_out = {path for path in references if zlib.crc32(path.name.encode()) % OPTIONS.folds == fold}
        z = train([example for (path, _), example in zip(real, examples) if path not in held_out] + extra)
        pairs = [
            (pair, e) for (path, pair), e in zip(real, examples) if path in held_out and len(references[path].rows) == 2
        ]
        scores += parallel_map(lambda both, z=z: pair_score(z, *both), pairs)
    if scores:
        print(f"{len(scores)} pairs, cross-validated: column score and F1", np.mean(scores, 0)[[0, 3]].round(4))
    if OPTIONS.output:
        Path(OPTIONS.output).write_text(stored(train(examples + extra)))
