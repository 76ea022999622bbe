"""The kernel's results in the forms that `dp/_tasks.py` describes. Each function is for a batch, as in `_arrays.py`."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from jaxalign._runtime.gpu._cuda import Toolchain
from jaxalign.dp._band import GROUP
from jaxalign.dp._emissions import Table, Vectors, float_arrays
from jaxalign.dp._lattice import Lattice, differentiated
from jaxalign.dp.cuda._arrays import MOST_SCRATCH_BYTES, Size, scratch_bytes, swept
from jaxalign.dp.cuda._variants import TaskName, Variant

# Which pairs are done, and the task's results. Those that are None are left to the scan.
Answer = tuple[Bool[Array, " pairs"], PyTree]


@dataclasses.dataclass(frozen=True)
class OnGpu:
    """Both functions end with the task's options and arguments.

    Attributes:
        compute: begins with a toolchain and a variant.
        finish: begins with the flat list of results, once every pair is done.
    """

    name: TaskName
    compute: Callable[..., Answer]
    finish: Callable[..., list[Array]] = lambda results, *_: results

    def variant(self, *arguments: PyTree) -> Variant | None:
        """None if the kernel does not cover this call."""
        lattice = next(argument for argument in arguments if isinstance(argument, Lattice))
        has_no_size = any(0 in array.shape[-2:] for own in lattice.emissions for array in float_arrays(own))
        if lattice.band is not None or has_no_size:
            return None
        variant = Variant.of(self.name, lattice, arguments[0] if self.name == "Partials" else ())
        return variant if variant.fits_a_gpu and scratch_bytes(variant) <= MOST_SCRATCH_BYTES else None


def _total(toolchain: Toolchain, variant: Variant, lattice: Lattice) -> Answer:
    return swept(toolchain, variant, lattice)[:2]


def _best_path(toolchain: Toolchain, variant: Variant, lattice: Lattice) -> Answer:
    """XLA drops the scan that finds the path wherever only the score is used."""
    is_done, score = _total(toolchain, variant, lattice)
    return is_done, (score, None)


def _capped(results: list[Array], wanted: tuple[int, ...], lattice: Lattice) -> list[Array]:
    """A derivative by a weight of zero is kept well below overflow, as the scan keeps it."""
    log_total, *slopes = results
    cap = 2.0 ** (jnp.finfo(log_total.dtype).maxexp - 64)
    by_weight = zip(slopes, differentiated(wanted, lattice))
    return [log_total, *(jnp.where(weights == 0, jnp.minimum(slope, cap), slope) for slope, weights in by_weight)]


def _partials(toolchain: Toolchain, variant: Variant, wanted: tuple[int, ...], lattice: Lattice) -> Answer:
    states, dtype = len(lattice.moves), lattice.transitions.dtype
    weights, ranks = (states + 1) ** 2, variant.ranks * variant.wants_vectors
    sizes = weights + variant.entries * variant.wants_tables, variant.rows * ranks, variant.columns * ranks
    found = swept(toolchain, variant, lattice, [(size, dtype) for size in sizes])
    pairs = len(found.is_done)
    by_transitions, by_start, by_end, _, by_tables = jnp.split(
        found.of_pair, np.cumsum([states**2, states, states, 1]), 1
    )
    uses_empty = (sum(lattice.lengths) == 0) & (lattice.empty > 0)
    slopes = [
        by_start,
        by_transitions.reshape(pairs, states, states),
        by_end,
        jnp.broadcast_to(jnp.where(uses_empty, 1 / jnp.where(uses_empty, lattice.empty, 1), 0), (pairs,)),
    ]
    by_x, by_y = found.of_x.reshape(pairs, variant.rows, ranks), found.of_y.reshape(pairs, variant.columns, ranks)
    for number in wanted:
        emission, before = lattice.emissions[number], dataclasses.replace(variant, states=variant.states[:number])
        if isinstance(emission, Table):
            own = by_tables[:, before.entries : before.entries + emission.weights[0].size]
            slopes.append(own.reshape(pairs, *emission.weights.shape[1:]))
        elif isinstance(emission, Vectors):
            own_ranks = slice(before.ranks, before.ranks + emission.x.shape[-1])
            slopes += [by_x[:, -emission.x.shape[1] :, own_ranks], by_y[:, -emission.y.shape[1] :, own_ranks]]
    return found.is_done, (found.log_total, slopes)


def _posteriors(toolchain: Toolchain, variant: Variant, slots: int, lattice: Lattice) -> Answer:
    states, dtype = len(lattice.moves), lattice.transitions.dtype
    sizes = 0, variant.rows * states, variant.columns * states, slots * GROUP
    found = swept(toolchain, variant, lattice, [(size, dtype) for size in sizes])
    pairs = len(found.is_done)
    x_states, y_states = (own.reshape(pairs, -1, states)[:, 1:] for own in (found.of_x, found.of_y))
    return found.is_done, (found.log_total, x_states, y_states, found.of_cells.reshape(pairs, slots, GROUP))


def _sparse_matches(
    toolchain: Toolchain, variant: Variant, capacity: int, lattice: Lattice, threshold: Float[Array, " pairs"]
) -> Answer:
    sizes: list[Size] = [
        (1, np.int32),
        (capacity, np.int32),
        (capacity, np.int32),
        (capacity, lattice.transitions.dtype),
    ]
    found = swept(toolchain, variant, lattice, sizes, threshold)
    is_listed = jnp.arange(capacity, dtype=jnp.int32)[None] < found.of_pair
    places = jnp.where(is_listed, found.of_x * variant.columns + found.of_y, np.iinfo(np.int32).max)
    places, posteriors = lax.sort((places, found.of_cells), num_keys=1)
    i, j = (jnp.where(is_listed, own - 1, -1) for own in jnp.divmod(places, variant.columns))
    return found.is_done, (found.log_total, found.of_pair[:, 0], i, j, posteriors)


total = OnGpu("Total", _total)
best_path = OnGpu("BestScore", _best_path)
partials = OnGpu("Partials", _partials, _capped)
posteriors = OnGpu("Posteriors", _posteriors)
sparse_matches = OnGpu("SparseMatches", _sparse_matches)
