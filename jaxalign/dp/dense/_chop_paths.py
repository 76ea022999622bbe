"""Single alignments of a `ChopLattice`. Between two matches, they write deletions before insertions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._band import Index
from jaxalign.dp._lattice import Move, cells_of
from jaxalign.dp._semirings import safe_log
from jaxalign.dp.dense._chops import Cells, ChopLattice, Chops, arrivals, log_total, match_posteriors, nan_if_invalid

Moves = Int[Array, " columns"]


def _moves(lattice: ChopLattice, partners: Int[Array, " n"]) -> Moves:
    """From the residue of y that each residue of x is matched with, or -1."""
    (n, m), size = lattice.lengths, sum(lattice.odds.shape)
    rows, matched = lattice._grid()[0][:, 0], partners >= 0
    matches = jnp.cumsum(matched, dtype=jnp.int32)
    places = jnp.where(rows < n, rows + lax.cummax(partners) + 1 - matches, size)
    moves = jnp.where(jnp.arange(size, dtype=jnp.int32) < n + m - matches[-1], jnp.int32(Move.INSERT), -1)
    return moves.at[places].set(jnp.where(matched, jnp.int32(Move.MATCH), jnp.int32(Move.DELETE)), mode="drop")


def _trace_back(
    lattice: ChopLattice, arriving: Cells, has_path: Bool[Array, ""], uniforms: Float[Array, "n+1 2"] | None
) -> Moves:
    """Most matches follow another at once, which is tried first. Only otherwise are all earlier cells weighed."""
    forward, (n, m) = arriving + safe_log(lattice.odds), arriving.shape
    log_next = safe_log(lattice.inner[0, 0])

    def jump(table: Chops, opening: Chops, i: Index, j: Index) -> tuple[Index, Index]:
        logs = jnp.append((forward + lattice._ending_before(table, i, j)).ravel(), lattice._log_weight(opening, i, j))
        if uniforms is None:
            chosen = jnp.argmax(logs)
        else:
            weights = jnp.exp(logs - logs.max())
            running = jnp.cumsum(weights)
            chosen = jnp.argmax((running >= uniforms[i, 1] * running[-1]) & (weights > 0))
        chosen = chosen.astype(jnp.int32)
        return jnp.where(chosen == n * m, -1, chosen // m), chosen % m

    def step(state: tuple[Index, Index, Array]) -> tuple[Index, Index, Array]:
        i, j, partners = state
        log_share = forward[i - 1, j - 1] + log_next - arriving[i, j]
        rounding = 8 * jnp.finfo(forward.dtype).eps * (abs(arriving[i, j]) + 1)
        adjacent = (i > 0) & (j > 0) & (log_share >= -rounding + (0 if uniforms is None else jnp.log(uniforms[i, 0])))
        others = lattice.inner if uniforms is None else lattice.inner.at[0, 0].set(0)
        row, column = lax.cond(adjacent, lambda: (i - 1, j - 1), lambda: jump(others, lattice.first, i, j))
        return row, column, partners.at[i].set(j)

    start = (*jump(lattice.last, lattice.whole, *lattice.lengths), jnp.full(n, -1, jnp.int32))
    start = varying_like(start, (lattice, uniforms))
    # Among NaNs, the walk would never reach the start.
    return _moves(lattice, lax.while_loop(lambda state: has_path & (state[0] >= 0), step, start)[2])


def traced(lattice: ChopLattice, keys: PRNGKeyArray | None) -> tuple[Moves, Float[Array, ""]]:
    """The best moves, or a draw for each key, and the total of their semiring."""
    semiring: Any = "max" if keys is None else "log"
    log_odds = safe_log(lattice.odds)
    arriving = arrivals(lattice, lattice.odds, semiring)
    total = log_total(lattice, arriving + log_odds, semiring)
    has_path = total > -jnp.inf

    def sample(key: PRNGKeyArray) -> Moves:
        uniforms = 1 - jax.random.uniform(key, (len(arriving) + 1, 2), arriving.dtype)
        return _trace_back(lattice, arriving, has_path, uniforms)

    moves = _trace_back(lattice, arriving, has_path, None) if keys is None else lax.map(sample, keys)
    return jnp.where(has_path, moves, -1), total


class _Segments(NamedTuple):
    """For each column, and for one more that ends the alignment."""

    closes: Bool[Array, " columns"]  # whether it is a match or that end
    cell: tuple[Moves, Moves]  # the residues before it
    previous: tuple[Moves, Moves]  # the last match before it, or -1
    log_chop: Float[Array, " columns"]  # of the chop since then
    complete: Bool[Array, ""]


def _segments(lattice: ChopLattice, moves: Int[ArrayLike, " columns"]) -> _Segments:
    moves = jnp.asarray(moves, jnp.int32)
    (i, j), matched = (jnp.pad(a, (1, 0)) for a in cells_of(moves)), jnp.pad(moves == Move.MATCH, (1, 0))
    previous = (lax.cummax(jnp.where(matched, i, 0)) - 1, lax.cummax(jnp.where(matched, j, 0)) - 1)
    sizes, ends = (i - 1 - previous[0], j - 1 - previous[1]), jnp.arange(len(i)) == len(moves)
    first, inner, last, whole = (
        lattice._log_weight(table, *sizes) for table in (lattice.first, lattice.inner, lattice.last, lattice.whole)
    )
    log_chop = jnp.where(previous[0] < 0, jnp.where(ends, whole, first), jnp.where(ends, last, inner))
    complete = (i[-1] == lattice.lengths[0]) & (j[-1] == lattice.lengths[1])
    return _Segments(jnp.append(matched[1:], True), (i, j), previous, log_chop, complete)


def log_weight(lattice: ChopLattice, moves: Int[ArrayLike, " columns"]) -> Float[Array, ""]:
    segments = _segments(lattice, moves)
    logs = segments.log_chop + safe_log(lattice.odds[segments.cell].at[-1].set(1))
    return jnp.where(segments.complete, jnp.where(segments.closes, logs, 0).sum(), -jnp.inf) * nan_if_invalid(lattice)


@jax.jit
def segment_posteriors(lattice: ChopLattice, moves: Int[ArrayLike, " columns"]) -> Float[Array, " columns"]:
    """For each column, the probability that the true alignment holds its whole segment. Zero for padding.

    A segment runs from just after one match, which it also requires, through the next match or to the end.

    Args:
        lattice: a `ChopLattice`.
        moves: (columns,), a `Move` for each column, padded with -1.

    Returns:
        (columns,).
    """
    (total, matched), log_odds, segments = match_posteriors(lattice), safe_log(lattice.odds), _segments(lattice, moves)
    arriving = arrivals(lattice, lattice.odds, "log")
    before = jnp.where(segments.previous[0] < 0, 0, (arriving + log_odds)[segments.previous]) + segments.log_chop
    share = jnp.exp(jnp.where(before > -jnp.inf, before - arriving[segments.cell].at[-1].set(total), -jnp.inf))
    places = jnp.arange(len(share))
    closing = lax.cummin(jnp.where(segments.closes, places, len(places)), reverse=True)
    found = (matched[segments.cell].at[-1].set(1) * share)[closing[:-1]]
    return jnp.where(segments.complete & (jnp.asarray(moves) >= 0), found, 0) * nan_if_invalid(lattice)
