"""The likelihood of an alignment or of a history on a tree."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxalign._runtime._errors import InputError
from jaxalign._runtime._tracing import is_concrete, nan_unless
from jaxalign.data._alphabet import Alphabet
from jaxalign.data._conversion import AlignmentLike, Records, TreeLike, is_alignment, own_tree
from jaxalign.data._sequences import AnyArray, Sequences, is_valid, likelihoods_of, real_positions
from jaxalign.data._tree import as_tree
from jaxalign.dp.pruning import _pruning
from jaxalign.models._domains import check_scalar, check_value
from jaxalign.models._on_trees import TreeModel, checked_parts, may_lack_ends, parts_of
from jaxalign.models._precision import for_jit, promoted
from jaxalign.trees._arrays import AlignmentArrays, TreeArrays, as_arrays
from jaxalign.trees._branches import ROOT_LENGTH, log_weight, moves_between, tree_weights, uses_of, with_deletions_first
from jaxalign.trees._pip import pip_log_likelihood

Data = AlignmentLike | AlignmentArrays | Sequences | Int[ArrayLike, "rows columns"]

_NOT_ALIGNED = (
    "they are no alignment; give an Alignment, such as that of msa.align, or let fit.on_tree sum over them all"
)


class Patterns(NamedTuple):
    """Any form of the data. The first three are as in `Pruning`."""

    table: Float[ArrayLike, "symbols letters"]
    symbols: Int[ArrayLike, "tips patterns"]
    counts: Int[ArrayLike, " patterns"]
    present: Bool[ArrayLike, "nodes columns"] | None = None
    is_valid: Bool[ArrayLike, ""] = True


def tips_among(parents: Int[Array, " nodes"], count: int) -> tuple[Int[Array, " tips"], Bool[Array, ""]]:
    """In order, and whether the parents make a tree with this many."""
    nodes = jnp.arange(len(parents), dtype=jnp.int32)
    is_tip = jnp.ones(len(parents), bool).at[parents[:-1]].set(False)
    is_tree = ((nodes < parents) & (parents < len(parents)))[:-1].all()
    return jnp.flatnonzero(is_tip, size=count).astype(jnp.int32), is_tree & (is_tip.sum() == count)


def _above(present: Bool[Array, "nodes columns"], parents: Int[Array, " nodes"]) -> Bool[Array, "nodes columns"]:
    return jnp.asarray(present)[parents].at[-1].set(False)


def _is_connected(present: Bool[Array, "nodes columns"], parents: Int[Array, " nodes"]) -> Bool[Array, " columns"]:
    """Whether a column is inserted at most once."""
    return (present & ~_above(present, parents)).sum(0) <= 1


@jax.jit
def of_columns(model: TreeModel, columns: Patterns, tree: TreeArrays, root_length: ArrayLike) -> Float[Array, ""]:
    parents = jnp.asarray(tree.parents, jnp.int32)
    weights = tree_weights(model, tree.lengths, root_length)
    dtype = weights.root.dtype
    table, symbols, counts = map(jnp.asarray, columns[:3])
    tips, is_good = tips_among(parents, len(symbols))
    letters = _pruning.Pruning(
        parents,
        tips,
        weights.root,
        weights.matrices,
        table.astype(dtype),
        symbols.astype(jnp.int32),
        counts.astype(dtype),
    )
    is_good &= columns.is_valid & ((symbols >= -1) & (symbols < len(table))).all() & ~jnp.isnan(weights.root[0, 0])
    model, lengths = promoted(model, jnp.asarray(tree.lengths).at[-1].set(0))
    if rates := parts_of(model).poisson:
        total = pip_log_likelihood(rates, lengths, letters)
    else:
        total = _pruning.log_likelihood(letters)
    if weights.branches is not None:
        present = jnp.asarray(columns.present)
        moves = moves_between(_above(present, parents), present)
        if (chain := parts_of(model).chain) and chain._deletions_first:
            moves = jax.vmap(with_deletions_first)(moves)
        total += log_weight(weights.branches, jax.vmap(uses_of)(moves))
        is_good &= _is_connected(present, parents).all()
    return jnp.where(total == -jnp.inf, -jnp.inf, total) * nan_unless(is_good, dtype)


def columns_of(arrays: AlignmentArrays) -> Patterns:
    return Patterns(arrays.alphabet._membership, arrays.patterns, arrays.counts, arrays.present)


def _soft_columns(tips: Sequences) -> Patterns:
    if len(tips.batch_shape) != 1:
        raise InputError("soft tips need one row for each tip; use jax.vmap for several alignments")
    lengths = tips.lengths
    are_aligned = (lengths == lengths[:1]).all()
    if is_concrete(are_aligned) and not are_aligned:
        raise InputError(f"the sequences have {lengths.min()} to {lengths.max()} letters, so {_NOT_ALIGNED}")
    table = jax.vmap(lambda tip: likelihoods_of(tip, float))(tips)
    count, width, letters = table.shape
    symbols = jnp.where(jax.vmap(real_positions)(tips), jnp.arange(count * width).reshape(count, width), -1)
    are_valid = jax.vmap(is_valid)(tips).all() & are_aligned
    return Patterns(table.reshape(-1, letters), symbols, np.ones(width, np.int32), None, are_valid)


def _columns_of_states(
    given: object, alphabet: Alphabet, parents: Int[AnyArray, " nodes"], is_history: bool
) -> Patterns:
    if isinstance(given, Mapping | Records | str):
        raise InputError(f"these are sequences, and {_NOT_ALIGNED}")
    try:
        states = jnp.asarray(given)
    except (TypeError, ValueError):
        raise InputError(f"these are no rows of integers of one length, and {_NOT_ALIGNED}") from None
    if states.ndim != 2 or not jnp.issubdtype(states.dtype, jnp.integer):
        raise InputError("expected an Alignment, or integers with a row for each of the tips")
    states = states.astype(jnp.int32)
    letters = len(alphabet.letters)
    are_valid = ((states >= -1) & (states < letters)).all()
    if is_concrete(are_valid) and not are_valid:
        raise InputError(f"the states of {alphabet.name} are 0 to {letters - 1}, and -1 is a gap")
    counts = np.ones(states.shape[1], np.int32)
    if len(states) != len(parents):
        return Patterns(np.eye(letters, dtype=bool), states, counts, None, are_valid)
    if not is_concrete(parents):
        raise InputError("with a traced topology, give the history as phylo.as_arrays makes it")
    tips = np.setdiff1d(np.arange(len(parents)), parents[:-1])
    return Patterns(np.eye(letters, dtype=bool), states[tips], counts, states >= 0 if is_history else None, are_valid)


def _check_tree(tree: TreeArrays, tips: int) -> None:
    if np.ndim(tree.parents) != 1 or np.shape(tree.lengths) != np.shape(tree.parents):
        raise InputError("a tree needs a parent and a length for each node; use jax.vmap for several trees")
    if is_concrete(tree.lengths):
        check_value("branch lengths", "rate", np.asarray(tree.lengths)[:-1])
    if is_concrete(tree.parents):
        parents = np.asarray(tree.parents)[:-1]
        if not ((np.arange(len(parents)) < parents) & (parents <= len(parents))).all():
            raise InputError("each node of a tree must come before its parent, and the root last")
        if (wanted := len(parents) + 1 - len(set(parents.tolist()))) != tips:
            raise InputError(f"expected an Alignment, or a row for each of the {wanted} tips; got {tips} rows")


def _check_history(columns: Patterns, tree: TreeArrays) -> None:
    if columns.present is None or np.shape(columns.present)[0] != len(tree.parents):
        raise InputError(
            "under this indel model the inner nodes need rows too; msa.history adds them, fit.on_tree sums over them,"
            " and a substitution model alone takes gaps as missing data"
        )
    if is_concrete((columns.present, tree.parents)):
        present = np.asarray(columns.present)
        insertions = (present[:-1] & ~present[np.asarray(tree.parents)[:-1]]).sum(0) + present[-1]
        if (insertions > 1).any():
            raise InputError(
                f"column {np.argmax(insertions > 1) + 1} of the history is inserted twice; split it, or give its"
                " residue to the nodes in between"
            )


def as_patterns(
    alignment: Data, tree: TreeLike | TreeArrays, alphabet: Alphabet, *, is_history: bool
) -> tuple[Patterns, TreeArrays]:
    if is_alignment(alignment):
        if isinstance(tree, TreeArrays):
            raise InputError("TreeArrays have no names to match with the rows; pass both results of phylo.as_arrays")
        alignment, tree = as_arrays(alignment, tree, alphabet)
    elif not isinstance(tree, TreeArrays):
        whole = as_tree(own_tree(tree))
        tree = TreeArrays(whole.parents, whole.lengths)

    if not isinstance(alignment, AlignmentArrays | Sequences):
        columns = _columns_of_states(alignment, alphabet, tree.parents, is_history)
    elif alignment.alphabet != alphabet:
        raise InputError(f"the alignment is of {alignment.alphabet.name}, but the model is for {alphabet.name}")
    else:
        columns = _soft_columns(alignment) if isinstance(alignment, Sequences) else columns_of(alignment)
    _check_tree(tree, np.shape(columns.symbols)[0])
    return columns, tree


def log_likelihood(
    model: TreeModel, alignment: Data, tree: TreeLike | TreeArrays, *, root_length: Float[ArrayLike, ""] = ROOT_LENGTH
) -> Float[Array, ""]:
    """The log probability of an alignment or a history on a tree. Pure, and differentiable in model and lengths.

    Args:
        model: a substitution model gives Felsenstein's likelihood, with gaps as missing data. A `Model` with `PIP`
            gives that of the tips' alignment. With a finite indel model it is that of a history, summed over the
            inner nodes' letters.
        alignment: an `Alignment`, whose rows are matched with the nodes by name. For a history the inner nodes have
            rows too, of which only the gaps count. Or one of these, which may be traced, with a row for each tip in
            the order of their nodes: `AlignmentArrays`; soft tips from `Sequences.from_weights`, all of one length;
            or (tips, columns) indices into the alphabet's letters, with -1 for a gap. For a history, indices have a
            row for each node.
        tree: a `Tree`, or `TreeArrays`. Polytomies and lengths of 0 are allowed.
        root_length: the mean of the geometric law of the root's length. TKF91 and TKF92 use their own equilibrium
            instead, if they have one.

    Returns:
        A scalar. It is minus infinity for what cannot happen, and NaN if a traced value is invalid. `CumulativeIndel`
        knows no order between an insertion and a deletion that touch on a branch, so both orders are the same history.

    Raises:
        InputError: if the model cannot go on a tree, the rows are not aligned, or they do not fit the tree.

    Example:
        >>> tree = ja.Tree([3, 3, 4, 4, -1], [0.1, 0.1, 0.2, 0.05, 0], ["a", "b", "c", "", ""])
        >>> alignment = ja.Alignment(["ACGT", "ACGA", "AC-A"], ["a", "b", "c"])
        >>> round(float(ja.phylo.log_likelihood(ja.JC69(), alignment, tree)), 2)
        -10.32
    """
    parts = checked_parts(model)
    if parts.chain is not None and may_lack_ends(model):
        raise InputError("a history says what each tip has lost, so it has no missing ends; leave out `ends`")
    check_scalar("`root_length`", root_length)
    check_value("`root_length`", "intensity", root_length)
    columns, tree = as_patterns(alignment, tree, parts.substitution.alphabet, is_history=parts.chain is not None)
    if parts.chain is not None:
        _check_history(columns, tree)
    return of_columns(for_jit(model), columns, tree, root_length)
