"""Alignments whose weight depends on their number of columns, as a pair's does under PIP. Cubic in time."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._band import Index
from jaxalign.dp._lattice import Move, cells_of
from jaxalign.dp._semirings import Semiring, addition, safe_log
from jaxalign.dp.dense._dense import Dense

Plane = Float[Array, "m+1 n+1"]  # for one row: by column, and by the number of matches so far


class CountedLattice(eqx.Module):
    """A path weighs the product of its matches' `odds`, times the exponential of `by_matches` at their number."""

    odds: Float[Array, "n m"]
    by_matches: Float[Array, " n+1"]
    lengths: tuple[Index, Index]


def _planes(lattice: CountedLattice, log_odds: Array, semiring: Semiring, *, keep: bool) -> tuple[Plane, Any]:
    lattice, log_odds = varying_like((lattice, log_odds), (lattice, log_odds))
    n, m = log_odds.shape
    never = varying_like(jnp.array(-jnp.inf, log_odds.dtype), lattice)

    def add(a: Array, b: Array) -> Array:
        return addition(semiring)(jnp.stack([a, b]), 0)

    def advanced(plane: Plane, logs: Array) -> Plane:
        arriving = add(plane, lax.pad(plane[:-1] + logs[:, None], never, [(1, 0, 0), (1, -1, 0)]))
        nothing = jnp.broadcast_to(never, n + 1)
        return lax.scan(lambda left, here: (add(left, here),) * 2, nothing, arriving)[1]

    @jax.checkpoint
    def row(plane: Plane, inputs: tuple[Index, Array]) -> tuple[Plane, Plane | None]:
        plane = lax.cond(inputs[0] < lattice.lengths[0], advanced, lambda plane, _: plane, plane, inputs[1])
        return plane, plane if keep else None

    first = jnp.broadcast_to(never, (m + 1, n + 1)).at[:, 0].set(0)
    last, planes = lax.scan(row, first, (jnp.arange(n, dtype=jnp.int32), log_odds))
    return last[lattice.lengths[1]] + lattice.by_matches, planes if planes is None else jnp.concatenate(
        [first[None], planes]
    )


def _log_partition(log_odds: Array, lattice: CountedLattice) -> Float[Array, ""]:
    return addition("log")(_planes(lattice, log_odds, "log", keep=False)[0], 0)


class Counted(Dense[CountedLattice]):
    def log_partition(self) -> Float[Array, ""]:
        return _log_partition(safe_log(self.lattice.odds), self.lattice)

    def total_and_matches(self) -> tuple[Float[Array, ""], Float[Array, "n m"]]:
        return jax.value_and_grad(_log_partition)(safe_log(self.lattice.odds), self.lattice)

    def traced(self, keys: PRNGKeyArray | None) -> tuple[Int[Array, "*count n+m"], Float[Array, ""]]:
        lattice = lax.stop_gradient(self.lattice)
        semiring: Semiring = "max" if keys is None else "log"
        log_odds, size = safe_log(lattice.odds), sum(lattice.odds.shape)
        totals, planes = _planes(lattice, log_odds, semiring, keep=True)

        def one(key: PRNGKeyArray | None) -> Array:
            def chosen(logs: Array, step: Index | int) -> Index:
                noise = 0 if key is None else jax.random.gumbel(jax.random.fold_in(key, step), logs.shape, logs.dtype)
                return jnp.argmax(logs + noise).astype(jnp.int32)

            def step(state: tuple[Index, Index, Index, Array]) -> tuple[Index, Index, Index, Array]:
                i, j, matches, moves = state
                ways = [
                    planes[i - 1, j - 1, matches - 1] + log_odds[i - 1, j - 1],
                    planes[i, j - 1, matches],
                    planes[i - 1, j, matches],
                ]
                open_ways = jnp.stack([(i > 0) & (j > 0) & (matches > 0), j > 0, i > 0])
                move = chosen(jnp.where(open_ways, jnp.stack(ways), -jnp.inf), i + j)
                down, across, both = (
                    m.astype(jnp.int32) for m in (move != Move.INSERT, move != Move.DELETE, move == Move.MATCH)
                )
                return i - down, j - across, matches - both, moves.at[i + j - matches - 1].set(move)

            start = (*lattice.lengths, chosen(totals, 0), jnp.full(size, -1, jnp.int32))
            start = varying_like(start, (lattice, key))
            return lax.while_loop(lambda state: (state[0] + state[1] > 0) & (totals.max() > -jnp.inf), step, start)[3]

        return one(None) if keys is None else lax.map(one, keys), addition(semiring)(totals, 0)

    def log_weight(self, moves: Int[ArrayLike, " columns"]) -> Float[Array, ""]:
        lattice, moves = self.lattice, jnp.append(jnp.asarray(moves, jnp.int32), jnp.int32(-1))
        (i, j), matched = cells_of(moves), moves == Move.MATCH
        total = safe_log(jnp.where(matched, lattice.odds[i - 1, j - 1], 1)).sum() + lattice.by_matches[matched.sum()]
        return jnp.where((i[-1] == lattice.lengths[0]) & (j[-1] == lattice.lengths[1]), total, -jnp.inf)
