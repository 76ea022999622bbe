"""The likelihood of a multiple alignment under the Poisson indel process (Bouchard-Côté and Jordan 2013).

A residue that is born above node v and reaches it is one of a Poisson number with mean w(v) * ins_rate / del_rate,
where w(v) = 1 - exp(-del_rate * length), and 1 at the root. With f(v, c) the probability of column c below v, and the
first sum over the nodes that have all of c's residues below them,

    log p = sum_c log(mean_length * sum_v w(v) f(v, c)) - log(columns!) - mean_length * sum_v w(v) (1 - f(v, empty)).
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from jaxalign.dp.pruning._pruning import Pruning, prune
from jaxalign.dp.pruning._pruning_step import Matrices, Partials, Root, Scaled, carried_up, numpy_for, site_totals
from jaxalign.models.indel._indel import PoissonRates

Scalar = Float[Any, ""]


class Subtree(NamedTuple):
    """All that lies below a node or the top of its branch, in JAX's arrays or NumPy's. The last column is empty."""

    partials: Scaled  # f(v, c), for each state
    born_below: Scaled  # the sum of w * f over the nodes below that can have given rise to the column
    is_empty: Bool[Any, " columns"]
    births: Float[Any, " columns"]  # the sum of w over the nodes below, which is the same for every column

    @classmethod
    def of(cls, seen: Partials, is_empty: Bool[Any, "*nodes columns"]) -> "Subtree":
        """A node without its children. A gap at a tip is no letter at all, so what is `seen` there is 0."""
        zeros = numpy_for(seen).zeros(is_empty.shape, seen.dtype)
        nothing = Scaled(zeros[..., None, None], zeros).zero_unless(zeros != 0)
        return cls(Scaled(seen, zeros), nothing, is_empty, zeros)

    def born_here_or_below(self, root: Root, w: Scalar = 1) -> Scaled:
        return self.born_below.plus(Scaled(w * site_totals(root, self.partials.mantissas), self.partials.logs))

    def above(self, root: Root, matrices: Matrices, deletions: Scalar) -> "Subtree":
        """At the top of a branch. `deletions` is its length times the rate of deletion."""
        lost = -numpy_for(deletions).expm1(-deletions)
        survived = Scaled(carried_up(matrices, self.partials.mantissas), self.partials.logs - deletions)
        deleted = Scaled(lost, numpy_for(lost).zeros_like(lost)).zero_unless(self.is_empty)
        return Subtree(survived.plus(deleted), self.born_here_or_below(root, lost), self.is_empty, self.births + lost)

    def joined(self, other: "Subtree") -> "Subtree":
        """A column can have been born on one side only if it has no residue on the other."""
        born = self.born_below.zero_unless(other.is_empty).plus(other.born_below.zero_unless(self.is_empty))
        is_empty = self.is_empty & other.is_empty
        return Subtree(self.partials.times(other.partials), born, is_empty, self.births + other.births)

    def log_likelihood(self, root: Root, mean_length: Scalar, counts: Float[Any, " columns"] | int = 1) -> Scalar:
        """If this is the whole tree. Columns of gaps alone do not count."""
        xp, born = numpy_for(self.is_empty), self.born_here_or_below(root)
        counts = xp.where(self.is_empty, 0, counts)
        total = (counts * xp.where(counts == 0, 0, born.log_largest() + xp.log(mean_length))).sum()
        log_gamma = gammaln if xp is jnp else math.lgamma
        vanished = born.mantissas[-1, 0, 0] * xp.exp(born.logs[-1])
        return total - log_gamma(counts.sum() + 1) - mean_length * (1 + self.births[-1] - vanished)


def pip_log_likelihood(rates: PoissonRates, lengths: Float[Array, " nodes"], letters: Pruning) -> Float[Array, ""]:
    """`letters` is the problem without indels."""
    ins_rate, del_rate = map(jnp.asarray, rates)
    problem = letters._replace(symbols=jnp.pad(letters.symbols, [(0, 0), (0, 1)], constant_values=-1))
    is_gap = jnp.zeros((len(lengths), problem.symbols.shape[1]), bool).at[problem.tips].set(problem.symbols < 0)
    is_empty = jnp.ones_like(is_gap).at[problem.tips].set(problem.symbols < 0)
    seen = jnp.where(is_gap[:, :, None, None], 0, problem.observed())

    def above(node: Array, subtree: Subtree) -> Subtree:
        return subtree.above(problem.root, problem.matrices[node], del_rate * lengths[node])

    whole = prune(problem.parents, Subtree.of(seen, is_empty), above, Subtree.joined)
    return whole.log_likelihood(problem.root, ins_rate / del_rate, jnp.pad(letters.weights, (0, 1)))
