"""Users' code gives the same numbers on the GPU's kernel as on the CPU's."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from emulation import has_a_gpu, on_the_gpus_kernel

import jaxalign as ja
from jaxalign.models.structures._family_pairs import family_pairs_model

pytestmark = pytest.mark.gpu

RS07 = ja.Model(ja.RS07(0.05, 0.6), ja.HKY85())
MODELS = {
    "tkf91": ja.Model(ja.TKF91(0.04, 0.05), ja.JC69()),
    "tkf92 for proteins": ja.Model(ja.TKF92(0.04, 0.05, 0.5), ja.LG()),
    "observed ends": RS07._with_ends("observed"),
    "fast and slow": ja.fast_slow_structure(),
    "the default aligner's": family_pairs_model(),
}


def pairs_of(alphabet, count=5):
    rng = np.random.default_rng(0)
    x = [rng.choice(list(alphabet.letters), length) for length in rng.integers(20, 60, count)]
    y = [np.delete(np.where(rng.random(len(own)) < 0.2, own[::-1], own), range(9, 9 + k)) for k, own in enumerate(x)]
    return [ja.encode(list(map("".join, side)), alphabet) for side in (x, y)]


def assert_the_kernels_agree(f, *arguments, tolerance=1e-8):
    with jax.default_device("cpu"):
        expected = jax.jit(f)(*arguments)
    with on_the_gpus_kernel():
        jax.clear_caches()
        lowered = jax.jit(f).lower(*arguments)
        assert "@jaxalign_cuda" in lowered.as_text()
        found = lowered.compile()(*arguments)
    jax.clear_caches()
    for own, right in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, right, tolerance, tolerance, equal_nan=False)


@pytest.mark.parametrize("name", MODELS)
def test_likelihoods_and_gradients_with_a_time_for_each_pair(name):
    def total(times, x, y):
        return ja.log_likelihood(MODELS[name], x, y, times, conditional=True).sum()

    assert_the_kernels_agree(jax.value_and_grad(total), np.linspace(0.1, 1, 5), *pairs_of(MODELS[name].alphabet))


def test_one_against_many_under_vmap_and_grad_in_float32():
    x, y = pairs_of(ja.DNA)

    def total(rate, x, y):
        return ja.log_likelihood(ja.Model(ja.RS07(rate, 0.6), ja.JC69()), x, y, np.float32(0.3)).sum()

    by_rate = jax.vmap(jax.value_and_grad(total), (0, None, None))
    assert_the_kernels_agree(by_rate, np.array([0.01, 0.1], np.float32), x[0], y, tolerance=1e-4)


def test_counts_and_posteriors():
    def both(x, y):
        return ja.expected_counts(RS07, x, y, 0.3), ja.match_posteriors(RS07, x, y, 0.3)

    assert_the_kernels_agree(both, *pairs_of(ja.DNA))


def test_second_derivatives_and_a_time_of_zero():
    x, y = pairs_of(ja.DNA)

    def both(t):
        return jax.hessian(lambda t: ja.log_likelihood(RS07, x, y, t).sum())(t), ja.log_likelihood(RS07, x, x, 0 * t)

    assert_the_kernels_agree(both, 0.3)


SHARDED = """
import json, jax, jaxalign as ja
from emulation import on_the_gpus_kernel
from gpu.test_verbs import RS07, pairs_of
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
total = jax.jit(jax.value_and_grad(lambda t, x, y: ja.log_likelihood(RS07, x, y, t).sum()))
with on_the_gpus_kernel(), jax.set_mesh(jax.make_mesh((jax.device_count(),), ("pairs",))):
    lowered = total.lower(0.3, *(pairs := jax.device_put(pairs_of(ja.DNA, 8), jax.P("pairs"))))
    assert "@jaxalign_cuda" in lowered.as_text()
    print(json.dumps(list(map(float, lowered.compile()(0.3, *pairs)))))
"""


def test_a_sharded_batch():
    settings = {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])}
    settings |= {} if has_a_gpu() else {"JAX_NUM_CPU_DEVICES": "2"}
    run = subprocess.run([sys.executable, "-c", SHARDED], env=os.environ | settings, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    with jax.default_device("cpu"):
        expected = jax.value_and_grad(lambda t: ja.log_likelihood(RS07, *pairs_of(ja.DNA, 8), t).sum())(0.3)
    np.testing.assert_allclose(json.loads(run.stdout), expected, 1e-9)
