"""What the scan gives of single paths: the best, random ones, the most accurate, and where the likely ones run.

See `_tasks` for each.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._band import GROUP, ROUND, Grid, Index, Positions
from jaxalign.dp._lattice import Lattice, Move, cells_of, grid_of, in_gaps
from jaxalign.dp.scan._scan import Block, Diagonal, Front, Logs, Reached, Sweep, Swept
from jaxalign.dp.scan._scan_sums import Scalar, log_total_of, posteriors, sweep_of

Columns = Int[Array, " n+m"]
_Walker = tuple[Index, Index, Index]  # its row, its column, and the state of the column after it


def _drawn(logs: Float[Array, " states"], uniform: Scalar) -> Index:
    """The last possible state before which the weights sum to no more than `uniform` of their total."""
    weights = jnp.exp(logs - logs.max())
    is_reached = (weights > 0) & (jnp.cumsum(weights) - weights <= uniform * weights.sum())
    return jnp.where(is_reached, jnp.arange(len(logs), dtype=jnp.int32), 0).max()


def trace_back(sweep: Sweep, swept: Swept, uniforms: Float[Array, " n+m+1"] | None) -> Columns:
    """The states of a path. Without `uniforms`, the best state is taken at each cell."""
    size = sum(sweep.grid.shape)
    # Row v holds the weight of going on to state v, and the last row that of ending.
    onward = jnp.concatenate([sweep.logs.transitions.T, sweep.logs.end[None]])

    def step(walker: _Walker, inputs: tuple[Diagonal, Index, Index]) -> tuple[_Walker, Index]:
        values, top, diagonal = inputs
        i, j, following = walker
        logs = values[i - top] + onward[following]
        state = jnp.argmax(logs).astype(jnp.int32) if uniforms is None else _drawn(logs, uniforms[diagonal])
        move = jnp.asarray(sweep.moves)[state]
        moved = (jnp.where(move == Move.INSERT, i, i - 1), jnp.where(move == Move.DELETE, j, j - 1), state)
        is_here = (i + j == diagonal) & (diagonal > 0)
        return jax.tree.map(lambda new, old: jnp.where(is_here, new, old), (moved, state), (walker, -1))

    def visit(walker: _Walker, block: Block, reached: Reached) -> tuple[_Walker, Array]:
        inputs = (reached.weights + block.emitted, block.i[:, 0], block.i[:, 0] + block.j[:, 0])
        return lax.scan(step, walker, inputs, reverse=True)

    by_diagonal = sweep.replay(swept, visit, (*sweep.grid.lengths, jnp.int32(len(sweep.moves))))[1].ravel()
    is_used = (by_diagonal >= 0) & jnp.isfinite(sweep.add(swept.last + sweep.logs.end, 0))
    places = jnp.where(is_used, jnp.cumsum(is_used, dtype=jnp.int32) - 1, size)
    return jnp.full(size + 1, -1, jnp.int32).at[places].set(by_diagonal)[:size]


def best_path(lattice: Lattice) -> tuple[Scalar, Columns]:
    sweep = sweep_of(lattice, "max")
    swept = sweep.forward()
    return log_total_of(lattice, sweep, swept), trace_back(sweep, swept, None)


def sample_paths(lattice: Lattice, uniforms: Float[Array, "count n+m+1"]) -> tuple[Scalar, Int[Array, "count n+m"]]:
    sweep = sweep_of(lattice)
    swept = sweep.forward()
    return log_total_of(lattice, sweep, swept), jax.vmap(lambda row: trace_back(sweep, swept, row))(uniforms)


def best_matching(
    grid: Grid, cells: Float[Array, "slots group"], x_gaps: Float[Array, " n"], y_gaps: Float[Array, " m"]
) -> tuple[Scalar, Columns]:
    """The best path of three states, in which a match has its score for a logarithm and everything else is free."""
    offsets = grid.offsets()
    by_row, by_column = (jnp.pad(gaps, (1, 0)) for gaps in (x_gaps, y_gaps))

    def emit(i: Positions, j: Positions) -> Array:
        scores = cells[offsets[i // GROUP] + j, i % GROUP].astype(x_gaps.dtype) - by_row[i] - by_column[j]
        return jnp.stack([scores, jnp.zeros_like(scores), jnp.zeros_like(scores)], -1)

    free = varying_like(jnp.zeros((3, 3), x_gaps.dtype), cells)
    sweep = Sweep(grid, tuple(Move), Logs(free[0], free, free[0], emit), "max")
    swept = sweep.forward()
    total = swept.last.max() + swept.offset.astype(free.dtype)
    return jnp.where(sweep.is_valid & (sum(grid.lengths) == 0), 0, total), trace_back(sweep, swept, None)


def decode(lattice: Lattice, gap_weight: Scalar) -> tuple[Array, ...]:
    grid = grid_of(lattice)
    log_total, x_states, y_states, cells = posteriors(grid.slots, lattice)
    deleted, inserted = in_gaps(lattice.moves, x_states, y_states)
    moves = best_matching(grid, cells, gap_weight * deleted, gap_weight * inserted)[1]
    moves = jnp.where(jnp.isfinite(log_total), moves, -1)
    i, j = cells_of(moves)
    by_column = jnp.where(moves == Move.MATCH, cells[grid.offsets()[i // GROUP] + j, i % GROUP], 0)
    matched = jnp.zeros(lattice.shape[0] + 1, cells.dtype).at[i].add(by_column)[1:]
    return log_total, x_states, y_states, moves, jnp.where(jnp.isnan(log_total), jnp.nan, matched)


def follow(
    lattice: Lattice, threshold: Scalar, budget: Scalar, tops: Int[Array, " rounds"], bottoms: Int[Array, " rounds"]
) -> tuple[Scalar, Int[Array, " rounds"], Int[Array, " rounds"]]:
    """The window is as wide as the lattice's band, so unlike the kernel this gains no time, and needs no `budget`."""
    sweep = sweep_of(lattice)
    n, m = lattice.lengths

    def run_round(
        carry: tuple[Front, Index, Index], inputs: tuple[Index, Index, Index]
    ) -> tuple[tuple[Front, Index, Index], tuple[Array, ...]]:
        front, top, bottom = carry
        index, guide_top, guide_bottom = inputs
        reach = jnp.minimum(jnp.maximum(bottom + ROUND, guide_bottom), n)
        block = sweep.block(index)
        is_live = (top <= block.i) & (block.i <= reach)
        front = sweep.forward_block(
            front, block._replace(emitted=jnp.where(is_live[..., None], block.emitted, -jnp.inf))
        )[0]
        # A run of matches steps on every other anti-diagonal only.
        scores = jnp.stack([front.older.max(1), front.newer.max(1)])
        is_kept = (scores >= scores.max() - threshold) & (scores > -jnp.inf)
        new_bottom = jnp.clip(jnp.where(is_kept, block.i[-2:] + 1, guide_bottom).max(), guide_bottom, reach)
        new_top = jnp.clip(jnp.where(is_kept, block.i[-2:], guide_top).min(), top, jnp.maximum(guide_top, top))
        cells = jnp.where(index * ROUND <= n + m, (reach + 1 - top).astype(budget.dtype) * ROUND, 0)
        return (front, new_top, new_bottom), (cells, top, new_bottom)

    start = sweep.initial((sweep.empty_front(), jnp.int32(0), jnp.int32(0)))
    cells, tops, bottoms = lax.scan(run_round, start, (sweep.blocks, tops, bottoms))[1]
    return jnp.where(sweep.is_valid, cells.sum(), jnp.nan), tops, bottoms
