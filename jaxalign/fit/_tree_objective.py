"""Log-likelihoods on a tree, as objectives."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._runtime._program import Program
from jaxalign.data._sequences import bucket
from jaxalign.data._tree import SHORTEST, Tree
from jaxalign.dp import _pruning
from jaxalign.fit._objective import Evaluation, Objective
from jaxalign.fit._space import Point, Space
from jaxalign.models._on_trees import TreeModel, parts_of
from jaxalign.models._parameters import parameter
from jaxalign.phylo._arrays import TreeArrays, distinct_columns, with_columns
from jaxalign.phylo._branches import Branch, TreeWeights, tree_weights, weights_on
from jaxalign.phylo._likelihood import Columns, of_columns

Shares = Float[np.ndarray, " draws"]

_FEWEST_PATTERNS = 2048  # of a padded size; more cost time, and fewer more compilations
_LEAST_OVERLAP = 0.1  # the share of the draws that must still count, for a point to be judged by them


class OnTree(eqx.Module):
    """All that is fitted."""

    model: TreeModel = eqx.field()
    branches: Float[np.ndarray, " branches"] = parameter("rate")


class Lengths(NamedTuple):
    """Each node's length is a share of one of the fitted `branches`. The two at the root are one, in a fixed ratio."""

    owners: Int[np.ndarray, " nodes"]
    shares: Float[np.ndarray, " nodes"]

    @classmethod
    def of(cls, tree: Tree, are_fitted: bool) -> tuple["Lengths", Float[np.ndarray, " branches"]]:
        lengths = np.append(tree.lengths[:-1].clip(1e-3 if are_fitted else SHORTEST), 0).astype(float)
        is_separate = np.append(tree.parents[:-1] != len(lengths) - 1, False)
        owners = np.cumsum(is_separate) * is_separate
        branches = np.bincount(owners, lengths)
        return cls(owners, lengths / branches[owners]), branches

    def by_node(self, branches: Float[np.ndarray, " branches"]) -> Float[np.ndarray, " nodes"]:
        return branches[self.owners] * self.shares


class TreeObjective(Objective[OnTree]):
    def __init__(self, space: Space[OnTree], tree: Tree, lengths: Lengths, sites: float) -> None:
        super().__init__(space, num_terms=1)
        self._parents = tree.parents
        self._lengths = lengths
        self._sites = max(sites, 1)

    def _gradient(self, z: Point, slopes: list[np.ndarray]) -> Point:
        return np.concatenate([slope.ravel() for slope in slopes]) @ self.space.jacobian(z)

    def _evaluation(self, z: Point, value: float, gradient: Point) -> Evaluation:
        # Roughly the number of events that each coordinate governs.
        information = np.full(len(z), self._sites, float)
        if where := self.space.slices.get("branches"):
            branches = np.exp(z[where])
            information[where] *= branches / (1 + branches) ** 2
        return self._with_prior(z, np.array([value], float), gradient, information)


@Program
def _value_and_slopes(
    _: None, whole: OnTree, lengths: Lengths, parents: Array, columns: Columns
) -> tuple[Array, list[Array]]:
    def f(whole: OnTree) -> Array:
        return of_columns(whole.model, columns, TreeArrays(parents, lengths.by_node(whole.branches)), 1.0)

    value, slopes = eqx.filter_value_and_grad(f)(whole)
    return value, jax.tree.leaves(slopes)


class ExactObjective(TreeObjective):
    """Of the tips' alignment, under a substitution model or PIP."""

    def __init__(self, space: Space[OnTree], tree: Tree, lengths: Lengths, columns: Columns) -> None:
        super().__init__(space, tree, lengths, float((np.asarray(columns.symbols) >= 0).mean(0) @ columns.counts))
        self._columns = columns

    def __call__(self, z: Point) -> Evaluation:
        self._count()
        value, slopes = _value_and_slopes(None, self.space.model(z), self._lengths, self._parents, self._columns)
        return self._evaluation(z, value, self._gradient(z, slopes))


class Draws(NamedTuple):
    """What the likelihoods of some histories depend on. They share most of their columns."""

    uses: Branch  # with a first axis of draws
    patterns: Int[np.ndarray, "tips patterns"]
    pattern_of_column: Int[np.ndarray, " columns"]
    draw_of_column: Int[np.ndarray, " columns"]

    @classmethod
    def of(cls, uses: Sequence[Branch], alignments: Sequence[Int[np.ndarray, "tips columns"]]) -> "Draws":
        patterns, places = distinct_columns(np.concatenate(alignments, 1))
        patterns = with_columns(patterns, max(bucket(patterns.shape[1]), _FEWEST_PATTERNS), -1)
        owners = np.repeat(np.arange(len(alignments)), [alignment.shape[1] for alignment in alignments])
        return cls(jax.tree.map(lambda *rows: np.stack(rows).astype(float), *uses), patterns, places, owners)

    @property
    def size(self) -> int:
        return len(self.uses.steps)


@Program
def _site_logs(_: None, letters: _pruning.Pruning) -> Array:
    return _pruning.site_log_likelihoods(letters)


