"""Cells a second for the GPU's kernel and for the scan on JAX's first device, and for the CPU's kernel on one core.

It needs no data and no other program. The pairs are related, in float32, and each has an x of its own. The scan keeps
every cell for a gradient, so it and the CPU take only as many pairs as `--most-on-the-scan` and `--most-on-a-core`.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import common
import numpy as np


def related_pairs(alphabet, count, length):
    import jaxalign as ja

    rng = np.random.default_rng(0)
    x, other = rng.integers(len(alphabet.letters), size=(2, count, length), dtype=np.int32)
    y = np.where(rng.random(x.shape) < 0.3, other, np.roll(x, 3, 1))
    return [ja.Sequences(side, np.full(count, length, np.int32), alphabet) for side in (x, y)]


def rates(settings, counts, length):
    """By the alphabet, the task and the number of pairs. The engine is chosen before JAX starts."""
    os.environ.update(settings)
    if settings.get("JAX_PLATFORMS") == "cpu":
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    import jax

    import jaxalign as ja

    found = {}
    for name, substitution in {"proteins": ja.LG(), "DNA": ja.JC69()}.items():
        model = ja.Model(ja.RS07(0.03, 0.7), substitution)

        def total(t, x, y, model=model):
            return ja.log_likelihood(model, x, y, t).sum()

        for count in counts:
            arguments = jax.device_put((np.float32(0.5), *related_pairs(model.alphabet, count, length)))
            for task, f in {"Forward": jax.jit(total), "gradient": jax.jit(jax.value_and_grad(total))}.items():
                times = [common.seconds(lambda f=f, own=arguments: jax.block_until_ready(f(*own))) for _ in range(4)]
                found[name, task, count] = count * length**2 / min(times)
    return found


def device_kind():
    import jax

    return jax.devices()[0].device_kind


def in_a_new_process(f, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(f, *arguments).result()


if __name__ == "__main__":
    options = common.arguments(
        __doc__, data=False, pairs="256 4096 65536", length=384, most_on_the_scan=1024, most_on_a_core=256
    )
    counts, device = list(map(int, options.pairs.split())), in_a_new_process(device_kind)
    engines = {
        "the GPU's kernel": ({"JAXALIGN_ENGINE": "cuda"}, max(counts)),
        "the scan": ({"JAXALIGN_ENGINE": "scan"}, options.most_on_the_scan),
        "one core": ({"JAX_PLATFORMS": "cpu"}, options.most_on_a_core),
    }
    if device == "cpu":
        engines = {"the scan": ({"JAXALIGN_ENGINE": "scan"}, 8), "one core": engines["one core"]}
    found = {
        engine: in_a_new_process(rates, settings, sorted({min(count, most) for count in counts}), options.length)
        for engine, (settings, most) in engines.items()
    }
    print(f"Cells a second, for pairs of {options.length} residues on: {device}\n")
    print("| | pairs |", *(f"{engine} |" for engine in engines), "the best, times the scan |")
    print("|---" * (len(engines) + 3) + "|")
    for name in ("proteins", "DNA"):
        for task in ("Forward", "gradient"):
            for count in counts:
                row = {engine: found[engine][name, task, min(count, most)] for engine, (_, most) in engines.items()}
                cells = (f"{rate:.2g} |" for rate in row.values())
                print(f"| {name}, {task} | {count:,} |", *cells, f"{max(row.values()) / row['the scan']:.0f} |")
