"""Substitutions along a tree."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxalign.data._conversion import TreeLike, own_tree
from jaxalign.data._tree import as_tree
from jaxalign.models._parameters import check_parameters
from jaxalign.models._precision import for_jit, promoted
from jaxalign.models.substitution._site_kind import SiteKind
from jaxalign.models.substitution._substitution import SubstitutionModel

_NO_LETTER = 255


def evolved(
    key: PRNGKeyArray, kind: SiteKind, parents: Int[Array, " nodes"], lengths: Float[Array, " nodes"], columns: int
) -> Int[Array, "nodes columns"]:
    keys = jax.random.split(key, len(parents) + 1)

    def drawn(key: PRNGKeyArray, probabilities: Array) -> Array:
        u = jax.random.uniform(key, (columns, 1), probabilities.dtype)
        return (probabilities.cumsum(1)[:, :-1] < u).sum(1).astype(jnp.uint8)

    def descend(states: Array, node: Array) -> tuple[Array, None]:
        matrices = kind.matrices(lengths[node][None])[0]
        rows = matrices[processes, states[parents[node]].astype(processes.dtype)]
        return states.at[node].set(drawn(keys[node], rows)), None

    processes = drawn(keys[-1], kind.shares.reshape(1, -1)).astype(jnp.int32)
    root = drawn(keys[-2], kind.by_process().freqs[processes])
    nodes = jnp.arange(len(parents) - 1)
    return lax.scan(descend, jnp.broadcast_to(root, (len(parents), columns)), nodes, reverse=True)[0]


@jax.jit(static_argnames="columns")
def _letters(key: PRNGKeyArray, substitution: SubstitutionModel, parents: Array, lengths: Array, columns: int) -> Array:
    substitution, lengths = promoted(substitution, lengths.at[-1].set(0))
    kind = substitution._site_kind(lengths.dtype)
    is_invalid = jnp.isnan(lengths[-1]) | jnp.isnan(kind.flow()).any()
    return jnp.where(is_invalid, _NO_LETTER, evolved(key, kind, parents, lengths, columns))


def letters(
    key: PRNGKeyArray, substitution: SubstitutionModel, tree: TreeLike | Float[ArrayLike, ""], num_columns: int
) -> Int[Array, "nodes columns"]:
    """Indices into `alphabet.letters` for every node, from the stationary distribution at the root. Pure.

    Masked by `Skeleton.present`, they are the whole alignment. `tree` is as for `skeleton`. If a traced parameter or
    length is invalid, every index is 255, which is no letter.

    Args:
        key: from `jax.random.key`.
        substitution: a substitution model.
        tree: a `Tree`, or one of Biopython's.
        num_columns: how many.

    Returns:
        (nodes, columns).
    """
    check_parameters(substitution)
    nodes = as_tree(own_tree(tree))
    return _letters(key, for_jit(substitution), nodes.parents, nodes.lengths, num_columns)
