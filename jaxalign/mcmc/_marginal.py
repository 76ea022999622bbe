"""The likelihood of unaligned sequences on a tree, by annealed importance sampling (Neal 2001).

Let each of the tips' letters be kept with some probability, and otherwise be drawn anew from the frequencies. If none
is kept, the letters say nothing, and the likelihood is their frequencies times the probability of the tips' lengths,
which can be summed exactly. Chains go from keeping all to keeping none, and back. On the way they add up how the
probability of their history changes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign._runtime._parallel import parallel_map
from jaxalign._runtime._program import Program
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.data._sequences import bucket
from jaxalign.data._tree import Tree
from jaxalign.dp.pruning import _pruning
from jaxalign.mcmc._sampler import Sampler, Walker, for_sweeps
from jaxalign.models._weights import SCALE_POWER
from jaxalign.trees._arrays import with_columns
from jaxalign.trees._branches import EDGE, Branch, TreeWeights
from jaxalign.trees._histories import present_of

_RUNS = 4
_SETTLING_SWEEPS = 20  # at either end
_STRETCHES = 8  # of the way, whose sums are nearly independent


class Marginal(NamedTuple):
    value: float
    error: float


@Program
def _lengths_above(_: None, branch: Branch, below: Float[Array, " size"]) -> Float[Array, " size"]:
    """For each length of the parent, the sum over the child's lengths and all paths. It goes by antidiagonals."""
    size = len(below)
    lengths = jnp.arange(size, dtype=jnp.int32)
    none, some, further = branch.by_length
    scale = branch.scale**SCALE_POWER

    def one_longer(weights: Array) -> Array:
        return jnp.pad(weights[:-1], (1, 0)) * further

    def advance(carried: tuple[Array, ...], diagonal: Array) -> tuple[tuple[Array, ...], None]:
        """`before` and `here` hold the weight of going on to each move, from the last two antidiagonals."""
        before, here, total = carried
        of_child = diagonal - lengths
        ends = here[EDGE] * scale[jnp.minimum(lengths, 1), of_child.clip(0, 1)]
        total += jnp.where((of_child >= 0) & (of_child < size), ends * below[of_child.clip(0, size - 1)], 0)
        entered = jnp.stack([one_longer(before[MATCH]), here[INSERT], one_longer(here[DELETE])])
        return (here, branch.steps[:EDGE].T @ entered, total), None

    first = jnp.zeros((4, size), below.dtype).at[:, 0].set(branch.steps[EDGE])
    start: tuple[Array, ...] = jnp.zeros_like(first), first, jnp.zeros_like(below)
    total = lax.scan(advance, start, jnp.arange(2 * size - 1, dtype=jnp.int32))[0][2]
    return total * jnp.where(lengths == 0, none, some / further)


def log_probability_of_lengths(tree: Tree, branches: Branch, lengths: Int[np.ndarray, " tips"]) -> float:
    """Pruning, in which a node's state is its length. An ancestor of over twice the longest tip is left out."""
    size = bucket(2 * int(lengths.max()) + 64)
    below = np.ones((len(tree.parents) + 1, size))
    below[: len(lengths)] = np.arange(size)[None] == lengths[:, None]
    log_scale = 0.0
    for node, parent in enumerate(tree.parents):  # The root's parent is the last row.
        own = jax.tree.map(lambda array, node=node: np.asarray(array[node], float), branches)
        below[parent] *= _lengths_above(None, own, below[node])
        log_scale += np.log(largest := below[parent].max())
        below[parent] /= largest
    return float(log_scale + np.log(below[-1, 0]))


def without_root_law(weights: TreeWeights) -> TreeWeights:
    """Every length of the root has the weight 1, as in a pair's likelihood under a model that has no law for it."""
    assert weights.branches is not None
    steps = np.array(weights.branches.steps)
    steps[-1][:, [INSERT, EDGE]] = 1
    return weights._replace(branches=weights.branches._replace(steps=steps))  # type: ignore[arg-type]


def _keeping(share: float, weights: TreeWeights, tips: int) -> TreeWeights:
    matrices = np.array(weights.matrices)
    matrices[:tips] = share * matrices[:tips] + (1 - share) * np.asarray(weights.root).sum(0)
    return weights._replace(matrices=matrices)  # type: ignore[arg-type]


@Program
def _change(_: None, letters: _pruning.Pruning, matrices: Array) -> Array:
    return _pruning.log_likelihood(letters._replace(matrices=matrices)) - _pruning.log_likelihood(letters)


def _walked(sampler: Sampler, walker: Walker, tree: Tree, weights: TreeWeights, shares: np.ndarray) -> np.ndarray:
    """How the log probability of the history changes at each step."""
    tips, table = len(tree.tips), sampler.chain._sequences.alphabet._membership
    here = _keeping(shares[0], weights, tips)
    for _ in range(_SETTLING_SWEEPS):
        sampler.sweep(walker, for_sweeps(here))
    changes = []
    for share in shares[1:]:
        sampler.sweep(walker, for_sweeps(here))
        symbols = sampler.symbols_in(present_of(walker.paths, tree))
        size = walker.capacity * -(-symbols.shape[1] // walker.capacity)
        letters = _pruning.Pruning.of(tree.parents, here.root, here.matrices, table, with_columns(symbols, size, -1))
        here = _keeping(share, weights, tips)
        is_real = np.arange(size) < symbols.shape[1]
        changes.append(_change(None, letters._replace(weights=1.0 * is_real), here.matrices))
    return np.array(changes)


@jax.enable_x64(True)
def marginal_likelihood(sampler: Sampler, start: Walker, tree: Tree, weights: TreeWeights, steps: int) -> Marginal:
    """For a chain that draws alignments with closed ends, and a walker at their posterior.

    A chain lags behind, so the way down gives too much and the way up too little. Their mean is the estimate. Its error
    is that of the mean, and a part of the gap between the two, since they need not err alike.
    """
    assert weights.branches is not None
    sequences = sampler.chain._sequences
    shares = 1 - np.linspace(0, 1, _STRETCHES * -(-steps // _STRETCHES) + 1) ** 1.5

    def down_and_up(run: int) -> list[np.ndarray]:
        walker = Walker((*start.seed, run), start.draw)
        down = -_walked(sampler, walker, tree, weights, shares)
        return [down, _walked(sampler, walker, tree, weights, shares[::-1])[::-1]]

    changes = np.array(parallel_map(down_and_up, range(_RUNS)))
    by_stretch = changes.reshape(_RUNS, 2, _STRETCHES, -1).sum(3)
    down, up = by_stretch.sum(2).mean(0)
    variance = by_stretch.mean(1).var(0, ddof=1).sum() / _RUNS

    symbols = sampler.symbols_in(present_of(start.paths, tree))
    of_letters = np.log(sequences.alphabet._membership @ np.asarray(weights.root).sum(0))[symbols[symbols >= 0]].sum()
    of_lengths = log_probability_of_lengths(tree, weights.branches, np.asarray(sequences.lengths))
    return Marginal(float(of_letters + of_lengths + (down + up) / 2), float(np.sqrt(variance + ((down - up) / 6) ** 2)))
