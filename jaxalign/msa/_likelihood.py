"""The likelihood of a multiple alignment under the Poisson indel process (Bouchard-Côté and Jordan 2013).

A residue that is born above node v and reaches it is one of a Poisson number with mean
w(v) = ins_rate * (1 - exp(-del_rate * length)) / del_rate, which at the root is ins_rate / del_rate. With f(v, c) the
probability of column c below v, and the first sum over the nodes that have all of c's residues below them,

    log p = sum_c log(sum_v w(v) f(v, c)) - log(columns!) - sum_v w(v) (1 - f(v, empty)).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float, Int

from jaxalign._errors import InputError
from jaxalign._tracing import is_concrete, nan_unless
from jaxalign.data._alignment import symbols_in
from jaxalign.data._conversion import AlignmentLike, TreeLike, as_alignment, is_alignment, own_tree
from jaxalign.data._sequences import bucket
from jaxalign.data._tips import tips_of
from jaxalign.data._tree import Tree, as_tree
from jaxalign.dp._semirings import safe_log
from jaxalign.models._indel import PoissonRates
from jaxalign.models._model import AnyModel, check_model
from jaxalign.models._numerics import expm_of_each
from jaxalign.models._precision import for_jit, promoted

_LARGEST_LOG = 80.0  # of a factor that float32 can hold


def poisson_rates_of(model: AnyModel) -> PoissonRates:
    if (rates := model._poisson_rates()) is None:
        raise InputError("only PIP gives a likelihood to a multiple alignment; choose that model")
    return rates


class _Scaled(NamedTuple):
    """For each column, `mantissas` times exp(`logs`). Unlike a logarithm, a mantissa of 0 keeps its derivative."""

    mantissas: Float[Array, "columns processes letters"]
    logs: Float[Array, " columns"]

    def size(self) -> Float[Array, " columns"]:
        return lax.stop_gradient(self.logs + jnp.log(self.mantissas.max((1, 2))))

    def relative_to(self, logs: Float[Array, " columns"]) -> Float[Array, "columns processes letters"]:
        return self.mantissas * jnp.exp(jnp.minimum(self.logs - logs, _LARGEST_LOG))[:, None, None]

    def plus(self, other: "_Scaled") -> "_Scaled":
        logs = jnp.maximum(self.size(), other.size())
        logs = jnp.where(logs == -jnp.inf, lax.stop_gradient(jnp.maximum(self.logs, other.logs)), logs)
        return _Scaled(self.relative_to(logs) + other.relative_to(logs), logs)

    def times(self, other: "_Scaled") -> "_Scaled":
        mantissas = self.mantissas * other.mantissas
        largest = lax.stop_gradient(mantissas.max((1, 2)))
        largest = jnp.where(largest > 0, largest, 1)
        return _Scaled(mantissas / largest[:, None, None], self.logs + other.logs + jnp.log(largest))


class _State(NamedTuple):
    partials: _Scaled  # for each node, from the children that are done
    residues: Int[Array, "nodes columns"]  # below each node
    by_column: _Scaled  # the sum of w * f so far


@jax.jit
def pruned(
    model: AnyModel,
    lengths: Float[Array, " nodes"],
    parents: Int[Array, " nodes"],
    tips: Int[Array, " tips"],
    symbols: Int[Array, "tips columns"],
) -> Float[Array, ""]:
    model, lengths = promoted(model, lengths.at[-1].set(0))
    dtype = lengths.dtype
    ins_rate, del_rate = map(jnp.asarray, poisson_rates_of(model))
    ((freqs, generators),) = model._site_kinds(dtype)[1]
    symbols = jnp.pad(symbols, [(0, 0), (0, 1)], constant_values=-1)  # the empty column
    nodes, columns = len(parents), symbols.shape[1]
    in_all = (symbols >= 0).sum(0, jnp.int32)
    # Two more rows: for an inner node, and last for a gap.
    members = jnp.asarray(np.vstack([model.alphabet._membership, np.ones(len(freqs)), np.zeros(len(freqs))]), dtype)
    own = jnp.full((nodes, columns), len(members) - 2, jnp.int32).at[tips].set(symbols.astype(jnp.int32))
    lost = -jnp.expm1(-del_rate * lengths).at[-1].set(-1)
    zeros = jnp.zeros(columns, dtype)

    def ascend(state: _State, node: Int[Array, ""]) -> tuple[_State, Float[Array, ""]]:
        parent, below = parents[node], state.residues[node]
        partials = _Scaled(state.partials.mantissas[node] * members[own[node]][:, None], state.partials.logs[node])
        here = (partials.mantissas * freqs[None, None]).sum(2).mean(1)
        born = _Scaled(jnp.where(below == in_all, here * lost[node], 0)[:, None, None], partials.logs)

        matrices = expm_of_each(generators * lengths[node])
        changed = jnp.einsum("pab,cpb->cpa", matrices, partials.mantissas, precision=lax.Precision.HIGHEST)
        survived = _Scaled(changed, partials.logs - del_rate * lengths[node])
        deleted = _Scaled(jnp.where(below == 0, lost[node], 0)[:, None, None], jnp.where(below == 0, 0, survived.logs))
        product = _Scaled(*(array[parent] for array in state.partials)).times(survived.plus(deleted))
        updated = jax.tree.map(lambda array, row: array.at[parent].set(row), state.partials, product)
        state = _State(updated, state.residues.at[parent].add(below), state.by_column.plus(born))
        return state, here[-1] * jnp.exp(partials.logs[-1])

    first = _State(
        _Scaled(jnp.ones((nodes, columns, len(generators), len(freqs)), dtype), jnp.zeros((nodes, columns), dtype)),
        jnp.zeros((nodes, columns), jnp.int32).at[tips].set((symbols >= 0).astype(jnp.int32)),
        _Scaled(zeros[:, None, None], zeros - 1e30),
    )
    last, vanishes = lax.scan(ascend, first, jnp.arange(nodes))
    mean_length = ins_rate / del_rate
    by_column = safe_log(last.by_column.mantissas[:, 0, 0]) + last.by_column.logs + jnp.log(mean_length)
    total = jnp.where(in_all > 0, by_column, 0).sum() - gammaln((in_all > 0).sum().astype(dtype) + 1)
    total += mean_length * (lost * (vanishes - 1)).sum()
    return jnp.where(total == -jnp.inf, -jnp.inf, total)


def arrays_of(model: AnyModel, alignment: AlignmentLike, tree: Tree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The parents, the tips in the order of the rows, and the symbols."""
    alignment = as_alignment(alignment)
    tips = tips_of(tree, alignment.names)
    if len(tips) < len(tree.tips):
        raise InputError("the tree has tips that the alignment lacks; prune them with msa.match_tree")
    symbols = symbols_in(alignment, model.alphabet)
    padding = [(0, 0), (0, bucket(symbols.shape[1]) - symbols.shape[1])]
    return tree.parents, tips, np.pad(symbols, padding, constant_values=-1)


