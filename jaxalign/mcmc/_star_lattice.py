"""The lattice in which the three branches around an inner node are drawn anew, or summed over.

The columns of the first two neighbours are x, and the residues of the third are y. `_three_way.py` has the states.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign import dp
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._multiplied import Multiplied
from jaxalign.dp.pruning._pruning_step import as_odds, site_totals
from jaxalign.mcmc import _three_way
from jaxalign.mcmc._links import Links, Path, counted, gathered, oriented, repeated
from jaxalign.mcmc._messages import Partials
from jaxalign.mcmc._three_way import BOTH, NEIGHBOUR, NODE, ThreeWay


class KeptColumns(NamedTuple):
    """Those of x, and how a path through the lattice crosses them."""

    length: Int[Array, ""]
    has: Bool[Array, "2 capacity"]  # a residue of each of the first two neighbours
    is_matched: Bool[Array, " capacity"]
    passed: Int[Array, " capacity"]  # residues of y

    @classmethod
    def of(cls, links: Links) -> "KeptColumns":
        """From the links of the three branches.

        Each residue of the node gives a column if either neighbour has it. Then come those that each has alone.
        """
        is_linked, passed = links
        capacity = passed.shape[1] - 1
        unlinked = jnp.pad(jnp.diff(passed[:2]) - is_linked[:2, 1:].astype(jnp.int32), [(0, 0), (0, 1)])
        counts = jnp.vstack([(is_linked[0] | is_linked[1]).astype(jnp.int32), unlinked]).T.ravel()
        residue, kind = jnp.divmod(repeated(counts, capacity), 3)
        is_real = residue <= capacity
        residue = jnp.minimum(residue, capacity)
        shared = (is_real & (kind == 0))[None] & is_linked[:, residue]
        has = shared[:2] | jnp.stack([kind == 1, kind == 2])
        return cls(counts.sum(dtype=jnp.int32), has, shared[2], passed[2, residue])

    def as_path(self) -> Path:
        """Of one branch from the first neighbour down to the second."""
        above, below = self.has
        return jnp.select([above & below, below, above], [MATCH, INSERT, DELETE], -1).astype(jnp.int32)


class Band(NamedTuple):
    """For each group of rows, the first column and the one after the last; and the rows that must not be matched."""

    first: Int[Array, " groups"]
    stop: Int[Array, " groups"]
    is_barred: Bool[Array, " capacity"]


def uniforms_for(capacity: int) -> int:
    """How many random numbers a draw takes: one for each diagonal, and one for each run of silent columns."""
    return 3 * capacity + 1


class StarLattice(NamedTuple):
    """
    Attributes:
        keeps_homology: whether the matches must be those that `x` has now.
        is_above: which of the branches leads to the parent.
        steps: of each branch, as the node sees them.
        refunds: for each neighbour, the factor on a residue that it lacks at each of its places.
        messages: those of the three neighbours, for each of their residues.
    """

    x: KeptColumns
    y_length: Int[Array, ""]
    band: Band
    keeps_homology: bool
    is_above: Bool[Array, "3"]
    steps: Float[Array, "3 4 4"]
    refunds: Float[Array, "3 capacity+1"]
    root: Float[Array, "processes letters"]
    messages: Float[Array, "3 capacity processes letters"]

    def _of_x(self) -> Partials:
        """What the first two neighbours say of each column of x."""
        has, counts = self.x.has, counted(self.x.has)
        return gathered(self.messages[0], has[0], counts[0]) * gathered(self.messages[1], has[1], counts[1])

    def _log_total_of_x(self) -> Float[Array, ""]:
        """It is the same on every path, so the lattice leaves it out."""
        return jnp.log(jnp.where(self.x.has.all(0), site_totals(self.root, self._of_x()).ravel(), 1)).sum()

    def log_total(self) -> Float[Array, ""]:
        return dp.log_partition(_lattice(self, ThreeWay.of(self.steps))) + self._log_total_of_x()

    def drawn(self, uniforms: Float[Array, " size"]) -> tuple[Int[Array, "3 capacity"], Array, Bool[Array, ""]]:
        """Three paths in proportion to their weight, the log total, and whether the paths fit the capacity."""
        three_way, capacity = ThreeWay.of(self.steps), len(self.x.passed)
        log_total, drawn = Multiplied(_lattice(self, three_way)).drawn_states(uniforms[None, : 2 * capacity + 1])
        states = drawn[0, :capacity]
        silent = three_way.silent_columns(states, uniforms[-capacity:]) * jnp.isfinite(log_total).astype(jnp.int32)
        counts = jnp.stack([silent, (states >= 0).astype(jnp.int32)], 1).ravel()
        place, is_given = jnp.divmod(repeated(counts, capacity), 2)
        own = jnp.where(is_given == 1, states[jnp.minimum(place, capacity - 1)], _three_way.SILENT)
        columns = jnp.where(place[None] < capacity, jnp.asarray(_three_way.COLUMNS)[own].T, -1)

        def compacted(row: Path) -> Path:
            places = jnp.where(row >= 0, counted(row >= 0) - 1, capacity)
            return jnp.full(capacity, -1, jnp.int32).at[places].set(row, mode="drop")

        paths = oriented(jax.vmap(compacted)(columns), self.is_above)
        return paths, log_total + self._log_total_of_x(), (self.x.length < capacity) & (counts.sum() < capacity)


def _lattice(star: StarLattice, three_way: ThreeWay) -> dp.Lattice:
    """Letters weigh their odds, so that a gap weighs 1 wherever it is allowed."""
    root, messages, has, is_matched = star.root, star.messages, star.x.has, star.x.is_matched
    capacity, groups = len(is_matched), len(star.band.first)
    lengths = jnp.stack([star.x.length, star.y_length])
    counts = counted(has)
    of_x = (as_odds(root, star._of_x()) * root[None]).reshape(capacity, -1)

    keeps = np.bool_(star.keeps_homology)
    is_linked = jnp.zeros(capacity + 1, bool).at[jnp.where(is_matched, star.x.passed, 0)].set(True)[1:]
    may_match = jnp.where(keeps, is_matched, ~star.band.is_barred)
    may_delete, may_insert = ~(keeps & is_matched), ~(keeps & is_linked)
    of_y = jnp.where((is_linked | ~keeps)[:, None], messages[2].reshape(capacity, -1), 0)

    # For each neighbour, and each row or column of the matrix, the factor on a residue that it lacks there.
    passed = jnp.vstack([jnp.pad(counts, [(0, 0), (1, 0)]), jnp.arange(capacity + 1, dtype=jnp.int32)])
    refunds = jnp.take_along_axis(star.refunds, passed, 1)

    def emission(move: int, column: np.ndarray) -> dp.Vectors:
        is_lacking = column == NODE
        by_row = jnp.where(is_lacking[:2, None], refunds[:2], 1).prod(0)[:, None]
        if move == INSERT:
            return dp.Vectors(by_row, may_insert[:, None].astype(root.dtype))
        fits = (has == np.isin(column[:2], (BOTH, NEIGHBOUR))[:, None]).all(0)
        if move == MATCH:
            return dp.Vectors(jnp.where((fits & may_match)[:, None], of_x * by_row[1:], 0), of_y)
        by_column = jnp.where(is_lacking[2], refunds[2], 1)[:, None]
        return dp.Vectors(jnp.where((fits & may_delete)[:, None], by_row[1:], 0), by_column)

    untouched = np.zeros(groups, bool)
    return dp.Lattice(
        _three_way.MOVES,
        three_way.summed[:, :-1],
        list(map(emission, _three_way.MOVES, _three_way.COLUMNS)),
        start=three_way.summed[0, :-1],
        end=three_way.summed[:, -1],
        empty=three_way.summed[0, -1],
        lengths=(star.x.length, star.y_length),
        links=_three_way.LINKS,
        band=dp.Band(star.band.first, star.band.stop, lengths, untouched, groups * (capacity + 1), capacity + 1),
    )
