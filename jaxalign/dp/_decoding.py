"""One alignment of a lattice with its confidences, for the verbs that run on the host."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from jaxalign.dp import _tasks
from jaxalign.dp._lattice import Lattice, Move, cells_of
from jaxalign.dp._posteriors import most_accurate_path
from jaxalign.dp._verbs import AnyLattice, posteriors, viterbi

Decode = Literal["mea", "viterbi"]


class Decoded(NamedTuple):
    """The fields of `Posteriors`, an alignment, and for each residue of x the posterior of its match there."""

    log_partition: Shaped[Array | np.ndarray, ""]
    x_states: Shaped[Array | np.ndarray, "n states"]
    y_states: Shaped[Array | np.ndarray, "m states"]
    moves: Shaped[Array | np.ndarray, " n+m"]
    matched: Shaped[Array | np.ndarray, " n"]

    def confidence(self, moves_of_states: tuple[int, ...]) -> Float[np.ndarray, " columns"]:
        """Of each real column. On the host."""
        moves = self.real_moves()
        gaps = np.array(moves_of_states or tuple(Move))
        confidence = np.empty(len(moves), self.matched.dtype)
        of_x, of_y = moves[moves != Move.INSERT], moves[moves != Move.DELETE]
        confidence[moves == Move.MATCH] = self.matched[: len(of_x)][of_x == Move.MATCH]
        for gap, states, own in ((Move.DELETE, self.x_states, of_x), (Move.INSERT, self.y_states, of_y)):
            confidence[moves == gap] = states[: len(own)][own == gap][:, gaps == gap].sum(1)
        return confidence.clip(0, 1)

    def real_moves(self) -> Int[np.ndarray, " columns"]:
        return np.asarray(self.moves[self.moves >= 0])


def decode(lattice: AnyLattice, method: Decode, gap_weight: Float[Array, ""]) -> Decoded:
    if method == "mea" and isinstance(lattice, Lattice):
        return Decoded(*_tasks.decode(lattice, gap_weight))
    found = posteriors(lattice)
    moves = most_accurate_path(found, gap_weight) if method == "mea" else viterbi(lattice)[0].moves
    i, j = cells_of(moves)
    by_column = jnp.where(moves == Move.MATCH, found.matched(i - 1, j - 1), 0)
    matched = jnp.zeros(len(found.x_states) + 1, by_column.dtype).at[i].add(by_column)[1:]
    return Decoded(found.log_partition, found.x_states, found.y_states, moves, matched)
