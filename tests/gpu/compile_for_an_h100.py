"""XLA's own compiler for CUDA builds our programs for an H100, with the kernel in them. `make test-h100` runs this.

It needs JAX's plugin for CUDA, but no device. Nothing is run.
"""

import jax
import numpy as np
from jax.experimental import topologies

import jaxalign as ja
from jaxalign._runtime._program import OPTIONS_FOR_A_GPU
from jaxalign.estimation.pairs._pair_objective import _with_slopes
from jaxalign.models._weights import in_float32
from jaxalign.models.structures._family_pairs import family_pairs_model
from jaxalign.msa.evidence._pair_hmm import _likely
from jaxalign.pairwise._host_weights import weights_at
from jaxalign.pairwise._pairs import Pairs

H100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 10 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  device_memory_size: 84942979072 memory_bandwidth: 3352320000000 l2_cache_size: 52428800
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  thread_dim_limit_x: 1024 thread_dim_limit_y: 1024 thread_dim_limit_z: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}
"""
MOST_BYTES = 8e9  # JAX takes 12 GB of a T4's 16.
MODEL = ja.Model(ja.RS07(0.03, 0.7), ja.LG())


def proteins(count, length):
    return ja.Sequences(np.zeros((count, length), np.int32), np.full(count, length, np.int32), ja.PROTEIN)


def check(name, f, *arguments, options=None):
    (device,) = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1").devices
    there = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=there), arguments)
    compiled = jax.jit(f).lower(*shapes).compile(options)
    memory = compiled.memory_analysis()
    size = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    print(f"{name}: {size / 1e9:.2f} GB", flush=True)
    assert compiled.as_text().count('custom_call_target="jaxalign_cuda"') == 1 and size < MOST_BYTES


def batch_of(model, length):
    """As large as a command makes it."""
    pairs = Pairs(model._layout(), *[proteins(5000, length)] * 2)
    return pairs.batches(on_the_gpu=True)[0]


def total(t, x, y):
    return ja.log_likelihood(MODEL, x, y, t).sum()


if __name__ == "__main__":
    check("a likelihood of 4,096 pairs", total, np.float32(1), *[proteins(4096, 384)] * 2)
    check("with its gradient", jax.value_and_grad(total), np.float32(1), *[proteins(4096, 384)] * 2)

    jax.config.update("jax_enable_x64", True)
    check("the same in float64", jax.value_and_grad(total), np.float64(1), *[proteins(4096, 384)] * 2)
    observed, families = MODEL._with_ends("observed"), family_pairs_model()
    batch = batch_of(observed, 2048)
    slopes = jax.vmap(lambda *pair: _with_slopes(observed._layout(), False, True, *pair), (None, 0, 0))
    arguments = weights_at(observed, np.ones(())), batch.x, batch.y
    check("a fit's batch of the longest pairs", slopes, *arguments, options=OPTIONS_FOR_A_GPU)
    matches = jax.vmap(lambda *pair: _likely(families._layout(), *pair), (None, 0, 0, 0))
    weights, thresholds = in_float32(weights_at(families, np.ones(()), True)), np.ones(batch.size, np.float32)
    check(
        "a family's batch of the longest pairs",
        matches,
        weights,
        batch.x,
        batch.y,
        thresholds,
        options=OPTIONS_FOR_A_GPU,
    )
