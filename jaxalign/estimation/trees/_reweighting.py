"""The likelihood summed over histories, estimated from draws of them, as an objective."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._runtime._devices import gathered
from jaxalign._runtime._parallel import parallel_map
from jaxalign._runtime._program import Program
from jaxalign.data._arrays import appended
from jaxalign.data._sequences import bucket
from jaxalign.dp.pruning import _pruning
from jaxalign.estimation._objective import Evaluation
from jaxalign.estimation._space import Point, Space
from jaxalign.estimation.trees._tree_objective import Lengths, OnTree, TreeObjective
from jaxalign.models._on_trees import TreeModel, parts_of
from jaxalign.trees._arrays import distinct_columns, with_columns
from jaxalign.trees._branches import ROOT_LENGTH, Branch, TreeWeights, tree_weights, weights_on

Shares = Float[np.ndarray, " draws"]

_FEWEST_PATTERNS = 2048  # of a padded size; more cost time, and fewer more compilations
_LEAST_OVERLAP = 0.1  # the share of the draws that must still count, for a point to be judged by them
_BATCHES = 16


class BranchMap(NamedTuple):
    """How a family's tree takes its numbers from what is fitted."""

    parents: Int[np.ndarray, " nodes"]
    lengths: Lengths
    classes: Int[np.ndarray, " nodes"]

    def by_node(self, whole: OnTree) -> tuple[np.ndarray, np.ndarray]:
        """Each branch's length, and the multiplier of its rates of indels."""
        rates = appended(1.0, () if whole.class_rates is None else whole.class_rates)
        return self.lengths.by_node(whole.branches), rates[self.classes]

    def weights(self, whole: OnTree) -> TreeWeights:
        lengths, multipliers = self.by_node(whole)
        return weights_on(whole.model, lengths, ROOT_LENGTH, multipliers)


class DrawnCounts(NamedTuple):
    """What the likelihoods of some histories depend on. They share most of their columns."""

    uses: Branch  # with a first axis of draws
    patterns: Int[np.ndarray, "tips patterns"]
    pattern_of_column: Int[np.ndarray, " columns"]
    draw_of_column: Int[np.ndarray, " columns"]

    @classmethod
    def of(cls, uses: Sequence[Branch], alignments: Sequence[Int[np.ndarray, "tips columns"]]) -> "DrawnCounts":
        patterns, places = distinct_columns(np.concatenate(alignments, 1))
        patterns = with_columns(patterns, max(bucket(patterns.shape[1]), _FEWEST_PATTERNS), -1)
        places = places.astype(np.int32)
        owners = np.repeat(np.arange(len(alignments), dtype=np.int32), [alignment.shape[1] for alignment in alignments])
        return cls(jax.tree.map(lambda *rows: np.stack(rows).astype(float), *uses), patterns, places, owners)

    @property
    def size(self) -> int:
        return len(self.uses.steps)

    @property
    def sites(self) -> float:
        """The mean length of a tip."""
        return float((self.patterns >= 0).mean(0)[self.pattern_of_column].sum() / self.size)


@Program
def _site_logs(_: None, letters: _pruning.Pruning) -> Array:
    return _pruning.site_log_likelihoods(letters)


@Program
def _letter_slopes(_: None, letters: _pruning.Pruning, counts: Array) -> tuple[Array, Array]:
    def f(root: Array, matrices: Array) -> Array:
        return _pruning.log_likelihood(letters._replace(root=root, matrices=matrices, weights=counts))

    return jax.grad(f, (0, 1))(letters.root, letters.matrices)


@Program
def _pulled_back(
    _: None, model: TreeModel, lengths: Array, multipliers: Array, slopes: TreeWeights
) -> tuple[list[Array], Array, Array]:
    """From the derivatives by the weights to those by the arguments. It is the same program for any data."""
    numbers, rest = eqx.partition(model, eqx.is_inexact_array)

    def weights(numbers: TreeModel, lengths: Array, multipliers: Array) -> TreeWeights:
        return tree_weights(eqx.combine(numbers, rest), lengths, ROOT_LENGTH, multipliers)

    by_model, by_lengths, by_multipliers = jax.vjp(weights, numbers, lengths, multipliers)[1](slopes)
    return jax.tree.leaves(by_model), by_lengths, by_multipliers


