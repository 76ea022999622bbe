"""Substitutions along a tree."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from jaxalign.data._foreign import own_tree
from jaxalign.data._tree import Tree, as_tree
from jaxalign.models._parameters import promoted
from jaxalign.models._substitution import SubstitutionModel


@jax.jit(static_argnames="columns")
def evolved(key: PRNGKeyArray, substitution: SubstitutionModel, parents: Any, lengths: Any, columns: int) -> Array:
    substitution, lengths = promoted(substitution, lengths)
    keys, nodes = jax.random.split(key, len(parents) + 1), jnp.arange(len(parents) - 1)

    def drawn(key: PRNGKeyArray, probabilities: Array) -> Array:
        u = jax.random.uniform(key, (columns, 1), probabilities.dtype)
        return (probabilities.cumsum(1)[:, :-1] < u).sum(1).astype(jnp.uint8)

    kinds = jax.random.randint(keys[-1], (columns,), 0, len(jax.eval_shape(substitution._by_category, lengths[0])))

    def descend(states: Array, node: Array) -> tuple[Array, None]:
        rows = substitution._by_category(lengths[node])[kinds, states[parents[node]].astype(kinds.dtype)]
        return states.at[node].set(drawn(keys[node], rows)), None

    root = drawn(keys[-2], substitution._frequencies(lengths.dtype)[None])
    return lax.scan(descend, jnp.broadcast_to(root, (len(parents), columns)), nodes, reverse=True)[0]


def letters(
    key: PRNGKeyArray, substitution: SubstitutionModel, tree: Tree | ArrayLike, num_columns: int
) -> Int[Array, "nodes columns"]:
    """Indices into `alphabet.letters` for every node, from the stationary distribution at the root. Pure.

    Masked by `Skeleton.present`, they are the whole alignment. `tree` is as for `skeleton`.
    """
    tree = as_tree(own_tree(tree))
    return evolved(key, substitution, tree.parents, tree.lengths, num_columns)
