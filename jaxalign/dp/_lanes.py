"""Emissions laid out for the tuned sweep: lane k of a strip is its k-th row, and y slides past in reverse."""

from typing import NamedTuple, Protocol, Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from jaxalign.dp._arrays import add_to_window, take, window
from jaxalign.dp._band import TILE, Index, Tile, num_strips
from jaxalign.dp._emissions import Emission, Table, by_row

Diagonal = Float[Array, " lanes"]
TileValues = Float[Array, "steps lanes"]

_LARGEST_SMALL_RANK = 64


class Lanes(Protocol):
    """Gives the weights of one anti-diagonal of a tile."""

    def diagonal(self, tile: Tile, step: Index) -> Diagonal: ...


def steps() -> Int[Array, " steps"]:
    return jnp.arange(TILE, dtype=jnp.int32)


def lay_out_x(x: Array, size: int) -> Shaped[Array, "*rank rows"]:
    rows = by_row(x, size).T
    return jnp.pad(rows, [(0, 0)] * (x.ndim - 1) + [(0, num_strips(size) * TILE - size - 1)])


def lay_out_y(y: Array, size: int) -> Shaped[Array, "*rank columns"]:
    """Reversed, with margins for the corners of tiles that hang over the matrix."""
    return jnp.pad(by_row(y, size)[::-1].T, [(0, 0)] * (y.ndim - 1) + [(2 * TILE, TILE)])


def y_start(y: Shaped[Array, "*rank columns"], tile: Tile, step: Index | int) -> Index:
    """Where in laid-out y the column of lane 0 is."""
    return y.shape[-1] - 1 - TILE - ((tile.block - tile.strip) * TILE + step)


class TableLanes(NamedTuple):
    weights: Float[Array, " pairs"]
    x: Int[Array, " rows"]  # already multiplied by the table's width
    y: Int[Array, " columns"]

    def _index(self, tile: Tile, step: Index) -> Int[Array, " lanes"]:
        return window(self.x, tile.strip * TILE, TILE) + window(self.y, y_start(self.y, tile, step), TILE)

    def diagonal(self, tile: Tile, step: Index) -> Diagonal:
        return self.weights.at[self._index(tile, step)].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def pull_back(self, total: Self, tile: Tile, cotangents: TileValues) -> Self:
        """Add a tile's derivatives, cell by cell, to `total`, the derivative by this emission's own arrays."""

        def add_diagonal(step: Index, weights: Array) -> Array:
            index, values = self._index(tile, step), take(cotangents, step)
            # A loop, since XLA cannot put a scatter inside a kernel.
            return lax.scan(lambda w, cell: (add_to_window(w, cell[0], cell[1][None]), None), weights, (index, values))[0]

        return total._replace(weights=lax.fori_loop(jnp.int32(0), TILE, add_diagonal, total.weights))


class VectorLanes(NamedTuple):
    x: Float[Array, "rank rows"]
    y: Float[Array, "rank columns"]

    def _windows(self, tile: Tile, step: Index) -> tuple[Array, Array]:
        return window(self.x, tile.strip * TILE, TILE), window(self.y, y_start(self.y, tile, step), TILE)

    def diagonal(self, tile: Tile, step: Index) -> Diagonal:
        x, y = self._windows(tile, step)
        if len(x) > _LARGEST_SMALL_RANK:
            return (x * y).sum(0)
        # Written out term by term, the sum is vectorised across lanes.
        return sum((x[k] * y[k] for k in range(1, len(x))), x[0] * y[0])

    def pull_back(self, total: Self, tile: Tile, cotangents: TileValues) -> Self:
        def add_diagonal(step: Index, total: Self) -> Self:
            (x, y), values = self._windows(tile, step), take(cotangents, step)[None]
            return total._replace(
                x=add_to_window(total.x, tile.strip * TILE, values * y),
                y=add_to_window(total.y, y_start(self.y, tile, step), values * x),
            )

        return lax.fori_loop(jnp.int32(0), TILE, add_diagonal, total)


def lay_out(emission: Emission, shape: tuple[int, int]) -> TableLanes | VectorLanes | None:
    if emission is None:
        return None
    x, y = lay_out_x(emission.x, shape[0]), lay_out_y(emission.y, shape[1])
    if isinstance(emission, Table):
        height, width = emission.weights.shape
        return TableLanes(emission.weights.ravel(), x.clip(0, height - 1) * width, y.clip(0, width - 1))
    return VectorLanes(x, y)


def is_small(lanes: Lanes | None) -> bool:
    return not isinstance(lanes, VectorLanes) or len(lanes.x) <= _LARGEST_SMALL_RANK


def zero_cotangent(lanes: TableLanes | VectorLanes) -> TableLanes | VectorLanes:
    return type(lanes)(*(jnp.zeros_like(a) if eqx.is_inexact_array(a) else None for a in lanes))  # type: ignore[arg-type]
