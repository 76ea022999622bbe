"""The recursion as the textbook has it: a scan over anti-diagonals, in logarithms, in any semiring.

It defines what the tuned sweep must compute, gives the full tables, and is what an accelerator runs for a
likelihood: a batch of whole anti-diagonals at each step. Anti-diagonal d is indexed by row: its
entry i is cell (i, d - i).
"""

import functools
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxalign.dp._band import TILE, Index, Schedule
from jaxalign.dp._emissions import weigh_cells
from jaxalign.dp._lattice import Lattice, Move, linked_transitions

Semiring = Literal["log", "max"]
Diagonal = Float[Array, "rows states"]
Cells = Float[Array, "n+1 m+1 states"]


def safe_log(weight: Array) -> Array:
    """A logarithm whose derivative at zero is zero, not NaN."""
    return jnp.where(weight == 0, -jnp.inf, jnp.log(jnp.where(weight == 0, 1, weight)))


def log_sum(terms: Array, axis: int) -> Array:
    """`logsumexp`, with a finite derivative when every term is minus infinity."""
    top = lax.stop_gradient(terms.max(axis, keepdims=True))
    top = jnp.where(jnp.isfinite(top), top, 0)
    return safe_log(jnp.exp(terms - top).sum(axis)) + top.squeeze(axis)


def checked(semiring: Semiring) -> Semiring:
    if semiring not in ("log", "max"):
        raise ValueError(f"semiring must be 'log' or 'max', not {semiring!r}")
    return semiring


def addition(semiring: Semiring) -> Callable[[Array, int], Array]:
    return log_sum if checked(semiring) == "log" else jnp.max


def _rows(lattice: Lattice) -> Array:
    return jnp.arange(lattice.shape[0] + 1, dtype=jnp.int32)


def _diagonals(lattice: Lattice) -> Array:
    return jnp.arange(sum(lattice.shape) + 1, dtype=jnp.int32)


def _log_emissions(lattice: Lattice, d: Index) -> Diagonal:
    """Minus infinity outside the matrix and the band."""
    i = _rows(lattice)
    j = d - i
    inside = (i <= lattice.lengths[0]) & (j >= 0) & (j <= lattice.lengths[1])
    if lattice.band is not None:
        inside &= Schedule.of(lattice.band).visits(i // TILE, d // TILE)
    ones, j = jnp.ones(len(i), lattice.transitions.dtype), j.clip(0, lattice.shape[1])
    weights = jnp.stack([ones if e is None else weigh_cells(e, lattice.shape, i, j) for e in lattice.emissions], 1)
    return safe_log(jnp.where(inside[:, None], weights, 0))


def _by_move(lattice: Lattice, match: Diagonal, insert: Diagonal, delete: Diagonal) -> Diagonal:
    moves = np.array(lattice.moves)[None]
    return jnp.where(moves == Move.MATCH, match, jnp.where(moves == Move.INSERT, insert, delete))


def _shifted(diagonal: Diagonal, rows: int) -> Diagonal:
    return lax.pad(diagonal, jnp.array(-jnp.inf, diagonal.dtype), [(rows, -rows, 0), (0, 0, 0)])


def _nothing(lattice: Lattice) -> Diagonal:
    return jnp.full((lattice.shape[0] + 1, len(lattice.moves)), -jnp.inf, lattice.transitions.dtype)


def _forward_scan(lattice: Lattice, semiring: Semiring, keep: Callable[[Diagonal], Array]) -> Array:
    add, transitions = addition(semiring), safe_log(linked_transitions(lattice))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(carry: tuple[Diagonal, Diagonal, Index], d: Index) -> tuple[tuple[Diagonal, Diagonal, Index], Any]:
        older, newer, offset = carry
        values = _by_move(lattice, _shifted(older, 1), newer, _shifted(newer, 1)) + _log_emissions(lattice, d)
        at_origin = ((_rows(lattice) == 0) & (d == 0))[:, None]
        newest = jnp.where(at_origin, safe_log(lattice.start)[None], add(values[:, :, None] + transitions[None], 1))
        # Whole nats are moved into an integer, so that the likely cells keep their digits in float32.
        top = lax.stop_gradient(jnp.maximum(newest.max(), newer.max()))
        shift = jnp.where(jnp.isfinite(top), top.round(), 0)
        return (newer - shift, newest - shift, offset + shift.astype(offset.dtype)), (keep(values), offset)

    kept, offsets = lax.scan(step, (_nothing(lattice), _nothing(lattice), jnp.int32(0)), _diagonals(lattice))[1]
    return kept + jnp.expand_dims(offsets.astype(kept.dtype), range(1, kept.ndim))


def _as_matrix(lattice: Lattice, diagonals: Float[Array, "diagonals rows states"]) -> Cells:
    i, j = _rows(lattice)[:, None], jnp.arange(lattice.shape[1] + 1, dtype=jnp.int32)[None]
    return diagonals[i + j, i]


def log_total(lattice: Lattice, semiring: Semiring = "log") -> Float[Array, ""]:
    n, m = lattice.lengths
    last = _forward_scan(lattice, semiring, lambda values: values[n])[n + m]
    return jnp.where(n + m == 0, safe_log(lattice.empty), addition(semiring)(last + safe_log(lattice.end), 0))


def forward(lattice: Lattice, *, semiring: Semiring = "log") -> Cells:
    return _as_matrix(lattice, _forward_scan(lattice, semiring, lambda values: values))


def backward(lattice: Lattice, *, semiring: Semiring = "log") -> Cells:
    add, transitions = addition(semiring), safe_log(linked_transitions(lattice))
    n, m = lattice.lengths

    def step(entering: tuple[Diagonal, Diagonal], d: Index) -> tuple[tuple[Diagonal, Diagonal], Diagonal]:
        older, newer = entering
        onward = _by_move(lattice, _shifted(older, -1), newer, _shifted(newer, -1))
        at_end = ((_rows(lattice) == n) & (d == n + m))[:, None]
        values = jnp.where(at_end, safe_log(lattice.end)[None], add(onward[:, None, :] + transitions[None], 2))
        return (newer, values + _log_emissions(lattice, d)), values

    return _as_matrix(lattice, lax.scan(step, (_nothing(lattice),) * 2, _diagonals(lattice), reverse=True)[1])


def match_posteriors(lattice: Lattice) -> Float[Array, "n m"]:
    matches = np.flatnonzero(np.array(lattice.moves) == Move.MATCH)
    return jnp.exp((forward(lattice) + backward(lattice))[1:, 1:, matches] - log_total(lattice)).sum(-1)