def log_likelihood(
    model: AnyModel, alignment: AlignmentLike | Int[ArrayLike, "tips columns"], tree: TreeLike
) -> Float[Array, ""]:
    """log P(alignment) under `PIP`, in linear time. Pure, and differentiable in the model and the tree.

    The rows of an `Alignment` are matched with the tips by name. An array, which may be traced, has a row for each of
    `tree.tips`, of indices into the alphabet's letters and -1 for a gap. Columns of gaps alone do not count.
    """
    check_model(model)
    poisson_rates_of(model)
    tree = as_tree(own_tree(tree))
    if is_alignment(alignment):
        return pruned(for_jit(model), tree.lengths, *arrays_of(model, alignment, tree))
    states = jnp.asarray(alignment)
    if states.ndim != 2 or len(states) != len(tree.tips) or not jnp.issubdtype(states.dtype, jnp.integer):
        raise InputError(f"expected an Alignment, or integers with a row for each of the {len(tree.tips)} tips")
    states = states.astype(jnp.int32)
    is_valid = ((states >= -1) & (states < len(model.alphabet.letters))).all()
    if is_concrete(is_valid) and not is_valid:
        raise InputError(
            f"the states of {model.alphabet.name} are 0 to {len(model.alphabet.letters) - 1}, and -1 is a gap"
        )
    total = pruned(for_jit(model), tree.lengths, tree.parents, tree.tips, states)
    return total * nan_unless(is_valid, total.dtype)
