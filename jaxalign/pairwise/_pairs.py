"""The one way to run many pairs.

`map_pairs` maps a function of one pair over a batch. The engine sees one call, and a sharded batch stays on its
devices. The pure verbs use it directly. Host code goes through `Pairs`, which hands it batches of a few padded shapes,
so that little is compiled.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Int, PyTree

from jaxalign._runtime import _native
from jaxalign._runtime._devices import expect_cells, host_platform, local_devices, local_mesh, platform, runs_the_scan
from jaxalign._runtime._errors import InputError
from jaxalign._runtime._mapping import broadcast_map, split_over
from jaxalign._runtime._program import Program
from jaxalign.data._sequences import Sequences, bucket, with_width
from jaxalign.models._weights import Layout, Weights

T = TypeVar("T")
Indices = Int[np.ndarray, " pairs"]
Mesh = jax.sharding.Mesh | jax.sharding.AbstractMesh

# Padding costs the kernel no time, and the code around it little. So a small job has one shape, and one compilation.
_FEW_PAIRS = 1000
_WIDTH_OF_FEW = 1024
_ROWS_OF_FEW = 8
_ROWS_OF_FEW_IN_LANES = 64
# A large job is padded less, and has about this many residues of x in each batch.
_NARROWEST = 64
_RESIDUES_AT_ONCE = 2**16
_WIDEST_SHARED = 2048  # longer pairs go one at a time
# A GPU's kernel has scratch for each warp and not for each pair, so a batch takes memory by its residues.
_RESIDUES_ON_A_GPU = 2**21
_MOST_ROWS_ON_A_GPU = 4096
_FEWEST_ROWS_ON_A_GPU = 128
# Where each cell of the padding is computed:
_NARROWEST_DENSE = 96
_WIDEST_COUNTED = 512  # whose cube of numbers is a gigabyte


def _sharded_over(leaf: jax.Array) -> tuple[Mesh, tuple[str, ...]] | None:
    """Under `jit` only explicit shardings can be seen; with automatic ones all the mesh's axes are taken."""
    sharding = jax.typeof(leaf).sharding
    if sharding.mesh.empty or sharding.mesh.manual_axes:
        return None
    axes = sharding.mesh.axis_names if sharding.mesh.are_all_axes_auto else sharding.spec[0]
    return (sharding.mesh, (axes,) if isinstance(axes, str) else axes) if axes else None


