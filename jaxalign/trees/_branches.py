"""A model's numbers on each branch of a tree, and how often a history uses each of them.

A branch's path is a pair's, with the parent as x. The root has a branch too, from a parent that has no residues. Its
path holds insertions alone, and its weights are the law of the root's length.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxalign._runtime._program import Program
from jaxalign._runtime._tracing import nan_unless
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.dp._engine import Task
from jaxalign.dp._semirings import safe_log
from jaxalign.models._on_trees import TreeModel, parts_of
from jaxalign.models._precision import on_host, precision_of, promoted
from jaxalign.models._weights import SCALE_POWER, Chain
from jaxalign.models.indel._indel import IndelModel

EDGE = 3  # beside the three moves: the start of a path, or its end
ROOT_LENGTH = 1000.0


class Branch(NamedTuple):
    """The weights of a branch, or how often its path uses each. `by_length` and `scale` are as in `Chain`."""

    steps: Float[Array, "*nodes 4 4"]  # from each move or the start, to each move or the end
    by_length: Float[Array, "*nodes 3"]
    scale: Float[Array, "*nodes 2 2"]


class TreeWeights(NamedTuple):
    root: Float[Array, "processes letters"]
    matrices: Float[Array, "nodes processes letters letters"]
    branches: Branch | None  # under a finite indel model


def _of_chain(chain: Chain) -> Branch:
    inner = jnp.concatenate([chain.transitions, chain.end[:, None]], 1)
    return Branch(jnp.concatenate([inner, jnp.append(chain.start, chain.empty)[None]]), chain.by_length, chain.scale)


def _of_root(law: Float[Array, "3"]) -> Branch:
    none, first, further = law
    steps = jnp.zeros((4, 4), law.dtype).at[:, INSERT].set(1 - none).at[:, EDGE].set(none)
    steps = steps.at[INSERT, INSERT].set(further).at[INSERT, EDGE].set(first / (1 - none))
    return Branch(steps, jnp.ones(3, law.dtype), jnp.ones((2, 2), law.dtype))


def weights_of_indels(indel: IndelModel, lengths: Float[Array, " branches"]) -> Branch:
    return jax.vmap(lambda t: _of_chain(indel._closed_ends(t, True)))(lengths)


def branch_weights(indel: IndelModel, lengths: Float[Array, " nodes"], root_length: ArrayLike) -> Branch:
    below = weights_of_indels(indel, lengths[:-1])
    root = _of_root(indel._root_law(jnp.asarray(root_length, lengths.dtype)))
    return jax.tree.map(lambda rows, last: jnp.concatenate([rows, last[None]]), below, root)


def tree_weights(
    model: TreeModel,
    lengths: Float[ArrayLike, " nodes"],
    root_length: ArrayLike,
    multipliers: Float[ArrayLike, " nodes"] | None = None,
) -> TreeWeights:
    """The root's weights are NaN if anything is invalid. `multipliers` are of each branch's rates of indels."""
    model, lengths = promoted(model, jnp.asarray(lengths).at[-1].set(0))
    parts = parts_of(model)
    kind = parts.substitution._site_kind(lengths.dtype)
    matrices = kind.matrices(lengths)
    for_indels = lengths if multipliers is None else lengths * jnp.asarray(multipliers, lengths.dtype)
    branches = None if parts.chain is None else branch_weights(parts.chain, for_indels, root_length)
    numbers = lax.stop_gradient([lengths, *jax.tree.leaves(branches)])
    is_valid = jnp.stack([(array >= 0).all() for array in numbers]).all()
    return TreeWeights(kind.root * nan_unless(is_valid, lengths.dtype), matrices, branches)


@Program
def _weights(_: None, model: TreeModel, lengths: Array, root_length: Array, multipliers: Array) -> TreeWeights:
    return tree_weights(model, lengths, root_length, multipliers)


def weights_on(
    model: TreeModel,
    lengths: Float[np.ndarray, " nodes"],
    root_length: float = ROOT_LENGTH,
    multipliers: Float[np.ndarray, " nodes"] | None = None,
) -> TreeWeights:
    """`tree_weights` on the host."""
    numbers = lengths, root_length, np.ones_like(lengths) if multipliers is None else multipliers
    return _weights(None, on_host(model), *(np.asarray(own, precision_of(model)) for own in numbers))


def moves_between(parent: Bool[Array, " columns"], child: Bool[Array, " columns"]) -> Int[Array, " columns"]:
    """-1 where neither has a residue."""
    return jnp.select([parent & child, child, parent], [MATCH, INSERT, DELETE], -1).astype(jnp.int32)


def with_deletions_first(moves: Int[Array, " columns"]) -> Int[Array, " columns"]:
    """Between each two matches."""
    return moves[
        jnp.argsort(
            3 * jnp.cumsum(moves == MATCH, dtype=jnp.int32) + jnp.array([0, 2, 1], jnp.int32)[moves], stable=True
        )
    ]


def uses_of(moves: Int[Array, " columns"]) -> Branch:
    """Entries of -1 are passed over, wherever they stand."""
    moves = jnp.concatenate([jnp.full(1, EDGE, moves.dtype), moves, jnp.full(1, EDGE, moves.dtype)])
    latest = lax.cummax(jnp.where(moves >= 0, jnp.arange(len(moves), dtype=jnp.int32), 0))
    before, after = (jax.nn.one_hot(side, 4, dtype=jnp.int32) for side in (moves[latest[:-1]], moves[1:]))
    return _uses_from((before[:, :, None] * after[:, None]).sum(0, jnp.int32))


def _uses_from(steps: Int[Array, "4 4"]) -> Branch:
    matched, inserted, deleted, _ = steps.sum(0, jnp.int32)
    has_x, has_y = (jnp.minimum(matched + gaps, 1) for gaps in (deleted, inserted))
    by_length = jnp.stack([1 - has_x, has_x, matched + deleted - has_x])
    return Branch(
        steps, by_length, SCALE_POWER * jnp.outer(jnp.stack([1 - has_x, has_x]), jnp.stack([1 - has_y, has_y]))
    )


def _scan_steps(path: Int[Array, " capacity"], missing: Float[Array, " capacity"]) -> tuple[Array, Array]:
    weights = missing[jnp.cumsum((path == MATCH) | (path == INSERT), dtype=jnp.int32)]
    is_missing = (path == DELETE) & (weights > 0)
    begins = is_missing & ~jnp.pad(is_missing[:-1], (1, 0))
    return jnp.log(jnp.where(begins, weights, 1)).sum(), uses_of(jnp.where(is_missing, -1, path)).steps


# For a path that is padded at its end, and the weights of its tip's places (see `_observation.py`): the log weight of
# the stretches that the tip lacks, and the steps that the path takes without those.
branch_steps = Task(
    "branch_steps",
    _scan_steps,
    results=lambda _, missing: (jax.ShapeDtypeStruct((), missing.dtype), jax.ShapeDtypeStruct((4, 4), jnp.int32)),
    operands=lambda *arrays: list(arrays),
)


def uses_of_path(path: Int[Array, " capacity"], missing: Float[Array, " capacity"]) -> Branch:
    """For a path that is padded at its end. What the tip lacks at an open place counts for nothing."""
    return _uses_from(branch_steps(path, missing)[1])


def log_path_weight(
    weights: Branch, path: Int[Array, " capacity"], missing: Float[Array, " capacity"]
) -> Float[Array, ""]:
    log_missing, steps = branch_steps(path, missing)
    # A missing stretch may follow an insertion only if a deletion may, or no lattice could ever leave that path.
    follows_insertion = ((path[:-1] == INSERT) & (path[1:] == DELETE)).any() & (weights.steps[INSERT, DELETE] == 0)
    return jnp.where(follows_insertion, -jnp.inf, log_weight(weights, _uses_from(steps)) + log_missing)


def log_weight(weights: Branch, uses: Branch) -> Float[Array, ""]:
    def term(weight: Array, count: Array) -> Array:
        return (count.astype(weight.dtype) * safe_log(jnp.where(count == 0, 1, weight))).sum()

    return jnp.stack(jax.tree.map(term, weights, uses)).sum()
