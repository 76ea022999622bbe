"""The whole Forward and Backward tables."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxalign._runtime._tracing import nan_unless
from jaxalign.dp._band import Index
from jaxalign.dp._lattice import Lattice
from jaxalign.dp._semirings import Semiring, checked
from jaxalign.dp.dense import _chops
from jaxalign.dp.dense._chops import ChopLattice
from jaxalign.dp.logs._log_sums import sweep_in_logs
from jaxalign.dp.logs._log_weights import has_scores, in_logs, lengths_of
from jaxalign.dp.scan._scan import Diagonals, Front, Sweep
from jaxalign.dp.scan._scan_sums import sweep_of

Cells = Float[Array, "n+1 m+1 states"]


def _one_state(lattice: ChopLattice, matches: Float[Array, "n m"]) -> Cells:
    return jnp.pad(matches, (1, 0), constant_values=-jnp.inf)[:, :, None] * _chops.nan_if_invalid(lattice)


def _sweep(lattice: Lattice, semiring: Semiring) -> Sweep:
    if not has_scores(lattice):
        return sweep_of(lattice, semiring)
    graph, weights = in_logs(lattice)
    return sweep_in_logs(graph, lengths_of(lattice), weights, semiring)


def _table(sweep: Sweep, *, reverse: bool) -> Cells:
    def run_block(front: Front, index: Index) -> tuple[Front, tuple[Diagonals, Array]]:
        block = sweep.block(index)
        if reverse:
            front, reached, values = sweep.backward_block(front, block)
        else:
            front, reached = sweep.forward_block(front, block)
            values = reached.weights + block.emitted
        return front, (values + reached.offsets.astype(values.dtype)[:, None, None], block.has_valid_weights())

    blocks, are_valid = lax.scan(run_block, sweep.empty_front(), sweep.blocks, reverse=reverse)[1]
    i, j = jnp.indices([size + 1 for size in sweep.grid.shape], jnp.int32)
    values = blocks.reshape(-1, *blocks.shape[2:])[i + j, i - sweep.tops[i + j + 2]]
    values = jnp.where(sweep.grid.contains(i, j)[..., None], values, -jnp.inf)
    return values * nan_unless(sweep.is_valid & are_valid.all(), values.dtype)


@jax.jit(static_argnames="semiring")
def forward(lattice: Lattice | ChopLattice, *, semiring: Semiring = "log") -> Cells:
    """Entry (i, j, s) is the log weight of the paths that align x[:i] with y[:j] and whose last state is s.

    The weights are summed, or with `semiring="max"` the best is taken. The origin holds minus infinity: no column
    ends there. A `ChopLattice` has one state, the match.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.
        semiring: "log" sums the weights, and "max" takes the best.

    Returns:
        (n + 1, m + 1, states).
    """
    if isinstance(lattice, ChopLattice):
        return _one_state(lattice, _chops.forward(lattice, checked(semiring)))
    return _table(_sweep(lattice, semiring), reverse=False)


@jax.jit(static_argnames="semiring")
def backward(lattice: Lattice | ChopLattice, *, semiring: Semiring = "log") -> Cells:
    """Entry (i, j, s) is the log weight of the ways to finish a path that has reached cell (i, j) in state s.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.
        semiring: "log" sums the weights, and "max" takes the best.

    Returns:
        (n + 1, m + 1, states).
    """
    if isinstance(lattice, ChopLattice):
        return _one_state(lattice, _chops.backward(lattice, checked(semiring)))
    return _table(_sweep(lattice, semiring), reverse=True)