def _overlap_of(shares: Shares) -> float:
    return float(1 / (shares @ shares) / len(shares))


class Reweighted:
    """One family's likelihood, relative to that at `anchor`, from draws of the posterior there.

    It is the mean ratio of a history's probabilities (Geyer and Thompson 1992). At the anchor its gradient is that
    of Fisher's identity, and its curvature that of Louis's formula. Without an anchor it is the mean log probability,
    which a step of EM maximises.
    """

    def __init__(self, branch_map: BranchMap, draws: DrawnCounts, anchor: OnTree | None) -> None:
        self.draws = draws
        self._branch_map = branch_map
        self._at_anchor = None if anchor is None else self._logs(anchor, branch_map.weights(anchor))

    def _letters(self, whole: OnTree, weights: TreeWeights) -> _pruning.Pruning:
        table = parts_of(whole.model).substitution.alphabet._membership
        letters = _pruning.Pruning.of(
            self._branch_map.parents, weights.root, weights.matrices, table, self.draws.patterns
        )
        is_real = (self.draws.patterns >= 0).any(0)  # The kernel skips padding that has no weight.
        return letters._replace(weights=1.0 * is_real)  # type: ignore[arg-type]

    def _logs(self, whole: OnTree, weights: TreeWeights) -> Float[np.ndarray, " draws"]:
        draws = self.draws
        assert weights.branches is not None
        by_pattern = _site_logs(None, self._letters(whole, weights))
        logs = np.bincount(draws.draw_of_column, by_pattern[draws.pattern_of_column], draws.size)
        with np.errstate(divide="ignore", invalid="ignore"):
            for weight, uses in zip(weights.branches, draws.uses):
                logs += np.where(uses > 0, uses * np.log(weight)[None], 0).reshape(draws.size, -1).sum(1)
        return logs

    def log_ratios(self, whole: OnTree) -> Float[np.ndarray, " draws"]:
        """Of each history's probability at this point to that at the anchor."""
        return self._logs(whole, self._branch_map.weights(whole)) - self._at_anchor

    def _value_and_shares(self, whole: OnTree, weights: TreeWeights) -> tuple[float, Shares]:
        logs = self._logs(whole, weights)
        if self._at_anchor is None or not np.isfinite(logs).all():
            return float(logs.mean()), np.full(len(logs), 1 / len(logs))
        logs -= self._at_anchor
        ratios = np.exp(logs - logs.max())
        return float(logs.max() + np.log(ratios.mean())), ratios / ratios.sum()

    def _mean_slopes(self, whole: OnTree, weights: TreeWeights, shares: Shares) -> Float[np.ndarray, " entries"]:
        draws, branch_map = self.draws, self._branch_map
        counts = np.bincount(draws.pattern_of_column, shares[draws.draw_of_column], draws.patterns.shape[1])
        by_root, by_matrices = _letter_slopes(None, self._letters(whole, weights), counts)
        by_branches = jax.tree.map(
            lambda weight, uses: np.tensordot(shares, uses, 1) / np.where(weight == 0, 1, weight),
            weights.branches,
            draws.uses,
        )
        slopes = TreeWeights(by_root, by_matrices, by_branches)
        by_model, by_lengths, by_multipliers = _pulled_back(None, whole.model, *branch_map.by_node(whole), slopes)
        parts = [*by_model, np.bincount(branch_map.lengths.owners, by_lengths * branch_map.lengths.shares)]
        if whole.class_rates is not None:
            parts.append(np.bincount(branch_map.classes, by_multipliers, 1 + len(whole.class_rates))[1:])
        return np.concatenate(parts, axis=None)

    def value_and_slopes(self, whole: OnTree) -> Float[np.ndarray, " 1+entries"] | float:
        """NaN if too few of the draws count at this point."""
        weights = self._branch_map.weights(whole)
        value, shares = self._value_and_shares(whole, weights)
        if not np.isfinite(value) or _overlap_of(shares) < _LEAST_OVERLAP:
            return np.nan
        return appended(value, self._mean_slopes(whole, weights, shares))

    def overlap(self, whole: OnTree) -> float:
        """The share of the draws that count at this point."""
        return _overlap_of(self._value_and_shares(whole, self._branch_map.weights(whole))[1])

    def processes_of_residues(self, whole: OnTree) -> list[Float[np.ndarray, "residues processes"]]:
        """For each tip, the probability that each of its residues has evolved under each process."""
        draws, weights = self.draws, self._branch_map.weights(whole)
        letters, shares = self._letters(whole, weights), self._value_and_shares(whole, weights)[1]
        alone = (weights.root * is_own[:, None] for is_own in np.eye(len(weights.root)))
        logs = np.stack([_site_logs(None, letters._replace(root=root)) for root in alone], 1)[draws.pattern_of_column]
        by_column = np.exp(logs - logs.max(1, keepdims=True))
        by_column *= (shares[draws.draw_of_column] / by_column.sum(1))[:, None]
        has_residue = (draws.patterns >= 0)[:, draws.pattern_of_column]
        return [by_column[own].reshape(draws.size, -1, logs.shape[1]).sum(0) for own in has_residue]

    def noise(self, whole: OnTree, jacobian: np.ndarray, batches: int) -> Float[np.ndarray, "size size"]:
        """The covariance that the gradient owes to the draws being few. Neighbours are alike, so they go in batches."""
        weights = self._branch_map.weights(whole)
        shares = self._value_and_shares(whole, weights)[1]
        batch_of_draw = np.arange(len(shares)) * batches // len(shares)
        parts = np.where(batch_of_draw[None] == np.arange(batches)[:, None], shares[None], 0)
        sums = np.array([self._mean_slopes(whole, weights, part) for part in parts]) @ jacobian
        deviations = sums - parts.sum(1)[:, None] * sums.sum(0)[None]
        return deviations.T @ deviations * batches / (batches - 1)


