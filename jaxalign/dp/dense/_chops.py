"""Alignments as runs of chops (Miklós, Lunter and Holmes 2004): a weight for each pair of gap sizes between matches.

With odds for emissions the recursion is a causal convolution, which takes one small matrix product for each row.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign._runtime._tracing import nan_unless
from jaxalign.dp._band import Index
from jaxalign.dp._emissions import Table, Vectors, all_weights
from jaxalign.dp._semirings import Semiring, addition, is_weight, safe_log
from jaxalign.dp.dense._scaled import NOTHING, exponent_of, exponent_type, power_of_two

Chops = Float[Array, "size size"]
Cells = Float[Array, "n m"]

_Row = tuple[Float[Array, " m"], Int[Array, " m"]]  # mantissas and exponents

_BLOCK = 8  # rows between checkpoints
_LN2 = math.log(2)


class ChopLattice(eqx.Module):
    """Entry (a, b) of a table weighs a deleted and b inserted residues, in whatever order.

    Beyond the last row or column, each further residue multiplies that entry by `decay`. Within the reach of a table,
    numbers must be within the range of a float; from one end of the matrix to the other there is no limit.

    Args:
        first, inner, last: square tables of one size: before the first match, between two, and after the last.
        whole: for the alignment that has no match.
        decay: the factor for each residue beyond a table.
        matches: a `Table` or `Vectors`.
        lengths: the real lengths of x and y, when `matches` is padded.
    """

    first: Chops
    inner: Chops
    last: Chops
    whole: Chops
    decay: Float[Array, ""]
    odds: Cells
    lengths: tuple[Index, Index]

    def __init__(
        self,
        first: ArrayLike,
        inner: ArrayLike,
        last: ArrayLike,
        whole: ArrayLike,
        decay: ArrayLike,
        matches: Table | Vectors,
        *,
        lengths: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        dtype = jnp.result_type(float, jnp.asarray(inner))
        arrays = (jnp.asarray(a, dtype) for a in (first, inner, last, whole, decay))
        self.first, self.inner, self.last, self.whole, self.decay = arrays
        if {a.shape for a in (self.first, self.inner, self.last, self.whole)} != {(max(len(self.inner), 2),) * 2}:
            raise ValueError("the four tables must be square and of one size, at least 2")
        self.odds = all_weights(matches).astype(dtype)
        n, m = self.odds.shape if lengths is None else lengths
        self.lengths = (jnp.asarray(n, jnp.int32), jnp.asarray(m, jnp.int32))

    def _log_weight(self, table: Chops, deleted: Int[Array, "*#cells"], inserted: Int[Array, "*#cells"]) -> Array:
        """Minus infinity for negative sizes."""
        logs, (a, b) = safe_log(table), (size.clip(0, len(table) - 1) for size in (deleted, inserted))
        # For a column against a row, two small gathers are much faster than one large one.
        within = logs[:, b[0]][a[:, 0]] if a.ndim == 2 else logs[a, b]
        beyond = (deleted - a + inserted - b).astype(logs.dtype) * jnp.log(self.decay)
        return jnp.where((deleted >= 0) & (inserted >= 0), within + beyond, -jnp.inf)

    def _ending_before(self, table: Chops, i: Index, j: Index) -> Cells:
        """For each cell, the log weight of the chop that leads from a match there to just before x[i] and y[j]."""
        rows, columns = self._grid()
        return self._log_weight(table, i - 1 - rows, j - 1 - columns)

    def _grid(self) -> tuple[Int[Array, "n 1"], Int[Array, "1 m"]]:
        n, m = self.odds.shape
        return jnp.arange(n, dtype=jnp.int32)[:, None], jnp.arange(m, dtype=jnp.int32)[None]


def nan_if_invalid(lattice: ChopLattice) -> Float[Array, ""]:
    """A factor for every result: 1, or NaN if a weight or a length is invalid."""
    (rows, columns), (n, m) = lattice._grid(), lattice.lengths
    tables = (lattice.first, lattice.inner, lattice.last, lattice.whole, lattice.decay)
    checks = [is_weight(table).all() for table in tables]
    checks.append((is_weight(lattice.odds) | (rows >= n) | (columns >= m)).all())
    checks += [(length >= 0) & (length <= size) for length, size in zip(lattice.lengths, lattice.odds.shape)]
    return nan_unless(jnp.stack(checks).all(), lattice.odds.dtype)


class _History(NamedTuple):
    """The latest rows, newest first, with an exponent for each column. The last row sums all older ones, decayed.

    There are as many empty columns on the left as rows, so that no chop reaches out of the array.
    """

    mantissas: Float[Array, "size columns"]
    exponents: Int[Array, " columns"]


def _later(row: Array, by: int, fill: int) -> Array:
    return lax.pad(row, jnp.asarray(fill, row.dtype), [(by, -by, 0)])


def _running(add: Callable[[Array, Array], Array], terms: Array, factors: Array) -> Array:
    """Each term plus its factor times the result before it: one by one on the CPU, and by doubling elsewhere."""

    def one_by_one(terms: Array, factors: Array) -> Array:
        return lax.scan(lambda total, x: (add(x[0], x[1] * total),) * 2, 0 * terms[0], (terms, factors))[1]

    def by_doubling(terms: Array, factors: Array) -> Array:
        for step in (2**k for k in range((len(terms) - 1).bit_length())):
            terms = add(terms, factors * _later(terms, step, 0))
            factors = factors * _later(factors, step, 0)
        return terms

    return lax.platform_dependent(terms, factors, cpu=one_by_one, default=by_doubling)


def _arriving(lattice: ChopLattice, turned: Chops, history: _History, first: Array, semiring: Semiring) -> _Row:
    """The weight of reaching each cell of the next row: from an earlier match, or from the start with `first` nats."""
    (size, width), dtype, exponents = history.mantissas.shape, lattice.odds.dtype, history.exponents
    m, add = width - size, jnp.add if semiring == "log" else jnp.maximum
    if semiring == "log":
        by_inserted = jnp.matmul(turned, history.mantissas, precision=lax.Precision.HIGHEST)
    else:
        by_inserted = lax.fori_loop(
            0, size, lambda a, best: add(best, turned[:, a, None] * history.mantissas[a][None]), 0 * history.mantissas
        )

    # Each cell's scale is that of the largest column to its left, decayed. The sums are of integers, since XLA may
    # compute them once for each use, and a float's copies need not round alike.
    slope = jnp.maximum(lax.stop_gradient(jnp.log2(lattice.decay)), jnp.finfo(dtype).minexp / 2 / size)
    ramp = (jnp.arange(m, dtype=dtype) * slope).astype(exponents.dtype)
    scale = lax.cummax(exponents[size - 1 : -1] - ramp) + ramp

    *terms, tail = (
        row[size - 1 - b :][:m] * power_of_two(exponents[size - 1 - b :][:m] - scale, dtype)
        for b, row in enumerate(jnp.unstack(by_inserted))
    )
    tail = _running(add, tail, lattice.decay * power_of_two(_later(scale, 1, NOTHING) - scale, dtype))
    exponent = jnp.maximum(scale, jnp.ceil(jnp.maximum(lax.stop_gradient(first) / _LN2, NOTHING)).astype(scale.dtype))
    onward = functools.reduce(add, terms, tail) * power_of_two(scale - exponent, dtype)
    return add(onward, jnp.exp(first - exponent.astype(dtype) * _LN2)), exponent


def _remembered(lattice: ChopLattice, history: _History, row: _Row, semiring: Semiring) -> _History:
    (old, exponents), size = history, len(history.mantissas)
    oldest = (jnp.add if semiring == "log" else jnp.maximum)(old[-2], lattice.decay * old[-1])
    newest, own = jnp.pad(row[0], (size, 0)), jnp.pad(row[1], (size, 0))
    largest = lax.stop_gradient(functools.reduce(jnp.maximum, list(old[:-2]), oldest))
    new = jnp.maximum(exponent_of(largest, exponents), exponent_of(newest, own))
    rows = jnp.concatenate([old[:-2], oldest[None]]) * _at_most_huge(exponents - new, old.dtype)[None]
    return _History(jnp.concatenate([(newest * _at_most_huge(own - new, old.dtype))[None], rows]), new)


def _at_most_huge(exponent: Array, dtype: np.dtype) -> Array:
    return power_of_two(jnp.minimum(exponent, jnp.finfo(dtype).maxexp - 1), dtype)


def arrivals(lattice: ChopLattice, odds: Cells, semiring: Semiring) -> Cells:
    """The log weight of all that can come before a match in each cell."""
    lattice, odds = varying_like((lattice, odds), (lattice, odds))
    (n, m), size, dtype = odds.shape, len(lattice.inner), odds.dtype
    turned = lax.optimization_barrier(lattice.inner.T)  # a transposed product takes three times as long

    def row(history: _History, inputs: tuple[Array, Array]) -> tuple[_History, Array]:
        mantissa, exponent = lax.optimization_barrier(_arriving(lattice, turned, history, inputs[0], semiring))
        logs = safe_log(mantissa) + exponent.astype(dtype) * _LN2
        return _remembered(lattice, history, (mantissa * inputs[1], exponent), semiring), logs

    @jax.checkpoint
    def block(history: _History, inputs: tuple[Index, tuple[Array, Array]]) -> tuple[_History, Array]:
        def skip(history: _History) -> tuple[_History, Array]:
            return history, varying_like(jnp.full((_BLOCK, m), -jnp.inf, dtype), lattice)

        return lax.cond(inputs[0] < lattice.lengths[0], lambda h: lax.scan(row, h, inputs[1]), skip, history)

    rows = (lattice._log_weight(lattice.first, *lattice._grid()), odds)
    blocks = jax.tree.map(lambda a: jnp.pad(a, [(0, -n % _BLOCK), (0, 0)]).reshape(-1, _BLOCK, m), rows)
    empty = _History(jnp.zeros((size, size + m), dtype), jnp.full(size + m, NOTHING, exponent_type(dtype)))
    empty = varying_like(empty, lattice)
    return lax.scan(block, empty, (jnp.arange(0, n, _BLOCK, dtype=jnp.int32), blocks))[1].reshape(-1, m)[:n]


def log_total(lattice: ChopLattice, forward: Cells, semiring: Semiring) -> Float[Array, ""]:
    ends = (forward + lattice._ending_before(lattice.last, *lattice.lengths)).ravel()
    add = addition(semiring)
    total = add(jnp.stack([add(ends, 0), lattice._log_weight(lattice.whole, *lattice.lengths)]), 0)
    return total * nan_if_invalid(lattice)


def log_partition(lattice: ChopLattice) -> Float[Array, ""]:
    return log_total(lattice, arrivals(lattice, lattice.odds, "log") + safe_log(lattice.odds), "log")


def match_posteriors(lattice: ChopLattice) -> tuple[Float[Array, ""], Cells]:
    """With the log partition."""
    before = forward(lattice, "log")
    total = log_total(lattice, before, "log")
    return total, jnp.exp(before + backward(lattice, "log") - total)


def forward(lattice: ChopLattice, semiring: Semiring) -> Cells:
    (rows, columns), (n, m) = lattice._grid(), lattice.lengths
    logs = arrivals(lattice, lattice.odds, semiring) + safe_log(lattice.odds)
    return jnp.where((rows < n) & (columns < m), logs, -jnp.inf)


def backward(lattice: ChopLattice, semiring: Semiring) -> Cells:
    (rows, columns), (n, m) = lattice._grid(), lattice.lengths

    def turned(cells: Cells, outside: float) -> Cells:
        return jnp.where((rows < n) & (columns < m), cells[n - 1 - rows, m - 1 - columns], outside)

    mirror = eqx.tree_at(lambda lattice: lattice.first, lattice, lattice.last)
    return turned(arrivals(mirror, turned(lattice.odds, 0), semiring), -jnp.inf)
