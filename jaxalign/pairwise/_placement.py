"""Which lists of pairs go to a GPU. For all others the CPU's kernel is quicker than a GPU's start, or than its scan."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxalign._runtime import _devices, _native
from jaxalign._runtime._errors import InputError
from jaxalign.data._sequences import Sequences, with_width
from jaxalign.dp.cuda._tasks import partials
from jaxalign.dp.cuda._trial import usable_toolchain
from jaxalign.models._weights import Layout, Weights
from jaxalign.pairwise._lattice import chain_lattice

# A warp takes a pair, and a card has room for one to three thousand warps.
_FEWEST_PAIRS = 1000
_FEWEST_CELLS = 1e8
_ANY_WIDTH = 64


def _repay_a_gpu(x: Sequences, y: Sequences) -> bool:
    """Whether there is one, and these pairs would keep it busy. With JAXALIGN_ENGINE=cuda any pairs count as enough."""
    has_one = _native.engine(_devices.platform()) == _native.CUDA
    if _native.insists_on_cuda():
        if not has_one:
            raise InputError("JAXALIGN_ENGINE is 'cuda', but JAX has found no GPU")
        return len(x.lengths) > 0
    return has_one and len(x.lengths) > _FEWEST_PAIRS and np.asarray(x.lengths, float) @ y.lengths >= _FEWEST_CELLS


def go_to_a_gpu(layout: Layout, weights: Callable[[], Weights], x: Sequences, y: Sequences) -> bool:
    """Whether these pairs would keep one busy, and its kernel computes them. `weights` gives those of one time."""
    if not _repay_a_gpu(x, y) or layout.is_dense:
        return False
    pair = (with_width(side[:1], _ANY_WIDTH)[0] for side in (x, y))
    lattice = jax.eval_shape(functools.partial(chain_lattice, layout), weights(), *pair)
    # Of all the tasks, the derivatives need the most room.
    variant = partials.variant(tuple(range(len(layout.moves))), lattice)
    return variant is not None and usable_toolchain(_devices.platform()) is not None
