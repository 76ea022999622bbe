"""The recursions that are the same for every `Lattice`, whether its weights are multiplied or kept in logarithms."""

import abc

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from jaxalign._runtime._tracing import nan_unless
from jaxalign.dp._band import Index
from jaxalign.dp._lattice import Lattice, Path, cells_of, linked_transitions
from jaxalign.dp._posteriors import Posteriors, as_matrix
from jaxalign.dp._semirings import Semiring, safe_log
from jaxalign.dp.scan._scan import Diagonals, Front, Sweep

Scalar = Float[Array, ""]
Moves = Int[Array, " columns"]


class WithStates(abc.ABC):
    """A method that has no docstring gives what the function of its name in `_verbs.py` does."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice

    @abc.abstractmethod
    def log_partition(self) -> Scalar: ...

    @abc.abstractmethod
    def posteriors(self) -> Posteriors: ...

    @abc.abstractmethod
    def best_states(self) -> tuple[Scalar, Int[Array, " n+m"]]:
        """The log weight of the heaviest path, without a derivative, and its states."""

    @abc.abstractmethod
    def drawn_states(self, uniforms: Float[Array, "count n+m+1"]) -> tuple[Scalar, Int[Array, "count n+m"]]:
        """The log partition, and the states of a path for each row of random numbers."""

    @abc.abstractmethod
    def log_emitted(self, moves: Moves) -> Float[Array, "columns states"]:
        """What each state emits in each column of an alignment. It means nothing for a state of another move."""

    @abc.abstractmethod
    def summed_over_states(self, moves: Moves, is_complete: Bool[Array, ""]) -> tuple[Scalar, Bool[Array, ""]]:
        """The log weight of an alignment, and whether the lattice's weights are valid."""

    @abc.abstractmethod
    def sweep(self, semiring: Semiring) -> Sweep: ...

    def match_posteriors(self) -> Float[Array, "n m"]:
        return as_matrix(self.posteriors())

    def path_of(self, states: Int[Array, "*count n+m"]) -> Path:
        return Path(jnp.array([*self.lattice.moves, -1], jnp.int32)[states], states)

    def best_path(self) -> tuple[Path, Scalar]:
        """Near these weights the best path stays the same, so the derivative is that of its own weight."""
        best, states = self.best_states()
        padded = self.path_of(jnp.append(states, jnp.int32(-1)))
        own = self.weight_of_states(padded.states, self.log_emitted(padded.moves))
        return self.path_of(states), best + jnp.where(jnp.isfinite(best), own - lax.stop_gradient(own), 0)

    def sample_paths(self, key: PRNGKeyArray, count: int) -> Path:
        uniforms = jax.random.uniform(key, (count, sum(self.lattice.shape) + 1), self.lattice.transitions.dtype)
        return self.path_of(self.drawn_states(uniforms)[1])

    def weight_of_states(self, states: Int[Array, " columns"], log_emitted: Float[Array, "columns states"]) -> Scalar:
        """The log weight of one path. Padding may stand anywhere."""
        lattice, is_real = self.lattice, states >= 0
        latest = lax.cummax(jnp.where(is_real, jnp.arange(len(states), dtype=jnp.int32), -1))
        before = jnp.pad(latest[:-1], (1, 0), constant_values=-1)
        entering = jnp.where(before < 0, lattice.start[states], linked_transitions(lattice)[states[before], states])
        ending = jnp.where(latest[-1] < 0, lattice.empty, lattice.end[states[latest[-1]]])
        emitted = jnp.take_along_axis(log_emitted, states[:, None], 1)[:, 0]
        return jnp.where(is_real, safe_log(entering) + emitted, 0).sum() + safe_log(ending)

    def log_weight(self, moves: Int[ArrayLike, " columns"]) -> Scalar:
        moves = jnp.append(jnp.asarray(moves, jnp.int32), jnp.int32(-1))
        i, j = cells_of(moves)
        is_complete = (i[-1] == self.lattice.lengths[0]) & (j[-1] == self.lattice.lengths[1])
        log_weight, is_valid = self.summed_over_states(moves, is_complete)
        return jnp.where(is_complete, log_weight, -jnp.inf) * nan_unless(is_valid, log_weight.dtype)

    def table(self, semiring: Semiring, *, reverse: bool) -> Float[Array, "n+1 m+1 states"]:
        """That of `forward`, or in reverse that of `backward`."""
        sweep = self.sweep(semiring)

        def run_block(front: Front, index: Index) -> tuple[Front, tuple[Diagonals, Array]]:
            block = sweep.block(index)
            if reverse:
                front, reached, values = sweep.backward_block(front, block)
            else:
                front, reached = sweep.forward_block(front, block)
                values = reached.weights + block.emitted
            return front, (values + reached.offsets.astype(values.dtype)[:, None, None], block.has_valid_weights())

        blocks, are_valid = lax.scan(run_block, sweep.empty_front(), sweep.blocks, reverse=reverse)[1]
        i, j = jnp.indices([size + 1 for size in sweep.grid.shape], jnp.int32)
        values = blocks.reshape(-1, *blocks.shape[2:])[i + j, i - sweep.tops[i + j + 2]]
        values = jnp.where(sweep.grid.contains(i, j)[..., None], values, -jnp.inf)
        return values * nan_unless(sweep.is_valid & are_valid.all(), values.dtype)
