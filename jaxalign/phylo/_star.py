"""An inner node with its three branches, as the moves see it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._engine import Task
from jaxalign.models._weights import SCALE_POWER
from jaxalign.phylo._branches import EDGE, Branch, log_path_weight
from jaxalign.phylo._links import Links, Path, integers, repeated
from jaxalign.phylo._star_lattice import StarProblem, star_task
from jaxalign.phylo._three_way import NODE

Paths = Int[Array, "3 capacity"]

_FROM_BELOW = np.array([MATCH, DELETE, INSERT, EDGE])  # a branch's moves as its child sees them
_SMALLEST_STEP = 1e-12


def _scan_columns(is_linked: Int[Array, "3 capacity+1"], passed: Int[Array, "3 capacity+1"]) -> tuple[Array, ...]:
    """Each residue of the node gives a column if either neighbour has it. Then come those that each has alone."""
    capacity = passed.shape[1] - 1
    unlinked = jnp.pad(jnp.diff(passed[:2]) - is_linked[:2, 1:], [(0, 0), (0, 1)])
    counts = jnp.vstack([is_linked[0] | is_linked[1], unlinked]).T.ravel()
    residue, kind = jnp.divmod(repeated(counts, capacity), 3)
    is_real = residue <= capacity
    residue = jnp.minimum(residue, capacity)
    shared = (is_real & (kind == 0))[None] & (is_linked[:, residue] > 0)
    has = shared[:2] | jnp.stack([kind == 1, kind == 2])
    return counts.sum(dtype=jnp.int32), has.astype(jnp.int32), shared[2].astype(jnp.int32), passed[2, residue]


def _column_results(_: Array, passed: Array) -> tuple[jax.ShapeDtypeStruct, ...]:
    capacity = passed.shape[1] - 1
    return integers((), (2, capacity), (capacity,), (capacity,))


# The fields of `Columns`, from those of the three branches' `Links`.
shared_columns = Task("shared_columns", _scan_columns, results=_column_results, operands=lambda *arrays: list(arrays))


class Columns(NamedTuple):
    """Those of x, and how a path through the lattice crosses them."""

    length: Int[Array, ""]
    has: Bool[Array, "2 capacity"]  # a residue of each of the first two neighbours
    is_matched: Bool[Array, " capacity"]
    passed: Int[Array, " capacity"]  # residues of y

    @classmethod
    def of(cls, links: Links) -> "Columns":
        """From the links of the three branches."""
        length, has, is_matched, passed = shared_columns(links.is_linked.astype(jnp.int32), links.passed)
        return cls(length, has > 0, is_matched > 0, passed)

    def as_path(self) -> Path:
        """Of one branch from the first neighbour down to the second."""
        above, below = self.has
        return jnp.select([above & below, below, above], [MATCH, INSERT, DELETE], -1).astype(jnp.int32)


class Band(NamedTuple):
    """For each group of rows, the first column and the one after the last; and the rows that must not be matched."""

    first: Int[Array, " groups"]
    stop: Int[Array, " groups"]
    is_barred: Bool[Array, " capacity"]


class Star(NamedTuple):
    """An inner node with its three branches.

    Attributes:
        is_above: which of the branches leads to the parent.
        has_free_ends: which lead to a tip that may lack its ends. None if no tip may.
        partials: those of the neighbours.
    """

    branches: Branch
    is_above: Bool[Array, "3"]
    has_free_ends: Bool[Array, "3"] | None
    matrices: Float[Array, "3 processes letters letters"]
    partials: tuple[Float[Array, "capacity processes letters"], ...]
    root: Float[Array, "processes letters"]

    def links(self, paths: Paths) -> Links:
        return jax.vmap(Links.of)(paths, self.is_above)

    def _steps(self) -> Float[Array, "3 4 4"]:
        """As the node sees them, with the factor for each further residue of the parent."""
        by_length = jnp.where(np.isin(range(4), (MATCH, DELETE))[None], self.branches.by_length[:, 2:], 1)
        steps = self.branches.steps * by_length[:, None]
        return jnp.where(self.is_above[:, None, None], steps[:, _FROM_BELOW][:, :, _FROM_BELOW], steps)

    def _refunds(self) -> Float[Array, "3"]:
        """The factor on a residue that lies beyond a tip's end, which makes a longer overhang cost no more."""
        if self.has_free_ends is None:
            return jnp.ones(3, self.root.dtype)
        return jnp.where(self.has_free_ends, 1 / jnp.maximum(self._steps()[:, NODE, NODE], _SMALLEST_STEP), 1)

    def drawn(
        self, x: Columns, y_length: Array, band: Band, keeps_homology: bool, uniforms: Float[Array, " size"]
    ) -> tuple[Paths, Float[Array, ""], Bool[Array, ""]]:
        """Three paths in proportion to their weight in the lattice, its log partition, and whether they fit.

        Without any `uniforms` nothing is drawn.
        """
        whole = (jnp.stack([x.length, y_length]), *x[1:], band.is_barred, band.first, band.stop, self.is_above)
        reals = (
            self._steps().reshape(3, -1),
            self._refunds(),
            self.root,
            self.matrices.reshape(3, -1),
            tuple(map(jnp.ravel, self.partials)),
        )
        problem = StarProblem._make(
            [*(a.astype(jnp.int32) for a in whole), *reals, jnp.int32(keeps_homology), uniforms]
        )
        log_total, paths, fits = star_task(problem)
        return paths, log_total, fits > 0

    def log_left_out(self, paths: Paths, links: Links) -> Float[Array, ""]:
        """By how much the true weight of three paths exceeds their weight in the lattice."""
        total = jax.vmap(_log_start_left_out)(self.branches, paths).sum()
        if self.has_free_ends is None:
            return total
        weigh = jax.vmap(log_path_weight)
        total += (weigh(self.branches, paths, self.has_free_ends) - weigh(self.branches, paths, None)).sum()
        # The lattice refunds no residue of the node alone, since it has no state for those.
        is_outside = (links.passed == 0) | (links.passed == links.passed[:, -1:])
        is_refunded = is_outside & ~links.is_linked & links.is_linked.any(0)[None]
        return total - is_refunded.sum(1).astype(total.dtype) @ jnp.log(self._refunds())


def _log_start_left_out(weights: Branch, path: Path) -> Float[Array, ""]:
    """The lattice starts each branch as if after a match, and knows nothing of empty sequences."""
    first = jnp.where(path[0] < 0, EDGE, path[0])
    has_x, has_y = (((path == MATCH) | (path == gap)).any().astype(jnp.int32) for gap in (DELETE, INSERT))
    none, some, further = weights.by_length
    ratio = weights.steps[EDGE, first] / weights.steps[MATCH, first] * jnp.where(has_x == 1, some / further, none)
    return jnp.log(ratio) + SCALE_POWER * jnp.log(weights.scale[has_x, has_y])
