"""Alignments under the Poisson indel process, whose columns are independent and in random order."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray, UInt32

from jaxalign.dp._band import Index
from jaxalign.models.indel._indel import PoissonRates
from jaxalign.sim._columns import Lineages


def grow_pip(
    key: PRNGKeyArray, rates: PoissonRates, lineages: Lineages, length: Index, capacity: int
) -> tuple[UInt32[Array, "capacity words"], Index, Int[Array, " nodes"], Bool[Array, ""]]:
    """As `grow`. A negative `length` asks for the root's own law. No column's draws depend on the capacity."""
    ins_rate, del_rate = (jnp.asarray(rate, jnp.float32) for rate in rates)
    spans, nodes = lineages.lengths[:-1], jnp.arange(len(lineages.parents), dtype=jnp.int32)
    keys = jax.random.split(key, 3)
    # Only the residues that reach the end of the branch on which they were inserted leave a trace.
    born = jax.random.poisson(keys[0], -ins_rate / del_rate * jnp.expm1(-del_rate * spans), dtype=jnp.int32)
    length = jnp.where(length < 0, jax.random.poisson(keys[1], ins_rate / del_rate, dtype=jnp.int32), length)
    stops = jnp.cumsum(jnp.append(born, length), dtype=jnp.int32)

    def column(k: Index) -> tuple[Array, Array]:
        origin, u = (
            jnp.searchsorted(stops, k, "right"),
            jax.random.uniform(jax.random.fold_in(keys[2], k), nodes.shape, "f4"),
        )
        dies = (u < -jnp.expm1(-del_rate * lineages.lengths)) & (nodes < origin)

        def descend(bits: Array, node: Index) -> tuple[Array, None]:
            below = lineages.below[node]
            return jnp.where(node == origin, below, jnp.where(dies[node], bits & ~below, bits)), None

        return lax.scan(descend, 0 * lineages.shown, nodes, reverse=True)[0], u[-1]

    bits, places = jax.vmap(column)(jnp.arange(capacity, dtype=jnp.int32))
    kept = (bits & lineages.shown[None]).any(1)
    sizes = (bits[:, nodes >> 5] >> (nodes & 31).astype(jnp.uint32)[None] & 1).sum(0, jnp.int32)
    ordered = jnp.where(kept[:, None], bits, 0)[jnp.argsort(jnp.where(kept, places, 2))]
    return ordered, kept.sum(dtype=jnp.int32), sizes, stops[-1] > capacity
