"""Many skeletons from the host: on every core, and with a larger buffer for those that overflow."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Int, PyTree, UInt32

from jaxalign._runtime._devices import host_platform, local_devices, local_mesh
from jaxalign._runtime._mapping import split_over
from jaxalign._runtime._parallel import parallel_map
from jaxalign._runtime._program import Program
from jaxalign.models._precision import on_host
from jaxalign.models.indel._indel import IndelProcess
from jaxalign.sim._columns import Lineages
from jaxalign.sim._skeleton import Skeleton, grown
from jaxalign.sim._xla import is_for_a_cpu

Summary = Callable[..., PyTree]
Entropy = int | tuple[int, ...] | np.ndarray | np.random.Generator

MAX_COLUMNS = 2**24
_BATCH_WORDS = 2**21
_SMALLEST_CAPACITY = 1024
_ENLARGEMENT = 4


class Options(tuple[Summary, int, bool]):
    def __repr__(self) -> str:
        """Without the function's address, which would differ from run to run."""
        return repr((self[0].__module__, self[0].__name__, *self[1:]))


@Program
def _summaries(options: Options, lineages: Lineages, given: tuple[PyTree, ...], *rows: PyTree) -> PyTree:
    def on_one_device(lineages: Lineages, given: tuple[PyTree, ...], *rows: PyTree) -> PyTree:
        def one(row: tuple[jax.Array, IndelProcess, jax.Array]) -> PyTree:
            seed, indel, length = row
            key = jax.random.wrap_key_data(seed, impl="threefry2x32")
            skeleton = grown(key, indel, lineages, length, *options[1:])
            return skeleton.overflowed, options[0](skeleton, *given)

        return jax.lax.map(one, rows) if is_for_a_cpu() else jax.vmap(one)(rows)

    mesh = local_mesh()
    if mesh.size == 1 or len(rows[0]) % mesh.size:
        return on_one_device(lineages, given, *rows)
    return split_over(mesh, "rows", on_one_device, (lineages, given, *rows), [False] * 2 + [True] * len(rows))


def whole(skeleton: Skeleton) -> tuple[ArrayLike, ArrayLike]:
    return skeleton._bits, skeleton.num_columns


def seeds_of(seed: Entropy, count: int) -> UInt32[np.ndarray, "count 2"]:
    """The first are the same whatever the count."""
    return np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)


class Sampler:
    """Runs `summary(skeleton, *given)` on each inside the compiled program. `columns` is the first capacity tried."""

    def __init__(
        self,
        summary: Summary,
        lineages: Lineages,
        columns: float,
        max_columns: float = MAX_COLUMNS,
        *,
        given: tuple[Any, ...] = (),
        as_hmm: bool = False,
        batch: int = 50,
    ) -> None:
        self._given, self._batch = given, batch
        self._summary, self._lineages, self._as_hmm, self._most = summary, lineages, as_hmm, max_columns
        self._capacity = int(2 ** np.ceil(np.log2(max(min(columns, max_columns), _SMALLEST_CAPACITY))))

    @property
    def largest_capacity(self) -> int:
        """The last that is tried."""
        capacity = self._capacity
        while capacity < self._most:
            capacity *= _ENLARGEMENT
        return capacity

    def __call__(
        self, seeds: UInt32[np.ndarray, "draws 2"], indel: IndelProcess, lengths: ArrayLike, *, batched: bool = False
    ) -> tuple[np.ndarray, list[Any]]:
        """Which draws outgrew `max_columns`, and the summaries in parts, each with the numbers of its draws.

        If `batched`, each leaf of `indel` has a row for each draw. A later part replaces the same draws of an earlier.
        """
        count, parts = len(seeds), []

        def rows(leaf: np.ndarray) -> np.ndarray:
            return np.broadcast_to(leaf, (count, *leaf.shape[batched:]))

        arrays = (
            seeds,
            jax.tree.map(rows, on_host(indel, np.float32)),
            np.broadcast_to(np.asarray(lengths, np.int32), count),
        )
        failed, capacity = np.ones(count, bool), self._capacity

        def run(draws: Int[np.ndarray, " draws"]) -> tuple[np.ndarray, Any]:
            options, filled = Options((self._summary, capacity, self._as_hmm)), np.resize(draws, size)
            results = _summaries(options, self._lineages, self._given, *jax.tree.map(lambda a: a[filled], arrays))
            failed[draws], summaries = jax.tree.map(lambda a: a[: len(draws)], results)
            return draws, summaries

        while True:
            pending = np.flatnonzero(failed)
            most = max(_BATCH_WORDS // (capacity * len(self._lineages.shown)), 1)
            size = min(count, self._batch, most) * (len(local_devices(host_platform())) if count > 1 else 1)
            parts += parallel_map(run, np.split(pending, range(size, len(pending), size)))
            if not failed.any() or capacity >= self._most:
                return failed, parts
            capacity *= _ENLARGEMENT

    def table(
        self, seeds: UInt32[np.ndarray, "draws 2"], indel: IndelProcess, lengths: ArrayLike, **options: bool
    ) -> np.ndarray:
        """For a summary that is one array: its rows, in the order of the draws."""
        parts = self(seeds, indel, lengths, **options)[1]
        table = np.empty((len(seeds), *parts[0][1].shape[1:]))
        for draws, rows in parts:
            table[draws] = rows
        return table