def summed(values: Sequence[np.ndarray | float], distributed: bool) -> np.ndarray:
    """Of this process's values, or of the whole cluster's."""
    own = np.asarray(sum(values, 0.0))
    return np.asarray(sum(map(np.asarray, gathered(own.tolist())))) if distributed else own


class MonteCarloObjective(TreeObjective):
    """The sum over families. If it is `distributed`, all processes must make the same calls."""

    def __init__(self, space: Space[OnTree], families: Sequence[Reweighted], distributed: bool) -> None:
        sites, count = (summed(own, distributed) for own in ([f.draws.sites for f in families], [len(families)]))
        # Several terms keep callers from evaluating on threads of their own.
        super().__init__(space, float(sites), int(count) + distributed)
        self.families = families
        self._distributed = distributed

    def _sum(self, f: Callable[[Reweighted], np.ndarray | float]) -> np.ndarray:
        return summed(parallel_map(f, self.families), self._distributed)

    def __call__(self, z: Point) -> Evaluation:
        self.evaluations += 1
        whole = self.space.model(z)
        found = self._sum(lambda family: family.value_and_slopes(whole))
        if np.isnan(found).all():
            return self._evaluation(z, -np.inf, np.full(len(z), np.nan))
        return self._evaluation(z, found[0], self._gradient(z, [found[1:]]))

    def overlap(self, z: Point) -> float:
        """The mean share of a family's draws that count at this point."""
        whole = self.space.model(z)
        total, count = self._sum(lambda family: np.array([family.overlap(whole), 1]))
        return float(total / count)

    def gradient_noise(self, z: Point) -> Float[np.ndarray, "size size"]:
        """The mean square by which the true gradient misses 0: for the draws being few, and the search unfinished."""
        whole, jacobian, left = self.space.model(z), self.space.jacobian(z), self(z).gradient
        batches = max(_BATCHES // self.num_terms, 2)
        return self._sum(lambda family: family.noise(whole, jacobian, batches)) + np.outer(left, left)
