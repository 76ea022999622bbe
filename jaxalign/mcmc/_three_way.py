"""The pair HMM with which the three branches at an inner node are drawn anew (Redelings and Suchard 2005).

Two of the node's neighbours keep their alignment with each other. Its columns are x, and the third neighbour is y. A
path says which residues the node has, and how they are linked with those of all three.

Seen from the node, a column of a branch holds `BOTH` residues, only the `NEIGHBOUR`'s or only the `NODE`'s. A state is
the latest column of each branch. A column that has the node's residue belongs to all three branches, and any other to
just one. Between two of the node's residues those come in the order of the branches, so each history has one path.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.trees._branches import EDGE

BOTH, NEIGHBOUR, NODE = MATCH, INSERT, DELETE

# The first is also the start. The last, a residue of the node alone, is in neither x nor y.
_STATES = np.array(list(itertools.product((BOTH, NEIGHBOUR, NODE), repeat=3)))
SILENT = len(_STATES) - 1


def _column(state: np.ndarray) -> np.ndarray:
    """What the latest column holds on each branch, or -1 if it is no part of it."""
    alone = np.flatnonzero(state == NEIGHBOUR)
    return np.where(np.arange(3) == alone[-1], NEIGHBOUR, -1) if len(alone) else state


COLUMNS = np.array(list(map(_column, _STATES)), np.int32)
_HAS_RESIDUE = (COLUMNS == BOTH) | (COLUMNS == NEIGHBOUR)
MOVES = tuple(
    np.where(_HAS_RESIDUE[:SILENT, :2].any(1), np.where(_HAS_RESIDUE[:SILENT, 2], MATCH, DELETE), INSERT).tolist()
)
# A column leaves the state of the branches that it is no part of.
_FOLLOWS = ((COLUMNS[None] >= 0) | (_STATES[:, None] == _STATES[None])).all(2)
LINKS = (_FOLLOWS | (_FOLLOWS[:, SILENT:] & _FOLLOWS[SILENT:]))[:SILENT, :SILENT]


class ThreeWay(NamedTuple):
    """From each state to each state, and last to the end.

    Attributes:
        direct: with no silent column in between.
        summed: with any number of them. A lattice has no silent states.
        again: the weight of one more silent column.
    """

    direct: Float[Array, "26 27"]
    summed: Float[Array, "26 27"]
    again: Float[Array, ""]

    @classmethod
    def of(cls, steps: Float[Array, "3 4 4"]) -> "ThreeWay":
        """From each branch's steps, as the node sees them."""
        columns = np.vstack([COLUMNS, np.full(3, EDGE)])
        factors = steps[np.arange(3), _STATES[:, None], columns[None]]
        weights = jnp.where(columns[None] >= 0, factors, 1).prod(2)
        weights = jnp.where(np.pad(_FOLLOWS, [(0, 0), (0, 1)], constant_values=True), weights, 0)
        again = weights[SILENT, SILENT]
        onward = weights[:, np.r_[:SILENT, -1]]
        summed = onward[:SILENT] + weights[:SILENT, SILENT, None] * onward[SILENT:] / (1 - again)
        return cls(onward[:SILENT], summed, again)

    def silent_columns(self, states: Int[Array, " size"], uniforms: Float[Array, " size"]) -> Int[Array, " size"]:
        """How many come before each state of a path. The first -1 of its padding stands for the end."""
        before = jnp.pad(states[:-1], (1, 0))
        some = 1 - self.direct[before, states] / self.summed[before, states]
        has_some = (before >= 0) & (uniforms < some)
        # Given that, uniforms / some is uniform too.
        further = jnp.log(jnp.maximum(uniforms / some, 1e-30)) / jnp.log(self.again)
        return jnp.where(has_some, 1 + jnp.minimum(further, len(states)).astype(jnp.int32), 0)
