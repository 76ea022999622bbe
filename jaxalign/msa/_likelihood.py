"""The likelihood of a multiple alignment under the Poisson indel process (Bouchard-Côté and Jordan 2013).

A residue that is born above node v and reaches it is one of a Poisson number with mean
w(v) = ins_rate * (1 - exp(-del_rate * length)) / del_rate, which at the root is ins_rate / del_rate. With f(v, c) the
probability of column c below v, and the first sum over the nodes that have all of c's residues below them,

    log p = sum_c log(sum_v w(v) f(v, c)) - log(columns!) - sum_v w(v) (1 - f(v, empty)).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float, Int

from jaxalign._errors import InputError
from jaxalign.data._alignment import Alignment, symbols_in
from jaxalign.data._foreign import as_alignment, is_foreign_alignment, own_tree
from jaxalign.data._sequences import bucket
from jaxalign.data._tips import tips_of
from jaxalign.data._tree import Tree, as_tree
from jaxalign.models._model import Model
from jaxalign.models._parameters import promoted
from jaxalign.models._processes import PIP

# The logarithm of zero. Minus infinity would make derivatives NaN.
_NEVER = -1e30


def check_pip(model: Any) -> None:
    if not isinstance(model, Model) or not isinstance(model.indel, PIP):
        raise InputError("only PIP gives a likelihood to a multiple alignment; choose that model")


def _log(value: Array) -> Array:
    return jnp.where(value > 0, jnp.log(jnp.where(value > 0, value, 1)), _NEVER)


def _log_add(a: Array, b: Array) -> Array:
    top = lax.stop_gradient(jnp.maximum(a, b))
    return top + jnp.log(jnp.exp(a - top) + jnp.exp(b - top))


@jax.jit
def pruned(
    model: Model,
    lengths: Float[Array, " nodes"],
    parents: Int[Array, " nodes"],
    tips: Int[Array, " tips"],
    symbols: Int[Array, "tips columns"],
) -> Float[Array, ""]:
    """Each node keeps partial likelihoods whose largest is 1, their logarithmic scale, and its number of residues."""
    model, lengths = promoted(model, lengths)
    indel: Any = model.indel
    lengths, dtype = lengths.at[-1].set(0), lengths.dtype
    symbols = jnp.pad(symbols, [(0, 0), (0, 1)], constant_values=-1)  # the empty column
    present, nodes = symbols >= 0, len(parents)
    freqs, matrices = model.substitution._frequencies(dtype), jax.vmap(model.substitution._by_category)(lengths)
    lost = -jnp.expm1(-indel.del_rate * lengths).at[-1].set(-1)
    members = jnp.asarray(np.vstack([model.alphabet._membership, np.ones(len(freqs))]), dtype)
    residues, blank = present.sum(0, jnp.int32), jnp.zeros((nodes, symbols.shape[1]), jnp.int32)

    def ascend(state: Any, node: Any) -> Any:
        (partials, scales, counts, by_column), (k, parent, own, matrix, length, lost) = state, node
        partial = partials[k] * members[own][None]
        largest = lax.stop_gradient(partial.max((0, 2)))
        partial, scale = partial / jnp.where(largest > 0, largest, 1)[None, :, None], scales[k] + _log(largest)
        here = scale + _log((partial * freqs[None, None]).sum(2).mean(0))
        by_column = jnp.where(counts[k] == residues, _log_add(by_column, here + _log(lost)), by_column)

        empty, survived = counts[k] == 0, scale - indel.del_rate * length
        message = jnp.einsum("kab,kcb->kca", matrix, partial, precision=lax.Precision.HIGHEST)
        partials = lax.dynamic_update_index_in_dim(partials, partials[parent] * message, parent, 0)
        scales = scales.at[parent].add(jnp.where(empty, _log_add(survived, _log(lost)), survived))
        return (partials, scales, counts.at[parent].add(counts[k]), by_column), here[-1]

    state = (
        jnp.ones((nodes, matrices.shape[1], symbols.shape[1], len(freqs)), dtype),
        blank.astype(dtype).at[tips].set(jnp.where(present, 0, _NEVER).astype(dtype)),
        blank.at[tips].set(present.astype(jnp.int32)),
        jnp.full(symbols.shape[1], _NEVER, dtype),
    )
    own = (blank - 1).at[tips].set(symbols.astype(jnp.int32))
    (*_, by_column), vanishes = lax.scan(ascend, state, (jnp.arange(nodes), parents, own, matrices, lengths, lost))
    columns, mean_length = (residues > 0).sum().astype(dtype), indel.ins_rate / indel.del_rate
    total = jnp.where(residues > 0, by_column + jnp.log(mean_length), 0).sum() - gammaln(columns + 1)
    return jnp.where(total < _NEVER / 2, -jnp.inf, total + mean_length * (lost * jnp.expm1(vanishes)).sum())


def arrays_of(model: Model, alignment: Any, tree: Tree) -> tuple[Any, Any, Any]:
    """The parents, the tips in the order of the rows, and the symbols."""
    if not isinstance(alignment, Alignment):
        if np.ndim(alignment) != 2 or len(alignment) != len(tree.tips):
            raise InputError(f"expected an Alignment, or an array with a row for each of the {len(tree.tips)} tips")
        return tree.parents, tree.tips, alignment
    tips, symbols = tips_of(tree, alignment.names), symbols_in(alignment, model.alphabet)
    if len(tips) < len(tree.tips):
        raise InputError("the tree has tips that the alignment lacks; prune them with msa.match_tree")
    padding = [(0, 0), (0, bucket(alignment.num_columns) - alignment.num_columns)]
    return tree.parents, tips, np.pad(symbols, padding, constant_values=-1)


def log_likelihood(model: Model, alignment: Alignment | Int[ArrayLike, "tips columns"], tree: Tree) -> Float[Array, ""]:
    """log P(alignment) under `PIP`, in linear time. Pure, and differentiable in the model and the tree.

    The rows of an `Alignment` are matched with the tips by name. An array, which may be traced, has a row for each of
    `tree.tips`, of indices into the alphabet's letters and -1 for a gap. Columns of gaps alone do not count.
    """
    check_pip(model)
    tree, alignment = as_tree(own_tree(tree)), as_alignment(alignment) if is_foreign_alignment(alignment) else alignment
    return pruned(model, tree.lengths, *arrays_of(model, alignment, tree))
