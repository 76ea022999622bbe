"""What can be asked of any lattice. Each kind of lattice has its own recursions, and `recursions` finds them."""

from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxalign.dp._emissions import Scores
from jaxalign.dp._lattice import Lattice, Path
from jaxalign.dp._multiplied import Multiplied
from jaxalign.dp._posteriors import Posteriors
from jaxalign.dp._semirings import Semiring, checked
from jaxalign.dp._with_states import WithStates
from jaxalign.dp.dense._chops import ChopLattice
from jaxalign.dp.dense._counted import Counted, CountedLattice
from jaxalign.dp.dense._dense import Dense, OfChops
from jaxalign.dp.logs._in_logs import InLogs

AnyLattice = Lattice | ChopLattice | CountedLattice
L = TypeVar("L", Lattice, ChopLattice)
Cells = Float[Array, "n+1 m+1 states"]


def recursions(lattice: AnyLattice) -> WithStates | Dense:
    match lattice:
        case Lattice() if any(isinstance(emission, Scores) for emission in lattice.emissions):
            return InLogs(lattice)
        case Lattice():
            return Multiplied(lattice)
        case ChopLattice():
            return OfChops(lattice)
        case CountedLattice():
            return Counted(lattice)
    raise TypeError(f"expected a lattice, not a {type(lattice).__name__}; dp.affine makes one of a matrix of scores")


@jax.jit
def log_partition(lattice: AnyLattice) -> Float[Array, ""]:
    """The log of the summed weight of all paths: the Forward algorithm, in memory linear in the lengths.

    Differentiable in every weight, in any mix of forward and reverse mode. An invalid weight gives NaN, and so does a
    symbol that is not in its table.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.

    Returns:
        A scalar.
    """
    return recursions(lattice).log_partition()


@jax.jit
def expected_counts(lattice: L) -> L:
    """The lattice with each weight replaced by the number of times that a posterior path is expected to use it.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.

    Returns:
        A lattice of the same structure.
    """
    weights, rest = eqx.partition(lattice, eqx.is_inexact_array)
    partials = jax.grad(lambda weights: log_partition(eqx.combine(weights, rest)))(weights)

    def counted(weight: Array | Scores, partial: Array | Scores) -> Array | Scores:
        """The derivative by a logarithm is the count itself."""
        return partial if isinstance(weight, Scores) else jnp.multiply(weight, partial)  # type: ignore[arg-type]

    return eqx.combine(jax.tree.map(counted, weights, partials, is_leaf=lambda node: isinstance(node, Scores)), rest)


@jax.jit
def viterbi(lattice: AnyLattice) -> tuple[Path, Float[Array, ""]]:
    """The heaviest path and its log weight, which is differentiable. Ties go to the earlier state.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.

    Returns:
        A `Path`, and a scalar.
    """
    return recursions(lattice).best_path()


@jax.jit(static_argnames="count")
def sample_paths(key: PRNGKeyArray, lattice: AnyLattice, count: int) -> Path:
    """`count` independent paths, each drawn in proportion to its weight, along a leading axis.

    Args:
        key: from `jax.random.key`.
        lattice: the weights of one pair, whose padded lengths are n and m.
        count: how many to draw.

    Returns:
        A `Path` of arrays (count, n + m).
    """
    return recursions(lattice).sample_paths(key, count)


@jax.jit
def path_log_weight(lattice: AnyLattice, moves: Int[ArrayLike, " columns"]) -> Float[Array, ""]:
    """The log weight of one alignment, summed over the states that make its moves. Pad `moves` with -1.

    Moves that do not end in the last cell give minus infinity. The lattice's band is ignored. An invalid weight gives
    NaN. To keep the time linear, a negative product of `Vectors` is noticed only in the alignment's own cells.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.
        moves: (columns,), a `Move` for each column, padded with -1.

    Returns:
        A scalar.
    """
    return recursions(lattice).log_weight(moves)


@jax.jit(static_argnames="compact")
def posteriors(lattice: AnyLattice, *, compact: bool = False) -> Posteriors:
    """Run Forward and Backward. The result holds a number for each cell of the band, and is differentiable.

    With `compact`, the probabilities of matches are kept to three digits, in a quarter or half of the memory.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.
        compact: whether to save memory.

    Returns:
        `Posteriors`.
    """
    found = recursions(lattice).posteriors()
    return eqx.tree_at(lambda own: own._cells, found, found._cells.astype(jnp.float16)) if compact else found


@jax.jit
def match_posteriors(lattice: AnyLattice) -> Float[Array, "n m"]:
    """The probability that x[i] is matched with y[j]; zero in the padding.

    Differentiable. The derivative takes a few times as long as the value, and memory for each link in each cell. In a
    band it is taken of the scan, which on a CPU is much slower.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.

    Returns:
        (n, m).
    """
    return recursions(lattice).match_posteriors()


@jax.jit(static_argnames="semiring")
def forward(lattice: Lattice | ChopLattice, *, semiring: Semiring = "log") -> Cells:
    """Entry (i, j, s) is the log weight of the paths that align x[:i] with y[:j] and whose last state is s.

    The weights are summed, or with `semiring="max"` the best is taken. The origin holds minus infinity: no column
    ends there. A `ChopLattice` has one state, the match.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.
        semiring: "log" sums the weights, and "max" takes the best.

    Returns:
        (n + 1, m + 1, states).
    """
    return recursions(lattice).table(checked(semiring), reverse=False)


@jax.jit(static_argnames="semiring")
def backward(lattice: Lattice | ChopLattice, *, semiring: Semiring = "log") -> Cells:
    """Entry (i, j, s) is the log weight of the ways to finish a path that has reached cell (i, j) in state s.

    Args:
        lattice: the weights of one pair, whose padded lengths are n and m.
        semiring: "log" sums the weights, and "max" takes the best.

    Returns:
        (n + 1, m + 1, states).
    """
    return recursions(lattice).table(checked(semiring), reverse=True)
