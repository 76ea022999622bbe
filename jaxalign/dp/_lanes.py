"""Emissions laid out for the tuned sweep: lane k of a strip is its k-th row, and y slides past in reverse."""

from typing import Any, NamedTuple, Protocol, Self

import equinox as eqx
import jax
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


def _to_power_of_two(table: Array) -> Array:
    return jnp.pad(table.ravel(), (0, (1 << (table.size - 1).bit_length()) - table.size))


class TableLanes(eqx.Module):
    weights: Float[Array, " x_symbols*y_symbols"]
    x: Int[Array, " rows"]  # already multiplied by the table's width
    y: Int[Array, " columns"]
    height: int = eqx.field(static=True)
    width: int = eqx.field(static=True)

    def diagonal(self, tile: Tile, step: Index) -> Diagonal:
        x, y = window(self.x, tile.strip * TILE, TILE), window(self.y, y_start(self.y, tile, step), TILE)
        # The mask changes nothing, but shows the compiler that no index needs clamping.
        return self.weights.at[(x + y) & (len(self.weights) - 1)].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )

    def smallest(self) -> Float[Array, ""]:
        return self.weights[: self.height * self.width].min()

    def empty_sums(self) -> Float[Array, " x_symbols*columns"]:
        """By symbol of x and by column: along a row the symbol is constant, so whole rows can be added at once."""
        return jnp.zeros(self.height * len(self.y), self.weights.dtype)

    def add_tile(self, sums: Array, tile: Tile, cotangents: TileValues) -> Array:
        """Add the derivatives by the weights of a tile's cells."""

        def add_row(lane: Index, sums: Array) -> Array:
            symbol = lax.div(take(self.x, tile.strip * TILE + lane), jnp.int32(self.width))
            start = symbol * len(self.y) + y_start(self.y, tile, TILE - 1) + lane
            return add_to_window(sums, start, lambda: window(cotangents, lane, 1)[::-1, 0])

        return lax.fori_loop(jnp.int32(0), TILE, add_row, sums)

    def cotangent(self, sums: Array) -> Any:
        """The derivative by this emission's own arrays."""
        by_symbol = jax.ops.segment_sum(sums.reshape(-1, len(self.y)).T, self.y, self.width)
        return TableLanes(_to_power_of_two(by_symbol.T), None, None, self.height, self.width)  # type: ignore[arg-type]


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

    def smallest(self) -> Float[Array, ""]:
        """Not known without weighing every cell."""
        return jnp.zeros((), self.x.dtype)

    def empty_sums(self) -> Self:
        return jax.tree.map(jnp.zeros_like, self)

    def add_tile(self, sums: Self, tile: Tile, cotangents: TileValues) -> Self:
        def add_diagonal(step: Index, sums: Self) -> Self:
            (x, y), values = self._windows(tile, step), take(cotangents, step)[None]
            return sums._replace(
                x=add_to_window(sums.x, tile.strip * TILE, lambda: values * y),
                y=add_to_window(sums.y, y_start(self.y, tile, step), lambda: values * x),
            )

        return lax.fori_loop(jnp.int32(0), TILE, add_diagonal, sums)

    def cotangent(self, sums: Self) -> Any:
        return sums


def lay_out(emission: Emission, shape: tuple[int, int]) -> TableLanes | VectorLanes | None:
    if emission is None:
        return None
    x, y = lay_out_x(emission.x, shape[0]), lay_out_y(emission.y, shape[1])
    if isinstance(emission, Table):
        height, width = emission.weights.shape
        return TableLanes(
            _to_power_of_two(emission.weights), x.clip(0, height - 1) * width, y.clip(0, width - 1), height, width
        )
    return VectorLanes(x, y)


def is_small(lanes: Lanes | None) -> bool:
    return not isinstance(lanes, VectorLanes) or len(lanes.x) <= _LARGEST_SMALL_RANK
