"""The random numbers of the moves that change the history.

A draw of an alignment may need any of thousands, and uses few of them. So each number is a hash of a seed and of its
place, which the kernel computes only when it is needed.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

Seed = Int[Array, "*seeds 2"]


def random_seeds(key: PRNGKeyArray, shape: tuple[int, ...]) -> Seed:
    return lax.bitcast_convert_type(jax.random.bits(key, (*shape, 2), jnp.uint32), jnp.int32)


def _mixed(bits: UInt32[Array, " size"]) -> UInt32[Array, " size"]:
    """The last step of MurmurHash3, after which each bit depends on all."""
    bits = (bits ^ bits >> 16) * jnp.uint32(0x85EBCA6B)
    bits = (bits ^ bits >> 13) * jnp.uint32(0xC2B2AE35)
    return bits ^ bits >> 16


def uniforms_of(seed: Seed, size: int, turn: Int[Array, ""] | int = 0) -> Float[Array, " size"]:
    """Each turn gets the seed's next `size` numbers."""
    first, second = lax.bitcast_convert_type(seed, jnp.uint32)
    places = jnp.asarray(turn).astype(jnp.uint32) * size + jnp.arange(size, dtype=jnp.uint32)
    return (_mixed(_mixed(places + first) ^ second) >> 8).astype(jnp.float32) * 2.0**-24
