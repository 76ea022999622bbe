"""A lattice in logarithms, with every emission spelled out by row, by column or by cell.

The main kernel multiplies weights, which is fastest. This form has a sweep of its own, native/logs, for the two things
which that cannot do: `Scores` of any size, and the derivative of the posteriors.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign._runtime._tracing import nan_unless
from jaxalign.dp._band import Positions
from jaxalign.dp._emissions import Scores, Table, Vectors, all_weights, used_entries
from jaxalign.dp._lattice import Lattice, Move, grid_of, has_valid_states
from jaxalign.dp._semirings import safe_log

Log = Callable[[Array], Array]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Graph:
    """All that is static. `users` lists, for each of the tables, the states whose emissions it is a term of."""

    moves: tuple[Move, ...]
    links: tuple[tuple[bool, ...], ...]
    users: tuple[tuple[int, ...], ...]

    @property
    def matching(self) -> tuple[int, ...]:
        return tuple(state for state, move in enumerate(self.moves) if move == Move.MATCH)

    def uses(self) -> Bool[np.ndarray, "tables states"]:
        return np.array([np.isin(range(len(self.moves)), own) for own in self.users], bool).reshape(-1, len(self.moves))


class LogWeights(NamedTuple):
    """A state's emission in a cell is the sum of its terms for that row and that column, and of its tables.

    The derivative of the log total by each of these numbers is the expected number of its uses. So the same structure
    also holds counts, and directions in which the weights change.
    """

    start: Float[Array, " states"]
    transitions: Float[Array, "states states"]
    end: Float[Array, " states"]
    empty: Float[Array, ""]
    by_row: Float[Array, "n+1 states"]
    by_column: Float[Array, "m+1 states"]
    tables: tuple[Float[Array, "n+1 m+1"], ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.by_row.shape[-2] - 1, self.by_column.shape[-2] - 1

    def are_valid(self, lengths: tuple[Array, Array]) -> Bool[Array, ""]:
        """Whether no number outside the padding is NaN or plus infinity."""
        rows, columns = (
            jnp.arange(size + 1, dtype=jnp.int32)[:, None] <= own for size, own in zip(self.shape, lengths)
        )
        real = [(self.by_row, rows), (self.by_column, columns), *((table, rows & columns.T) for table in self.tables)]
        arrays = [self.start, self.empty, *(jnp.where(is_real, array, 0) for array, is_real in real)]
        return jnp.stack([(array < jnp.inf).all() for array in arrays]).all()

    def emitted(self, graph: Graph, i: Positions, j: Positions) -> Float[Array, "*cells states"]:
        logs = self.by_row[i] + self.by_column[j]
        for table, is_used in zip(self.tables, graph.uses()):
            logs += jnp.where(is_used.reshape(*[1] * i.ndim, -1), table[i, j][..., None], 0)
        return logs


def _terms(
    emission: Table | Vectors | Scores, is_real: tuple[Bool[Array, " rows"], Bool[Array, " columns"]], log: Log
) -> list[Float[Array, "#rows #columns"]]:
    """Whose sum is the logarithm of the emission. Whatever lies in the padding reaches no derivative."""
    if isinstance(emission, Scores):
        return [emission.log_weights]
    if isinstance(emission, Table):
        logs = Table(log(jnp.where(used_entries(emission, *is_real), emission.weights, 1)), emission.x, emission.y)
        return [jnp.where(is_real[0][:, None] & is_real[1][None], all_weights(logs), 0)]
    x, y = (jnp.where(own[:, None], vectors, 0) for own, vectors in zip(is_real, (emission.x, emission.y)))
    if x.shape[1] != 1:
        return [log(all_weights(Vectors(x, y)))]
    sign = jnp.where((x <= 0).all() & (y <= 0).all(), -1, 1).astype(x.dtype)
    return [log(sign * x), log(sign * y).T]


def in_logs(lattice: Lattice, log: Log = safe_log, *, with_matches: bool = False) -> tuple[Graph, LogWeights]:
    """If `with_matches`, one table belongs to all the states that match, so that its counts are their posteriors."""
    n, m = lattice.shape
    dtype = lattice.transitions.dtype
    by_row, by_column = ([jnp.zeros(size + 1, dtype)] * len(lattice.moves) for size in (n, m))
    tables: list[Array] = []
    users: list[tuple[int, ...]] = []
    for state, (move, emission) in enumerate(zip(lattice.moves, lattice.emissions)):
        # Row i ends with residue i - 1 of x, unless the state has a gap there. Likewise for the columns.
        lags = int(move != Move.INSERT), int(move != Move.DELETE)
        rows, columns = (
            jnp.arange(lag, size + 1, dtype=jnp.int32) <= length
            for lag, size, length in zip(lags, lattice.shape, lattice.lengths)
        )
        for term in [] if emission is None else _terms(emission, (rows, columns), log):
            if term.shape[1] == 1:
                by_row[state] += jnp.pad(jnp.broadcast_to(term[:, 0], rows.shape), (lags[0], 0))
            elif term.shape[0] == 1:
                by_column[state] += jnp.pad(term[0], (lags[1], 0))
            else:
                tables.append(jnp.pad(term, [(lag, 0) for lag in lags]))
                users.append((state,))

    grid, graph = grid_of(lattice), Graph(lattice.moves, lattice.links, ())
    if lattice.band is not None:
        tables.append(jnp.where(grid.contains(*jnp.indices((n + 1, m + 1), jnp.int32)), 0, -jnp.inf).astype(dtype))
        users.append(tuple(range(len(lattice.moves))))
    if with_matches and graph.matching not in users:
        tables.append(jnp.zeros((n + 1, m + 1), dtype))
        users.append(graph.matching)
    factor = nan_unless(has_valid_states(lattice) & grid.is_valid(), dtype)
    start, transitions, end, empty = map(log, (lattice.start, lattice.transitions, lattice.end, lattice.empty))
    terms = jnp.stack(by_row, 1), jnp.stack(by_column, 1), tuple(tables)
    return Graph(graph.moves, graph.links, tuple(users)), LogWeights(
        start * factor, transitions, end, empty * factor, *terms
    )


def lengths_of(lattice: Lattice) -> Int[Array, "2"]:
    return jnp.stack(lattice.lengths)


def operands(graph: Graph, lengths: Array, weights: LogWeights, *more: object) -> list[Array | np.ndarray]:
    """As the kernel reads them."""
    constants = [np.array(own, np.int32) for own in (graph.moves, graph.links, graph.uses())]
    return [*constants, lengths, *jax.tree.leaves((weights, more))]