@Program
def _letter_slopes(_: None, letters: _pruning.Pruning, counts: Array) -> tuple[Array, Array]:
    def f(root: Array, matrices: Array) -> Array:
        return _pruning.log_likelihood(letters._replace(root=root, matrices=matrices, weights=counts))

    return jax.grad(f, (0, 1))(letters.root, letters.matrices)


@Program
def _pulled_back(_: None, whole: OnTree, lengths: Lengths, root_length: Array, slopes: TreeWeights) -> list[Array]:
    """From the derivatives by the weights to those by the parameters. It is the same program for any data."""
    numbers, rest = eqx.partition(whole, eqx.is_inexact_array)

    def weights(numbers: OnTree) -> TreeWeights:
        whole = eqx.combine(numbers, rest)
        return tree_weights(whole.model, lengths.by_node(whole.branches), root_length)

    pull = jax.vjp(weights, numbers)[1]
    return jax.tree.leaves(pull(slopes))


def overlap_of(shares: Shares) -> float:
    return float(1 / (shares @ shares) / len(shares))


class MonteCarloObjective(TreeObjective):
    """The likelihood summed over histories, relative to that at `anchor`, from draws of the posterior there.

    It is the mean ratio of a history's probabilities (Geyer and Thompson 1992). At the anchor its gradient is that
    of Fisher's identity, and its curvature that of Louis's formula. Without an anchor it is the mean log probability,
    which a step of EM maximises.
    """

    def __init__(
        self, space: Space[OnTree], tree: Tree, lengths: Lengths, draws: Draws, root_length: float, anchor: Point | None
    ) -> None:
        sites = (draws.patterns >= 0).mean(0)[draws.pattern_of_column].sum() / draws.size
        super().__init__(space, tree, lengths, float(sites))
        self._draws = draws
        self._root_length = root_length
        self._at_anchor = None if anchor is None else self._logs(self._weights(anchor))

    def _weights(self, z: Point) -> TreeWeights:
        whole = self.space.model(z)
        return weights_on(whole.model, self._lengths.by_node(whole.branches), self._root_length)

    def _letters(self, weights: TreeWeights) -> _pruning.Pruning:
        table = parts_of(self.space.given.model).substitution.alphabet._membership
        return _pruning.Pruning.of(self._parents, weights.root, weights.matrices, table, self._draws.patterns)

    def _logs(self, weights: TreeWeights) -> Float[np.ndarray, " draws"]:
        draws = self._draws
        assert weights.branches is not None
        by_pattern = _site_logs(None, self._letters(weights))
        logs = np.bincount(draws.draw_of_column, by_pattern[draws.pattern_of_column], draws.size)
        with np.errstate(divide="ignore", invalid="ignore"):
            for weight, uses in zip(weights.branches, draws.uses):
                logs += np.where(uses > 0, uses * np.log(weight)[None], 0).reshape(draws.size, -1).sum(1)
        return logs

    def _value_and_shares(self, weights: TreeWeights) -> tuple[float, Shares]:
        logs = self._logs(weights)
        if self._at_anchor is None or not np.isfinite(logs).all():
            return float(logs.mean()), np.full(len(logs), 1 / len(logs))
        logs -= self._at_anchor
        ratios = np.exp(logs - logs.max())
        return float(logs.max() + np.log(ratios.mean())), ratios / ratios.sum()

    def _mean_gradient(self, z: Point, weights: TreeWeights, shares: Shares) -> Point:
        draws = self._draws
        counts = np.bincount(draws.pattern_of_column, shares[draws.draw_of_column], draws.patterns.shape[1])
        by_root, by_matrices = _letter_slopes(None, self._letters(weights), counts)
        by_branches = jax.tree.map(
            lambda weight, uses: np.tensordot(shares, uses, 1) / np.where(weight == 0, 1, weight),
            weights.branches,
            draws.uses,
        )
        slopes = TreeWeights(by_root, by_matrices, by_branches)
        return self._gradient(z, _pulled_back(None, self.space.model(z), self._lengths, self._root_length, slopes))

    def __call__(self, z: Point) -> Evaluation:
        self.evaluations += 1
        weights = self._weights(z)
        value, shares = self._value_and_shares(weights)
        if not np.isfinite(value) or overlap_of(shares) < _LEAST_OVERLAP:
            return self._evaluation(z, -np.inf, np.full(len(z), np.nan))
        return self._evaluation(z, value, self._mean_gradient(z, weights, shares))

    def overlap(self, z: Point) -> float:
        """The share of the draws that count at this point."""
        return overlap_of(self._value_and_shares(self._weights(z))[1])

    def gradient_noise(self, z: Point, batches: int = 16) -> Float[np.ndarray, "size size"]:
        """The covariance that the gradient owes to the draws being few. Neighbours are alike, so they go in batches."""
        weights = self._weights(z)
        shares = self._value_and_shares(weights)[1]
        batch_of_draw = np.arange(len(shares)) * batches // len(shares)
        parts = np.where(batch_of_draw[None] == np.arange(batches)[:, None], shares[None], 0)
        sums = np.array([self._mean_gradient(z, weights, part) for part in parts])
        deviations = sums - parts.sum(1)[:, None] * sums.sum(0)[None]
        return deviations.T @ deviations * batches / (batches - 1)