def map_pairs(
    f: Callable[..., T], arguments: Sequence[PyTree], shapes: Sequence[tuple[int, ...]], mesh: Mesh | None = None
) -> T:
    """`f` for each pair. Each argument's leaves begin with its entry of `shapes`, and those broadcast.

    The first axis is split over the devices of `mesh`, or else as the arguments are sharded.
    """
    shape = np.broadcast_shapes(*shapes)
    are_split = [bool(own) and len(own) == len(shape) and own[0] == shape[0] for own in shapes]
    split = [jax.tree.leaves(argument)[0] for argument, is_split in zip(arguments, are_split) if is_split]
    found = (mesh, mesh.axis_names) if mesh else next(filter(None, map(_sharded_over, split)), None)
    parts = math.prod(found[0].shape[axis] for axis in found[1]) if found else 1
    if found is not None and not shape[0] % parts:
        local_shapes = [(own[0] // parts, *own[1:]) if is_split else own for own, is_split in zip(shapes, are_split)]
        return split_over(
            found[0], found[1], lambda *local: broadcast_map(f, local, local_shapes), arguments, are_split
        )
    if jax.sharding.get_abstract_mesh().explicit_axes:
        # The caller's own `vmap` may be sharded, and under explicit axes JAX refuses to index by a sharded array.
        return jax.sharding.auto_axes(lambda *whole: broadcast_map(f, whole, shapes), out_sharding=jax.P())(*arguments)
    return broadcast_map(f, arguments, shapes)


@dataclasses.dataclass(frozen=True)
class PairFunction:
    """`f(*options, weights, x, y, *given)`, for one pair. The options are static."""

    f: Callable[..., PyTree]
    options: tuple[Hashable, ...]

    def __repr__(self) -> str:
        """Without the function's address, which would differ from run to run."""
        return repr((self.f.__module__, self.f.__name__, self.options))


@Program
def _for_batch(function: PairFunction, weights: Weights, x: Sequences, *others: PyTree) -> PyTree:
    shapes = [weights.freqs.shape[:-1], *[x.batch_shape] * (1 + len(others))]
    mesh = local_mesh() if local_mesh().size > 1 and len(x.lengths) > 1 else None
    return map_pairs(functools.partial(function.f, *function.options), (weights, x, *others), shapes, mesh)


class Batch(NamedTuple):
    """Pairs of one padded shape. The rows beyond `indices` are empty pairs, which fill the batch."""

    indices: Indices
    x: Sequences
    y: Sequences
    is_for_the_gpu: bool = False

    @property
    def size(self) -> int:
        return len(self.x.lengths)

    def rows(self, per_pair: T) -> T:
        """The batch's rows of arrays that have one for each pair of the whole set."""
        indices = np.resize(self.indices, self.size)
        return jax.tree.map(lambda a: a[indices], per_pair)

    def compute(self, function: PairFunction, weights: Weights, *given: PyTree) -> PyTree:
        """Its results for the real pairs. `weights` are those of all pairs, or have a row for each, as `given` has."""
        program = _for_batch.on_the_gpu if self.is_for_the_gpu else _for_batch
        results = program(function, weights, self.x, self.y, *given)
        return jax.tree.map(lambda a: a[: len(self.indices)], results)


def _powers_of_two_from(sizes: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    return 2 ** np.ceil(np.log2(sizes)).astype(int)


def _buckets(sizes: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    distinct, places = np.unique(sizes, return_inverse=True)
    return np.array(list(map(bucket, distinct.tolist())), int)[places].reshape(sizes.shape)


def padded_width(length: int) -> int:
    """For a single pair of sequences or profiles, of which this is the longer."""
    return bucket(length) if runs_the_scan() else int(_powers_of_two_from(np.maximum(length, _WIDTH_OF_FEW)))


class Pairs:
    """A list of pairs on the host.

    Args:
        singly: each batch is one pair, as for bands.
        in_lanes: even a few pairs go in large batches, among which the kernel finds those of like lengths.
    """

    def __init__(
        self, layout: Layout, x: Sequences, y: Sequences, *, singly: bool = False, in_lanes: bool = False
    ) -> None:
        self.x = x
        self.y = y
        self._singly = singly or (len(self) == 1 and not in_lanes)
        self._rows_of_few = _ROWS_OF_FEW_IN_LANES if in_lanes else _ROWS_OF_FEW
        self._pads_cells = layout.is_dense or runs_the_scan()
        longer = np.maximum(np.asarray(x.lengths), np.asarray(y.lengths))
        if self._pads_cells:
            self._widths = _buckets(np.maximum(longer, _NARROWEST_DENSE))
        elif self._is_small:
            shared = longer[longer <= _WIDEST_SHARED].max(initial=_WIDTH_OF_FEW)
            self._widths = _powers_of_two_from(np.maximum(longer, shared))
        else:
            self._widths = _powers_of_two_from(np.maximum(longer, _NARROWEST))
        self._is_counted = layout.form == "counted"
        if self._is_counted and self._widths.max(initial=0) > _WIDEST_COUNTED:
            raise InputError(
                f"PIP sums over the alignments of at most {_WIDEST_COUNTED} residues; for more use msa.align"
            )
        expect_cells(float(np.asarray(x.lengths, float) @ y.lengths))

    def __len__(self) -> int:
        return len(self.x.lengths)

    @property
    def _is_small(self) -> bool:
        return len(self) <= _FEW_PAIRS

    def _rows(self, width: int) -> int:
        """It does not depend on which pairs are asked for, so that a part of the list compiles nothing new."""
        if self._singly or width > _WIDEST_SHARED:
            return 1
        each = self._rows_of_few if self._is_small else _RESIDUES_AT_ONCE // width
        if self._pads_cells:
            each = 1 if self._is_counted or self._is_small else _ROWS_OF_FEW
        return self._for_all_devices(host_platform(), each, width, self._pads_cells)

    def _rows_on_the_gpu(self, width: int) -> int:
        return self._for_all_devices(platform(), min(_RESIDUES_ON_A_GPU // width, _MOST_ROWS_ON_A_GPU), width, True)

    def _for_all_devices(self, of_platform: str, each: int, width: int, is_snug: bool) -> int:
        """If `is_snug`, a device has no more rows than the power of two that holds its share of such pairs."""
        devices = len(local_devices(of_platform))
        if is_snug:
            share = -(-int((self._widths == width).sum()) // devices)
            each = min(each, 1 << (share - 1).bit_length())
        return each * devices

    def batches(self, which: Indices | None = None, *, on_the_gpu: bool = False) -> list[Batch]:
        """Of all the pairs, or of some. The largest come first, so that the cores finish together.

        Even `on_the_gpu`, the CPU keeps the longest pairs, and those of a width that few have.
        """
        fewest = 1 if _native.insists_on_cuda() else _FEWEST_ROWS_ON_A_GPU
        which = np.arange(len(self)) if which is None else which
        which = which[np.argsort(-self.x.lengths[which].astype(float) * self.y.lengths[which], kind="stable")]
        batches: list[Batch] = []
        for width in np.unique(self._widths[which])[::-1].tolist():
            members = which[self._widths[which] == width]
            is_for_the_gpu = on_the_gpu and width <= _WIDEST_SHARED and len(members) >= fewest
            size = self._rows_on_the_gpu(width) if is_for_the_gpu else self._rows(width)
            x, y = (_cut(side[members], size, width) for side in (self.x, self.y))
            parts = np.split(members, range(size, len(members), size))
            batches += [Batch(*own, is_for_the_gpu) for own in zip(parts, x, y)]
        return batches


def _cut(sequences: Sequences, size: int, width: int) -> list[Sequences]:
    """Into batches of this size and width. Empty sequences fill the last."""
    leaves, structure = jax.tree.flatten(with_width(sequences, width))
    missing = (0, -len(sequences.lengths) % size)
    filled = (np.pad(a, [missing] + [(0, 0)] * (a.ndim - 1)).reshape(-1, size, *a.shape[1:]) for a in leaves)
    return [jax.tree.unflatten(structure, parts) for parts in zip(*filled)]
