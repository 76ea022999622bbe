"""The likelihood of each column of an alignment on a tree."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._tracing import nan_unless
from jaxalign.data._alignment import Alignment, symbols_in
from jaxalign.data._conversion import TreeLike, as_alignment, is_alignment, own_tree
from jaxalign.data._tree import labelled
from jaxalign.dp._semirings import safe_log
from jaxalign.dp.pruning._pruning_step import carried_up
from jaxalign.models._on_trees import TreeModel, checked_parts
from jaxalign.models._precision import for_jit
from jaxalign.trees._arrays import TreeArrays, distinct_columns
from jaxalign.trees._branches import ROOT_LENGTH, TreeWeights, tree_weights
from jaxalign.trees._likelihood import Data, Patterns, as_patterns, tips_among


def pruned(
    patterns: Patterns, parents: Int[Array, " nodes"], weights: TreeWeights
) -> tuple[Float[Array, "nodes patterns rates letters"], Float[Array, " patterns"]]:
    """Felsenstein's pruning, plainly in JAX: each node's scaled partials, and each pattern's log-likelihood.

    The kernel's pruning gives only the sum over the sites.
    """
    symbols, root = jnp.asarray(patterns.symbols), weights.root
    table = jnp.pad(jnp.asarray(patterns.table, root.dtype), [(0, 1), (0, 0)], constant_values=1)  # A gap is last.
    tips, is_tree = tips_among(parents, len(symbols))
    partials = jnp.ones((len(parents), symbols.shape[1], *root.shape), root.dtype)

    def ascend(partials: Array, branch: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        node, parent, matrix = branch
        product = partials[parent] * carried_up(matrix, partials[node])
        scales = lax.stop_gradient(product.max((1, 2)))
        scales = jnp.where(scales > 0, scales, 1)
        return partials.at[parent].set(product / scales[:, None, None]), jnp.log(scales)

    branches = jnp.arange(len(parents) - 1), parents[:-1], weights.matrices[:-1]
    partials, log_scales = lax.scan(ascend, partials.at[tips].set(table[symbols][:, :, None]), branches)
    logs = safe_log((partials[-1] * root[None]).sum((1, 2))) + log_scales.sum(0)
    is_valid = is_tree & patterns.is_valid & ((symbols >= -1) & (symbols < len(table) - 1)).all()
    return partials, logs * nan_unless(is_valid, logs.dtype)


@jax.jit
def _of_patterns(model: TreeModel, patterns: Patterns, tree: TreeArrays) -> Float[Array, " patterns"]:
    return pruned(patterns, jnp.asarray(tree.parents, jnp.int32), tree_weights(model, tree.lengths, ROOT_LENGTH))[1]


def site_log_likelihoods(model: TreeModel, alignment: Data, tree: TreeLike | TreeArrays) -> Float[Array, " columns"]:
    """The log probability of each column's letters, with gaps as missing data. Pure, and differentiable.

    Args:
        model: a substitution model. Of a `Model`, only the substitutions count.
        alignment, tree: as for `log_likelihood`.

    Returns:
        (columns,), whose sum is `log_likelihood` under the substitution model. For `AlignmentArrays` there is a
        number for each of their `patterns`, which counts as often as their `counts` say.

    Raises:
        InputError: as for `log_likelihood`.

    Example:
        >>> tree = ja.Tree([3, 3, 4, 4, -1], [0.1, 0.1, 0.2, 0.05, 0], ["a", "b", "c", "", ""])
        >>> alignment = ja.Alignment(["ACGT", "ACGA", "AC-A"], ["a", "b", "c"])
        >>> print(*(f"{own:.2f}" for own in ja.phylo.site_log_likelihoods(ja.JC69(), alignment, tree)))
        -1.82 -1.82 -1.58 -5.10
    """
    substitution = checked_parts(model).substitution
    patterns, arrays = as_patterns(alignment, tree, substitution.alphabet, is_history=False)
    logs = _of_patterns(for_jit(substitution), patterns, arrays)
    if not is_alignment(alignment):
        return logs
    whole, own = as_alignment(alignment), labelled(own_tree(tree))  # type: ignore[arg-type]
    inner = {own.names[node] for node in np.unique(own.parents[:-1])} if len(whole.rows) > len(own.tips) else set()
    tips = Alignment([row for name, row in zip(whole.names, whole.rows) if name not in inner])
    return logs[distinct_columns(symbols_in(tips, substitution.alphabet))[1]]
