"""The likelihood of a multiple alignment under the Poisson indel process (Bouchard-Côté and Jordan 2013).

A residue that is born above node v and reaches it is one of a Poisson number with mean
w(v) = ins_rate * (1 - exp(-del_rate * length)) / del_rate, which at the root is ins_rate / del_rate. With f(v, c) the
probability of column c below v, and the first sum over the nodes that have all of c's residues below them,

    log p = sum_c log(sum_v w(v) f(v, c)) - log(columns!) - sum_v w(v) (1 - f(v, empty)).
"""

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int

from jaxalign._runtime._mapping import varying_like
from jaxalign.dp._pruning import Pruning, Scaled, changed, prune
from jaxalign.dp._semirings import safe_log
from jaxalign.models.indel._indel import PoissonRates

_LARGEST_LOG = 80.0  # of a factor that float32 can hold


def _residues_below(problem: Pruning) -> Int[Array, "nodes columns"]:
    def ascend(counts: Array, node: Array) -> tuple[Array, None]:
        return counts.at[problem.parents[node]].add(counts[node]), None

    nodes = len(problem.parents)
    own = jnp.zeros((nodes, len(problem.weights)), jnp.int32)
    own = own.at[problem.tips].set((problem.symbols >= 0).astype(jnp.int32))
    return lax.scan(ascend, varying_like(own, (own, problem.parents)), jnp.arange(nodes - 1))[0]


def pip_log_likelihood(rates: PoissonRates, lengths: Float[Array, " nodes"], letters: Pruning) -> Float[Array, ""]:
    """`letters` is the problem without indels. Its columns of gaps alone do not count."""
    ins_rate, del_rate = map(jnp.asarray, rates)
    # A gap is no letter at all. One more column, the empty one, comes last.
    problem = letters._replace(
        symbols=jnp.pad(letters.symbols, [(0, 0), (0, 1)], constant_values=-1), weights=jnp.pad(letters.weights, (0, 1))
    )
    below = _residues_below(problem)
    is_gap = jnp.zeros(below.shape, bool).at[problem.tips].set(problem.symbols < 0)
    lost = -jnp.expm1(-del_rate * lengths).at[-1].set(-1)

    def above(node: Int[Array, ""], partials: Scaled) -> Scaled:
        survived = Scaled(changed(problem.matrices[node], partials.mantissas), partials.logs - del_rate * lengths[node])
        is_empty = below[node] == 0
        deleted = Scaled(jnp.where(is_empty, lost[node], 0)[:, None, None], jnp.where(is_empty, 0, survived.logs))
        return survived.plus(deleted)

    partials = prune(problem.parents, jnp.where(is_gap[:, :, None, None], 0, problem.observed()), above)
    here = (partials.mantissas * problem.root[None, None]).sum((2, 3))
    born = jnp.where(below == below[-1:], here * lost[:, None], 0)
    logs = lax.stop_gradient((partials.logs + jnp.log(born)).max(0))
    logs = jnp.where(logs == -jnp.inf, 0, logs)
    by_column = (born * jnp.exp(jnp.minimum(partials.logs - logs[None], _LARGEST_LOG))).sum(0)

    mean_length = ins_rate / del_rate
    counts = jnp.where(below[-1] > 0, problem.weights, 0)
    total = (counts * jnp.where(counts == 0, 0, safe_log(by_column) + logs + jnp.log(mean_length))).sum()
    vanishes = here[:, -1] * jnp.exp(partials.logs[:, -1])
    return total - gammaln(counts.sum() + 1) + mean_length * (lost * (vanishes - 1)).sum()
