"""A search for the tree on which an alignment is likeliest.

As in PhyML (Guindon and Gascuel 2003), each round weighs every nearest-neighbour interchange, makes the best ones that
do not touch each other, and fits the lengths again.
"""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._messages import progress
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import Alignment
from jaxalign.data._rooting import rooted_on
from jaxalign.data._tips import matched
from jaxalign.data._tree import Tree, hang, midpoint_rooted
from jaxalign.dp._semirings import safe_log
from jaxalign.dp.pruning._pruning_step import carried_up
from jaxalign.estimation.trees._on_tree import fit_alignment
from jaxalign.models._on_trees import TreeModel
from jaxalign.models._parameters import named_parameters
from jaxalign.models._precision import on_host
from jaxalign.trees._arrays import TreeArrays
from jaxalign.trees._branches import ROOT_LENGTH, tree_weights
from jaxalign.trees._likelihood import Patterns, as_patterns
from jaxalign.trees._site_likelihoods import pruned

_LENGTHS = np.geomspace(2e-4, 1, 12)  # that are tried for the branch in the middle of an interchange
_LEAST_GAIN = 0.05  # nats
_PATTERNS_AT_ONCE = 128


@Program
def _gains(
    _: None, model: TreeModel, patterns: Patterns, tree: TreeArrays, children: Int[Array, "nodes 2"]
) -> Float[Array, "inner 2 lengths"]:
    """In log-likelihood, if either child of an inner node changed places with that node's sibling.

    Each is for every one of `_LENGTHS` above the node, and the other lengths as they are.
    """
    parents, lengths = jnp.asarray(tree.parents), jnp.asarray(tree.lengths)
    weights = tree_weights(model, lengths, ROOT_LENGTH)
    tried = tree_weights(model, jnp.append(_LENGTHS, 0).astype(lengths.dtype), ROOT_LENGTH).matrices[:-1]
    below = pruned(patterns, parents, weights)[0]

    def from_below(node: Array) -> Array:
        return carried_up(weights.matrices[node], below[node])

    def descend(above: Array, node: Array) -> tuple[Array, Array]:
        """`above` holds the probability of all that is not below a node, with each letter at that node."""
        parent = parents[node]
        left, right, sibling = map(from_below, [*children[node], children[parent].sum() - node])

        def logs(matrix: Array, beside: Array, under: Array) -> Array:
            return safe_log((above[parent] * beside * carried_up(matrix, under)).sum((1, 2)))

        def gains_with(matrix: Array) -> Array:
            changed = logs(matrix, left, sibling * right), logs(matrix, right, sibling * left)
            return jnp.stack([((own - now) * patterns.counts).sum() for own in changed])

        now = logs(weights.matrices[node], sibling, left * right)
        gains = lax.map(gains_with, tried).T
        own = carried_up(weights.matrices[node].swapaxes(1, 2), above[parent] * sibling)
        return above.at[node].set(own / own.max((1, 2), keepdims=True)), gains

    inner = jnp.arange(len(parents) // 2 + 1, len(parents) - 1)
    with jax.numpy_dtype_promotion("standard"):
        return lax.scan(descend, jnp.broadcast_to(weights.root, below.shape), inner, reverse=True)[1]


def _children(parents: Int[np.ndarray, " nodes"]) -> Int[np.ndarray, "nodes 2"]:
    return np.concatenate([np.zeros((len(parents) // 2 + 1, 2), int), np.argsort(parents[:-1]).reshape(-1, 2)])


def interchange_gains(
    model: TreeModel, alignment: Alignment, tree: Tree
) -> tuple[Tree, Float[np.ndarray, "inner 2 lengths"]]:
    """The tree rooted on its first tip, so that each inner branch has an inner node above it; and its `_gains`."""
    tree = matched(rooted_on(tree, alignment.names[:1]), alignment.names)
    tips, children = len(alignment.names), _children(tree.parents)
    patterns, arrays = as_patterns(alignment, tree, model.alphabet, is_history=False)
    symbols, counts = np.asarray(patterns.symbols), np.asarray(patterns.counts)
    gains = np.zeros((tips - 2, 2, len(_LENGTHS)))
    for first in range(0, len(counts), _PATTERNS_AT_ONCE):
        some = np.arange(first, first + _PATTERNS_AT_ONCE)
        part = Patterns(
            patterns.table, symbols.take(some, 1, mode="wrap"), counts.take(some, mode="wrap") * (some < len(counts))
        )
        gains += _gains(None, on_host(model, float), part, arrays, children)
    return tree, gains


def interchanged_trees(model: TreeModel, alignment: Alignment, tree: Tree) -> list[Tree]:
    """With all the interchanges that gain and do not touch; then with the better half of them, and so on."""
    tree, gains = interchange_gains(model, alignment, tree)
    tips, parents, children = len(alignment.names), tree.parents, _children(tree.parents)
    best = np.nan_to_num(gains.max((1, 2)))
    touched, trees = {len(parents) - 1}, []
    new_parents, lengths = parents.copy(), tree.lengths.copy()
    for node in tips + np.argsort(-best)[: (best > _LEAST_GAIN).sum()]:
        if not touched & {node, (parent := parents[node])}:
            touched |= {node, parent}
            side, length = np.unravel_index(gains[node - tips].argmax(), gains.shape[1:])
            new_parents[[children[node, side], children[parent].sum() - node]] = parent, node
            lengths[node] = _LENGTHS[length]
            trees.append(list(zip(range(len(parents) - 1), new_parents.tolist(), lengths.tolist())))
    counts_made = [len(trees) >> halvings for halvings in range(len(trees).bit_length())]
    return [hang(trees[count - 1], tree.names, len(parents) - 1) for count in counts_made]


def with_fitted_lengths(model: TreeModel, alignment: Alignment, tree: Tree) -> tuple[Tree, float]:
    """Also returns the log-likelihood. The model is held."""
    fixed = list(named_parameters(model))
    found = fit_alignment(model, alignment, tree, fit_branches=True, fixed=fixed, tolerance=0.1, standard_errors=False)
    return found.tree or tree, found.log_likelihood


def searched_tree(model: TreeModel, alignment: Alignment, start: Tree) -> tuple[Tree, float]:
    """One that no interchange makes likelier, rooted at its midpoint; and its log-likelihood. The model is held."""
    fitted = functools.partial(with_fitted_lengths, model, alignment)
    tree, value = fitted(start)
    for rounds in itertools.count(1):
        progress(f"searching for the tree, round {rounds}")
        candidates = map(fitted, interchanged_trees(model, alignment, tree))
        if not (better := next((own for own in candidates if own[1] > value + _LEAST_GAIN), None)):
            break
        tree, value = better
    return matched(midpoint_rooted(tree), alignment.names), value
