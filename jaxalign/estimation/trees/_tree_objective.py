"""What is fitted on a tree, and the exact log-likelihood of an alignment as an objective."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign._runtime._program import Program
from jaxalign.data._arrays import appended
from jaxalign.data._tree import SHORTEST, Tree
from jaxalign.estimation._objective import Evaluation, Objective
from jaxalign.estimation._space import Point, Space
from jaxalign.models._on_trees import TreeModel
from jaxalign.models._parameters import parameter
from jaxalign.trees._arrays import TreeArrays
from jaxalign.trees._likelihood import Patterns, of_columns


class OnTree(eqx.Module):
    """All that is fitted. `class_rates` multiply the rates of indels on the branches of each class but the first."""

    model: TreeModel = eqx.field()
    branches: Float[np.ndarray, " branches"] = parameter("rate")
    class_rates: Float[np.ndarray, " classes"] | None = parameter("positive", default=None)


class Lengths(NamedTuple):
    """Each node's length is a share of one of the fitted `branches`. The two at the root are one, in a fixed ratio."""

    owners: Int[np.ndarray, " nodes"]
    shares: Float[np.ndarray, " nodes"]

    @classmethod
    def of(cls, tree: Tree, are_fitted: bool) -> tuple["Lengths", Float[np.ndarray, " branches"]]:
        lengths = appended(tree.lengths[:-1].clip(1e-3 if are_fitted else SHORTEST), 0).astype(float)
        is_separate = appended(tree.parents[:-1] != len(lengths) - 1, False)
        owners = np.cumsum(is_separate) * is_separate
        branches = np.bincount(owners, lengths)
        return cls(owners, lengths / branches[owners]), branches

    @classmethod
    def held(cls, tree: Tree) -> "Lengths":
        """For `branches` that are one number, 1."""
        return cls(np.zeros(len(tree.parents), int), appended(tree.lengths[:-1].clip(SHORTEST), 0).astype(float))

    def by_node(self, branches: Float[np.ndarray, " branches"]) -> Float[np.ndarray, " nodes"]:
        return branches[self.owners] * self.shares


class TreeObjective(Objective[OnTree]):
    def __init__(self, space: Space[OnTree], sites: float, num_terms: int = 1) -> None:
        super().__init__(space, num_terms)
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
    _: None, whole: OnTree, lengths: Lengths, parents: Array, columns: Patterns
) -> tuple[Array, list[Array]]:
    def f(whole: OnTree) -> Array:
        return of_columns(whole.model, columns, TreeArrays(parents, lengths.by_node(whole.branches)), 1.0)

    value, slopes = eqx.filter_value_and_grad(f)(whole)
    return value, jax.tree.leaves(slopes)


class ExactObjective(TreeObjective):
    """Of the tips' alignment, under a substitution model or PIP."""

    def __init__(self, space: Space[OnTree], tree: Tree, lengths: Lengths, columns: Patterns) -> None:
        super().__init__(space, float((np.asarray(columns.symbols) >= 0).mean(0) @ columns.counts))
        self._parents, self._lengths, self._columns = tree.parents, lengths, columns

    def __call__(self, z: Point) -> Evaluation:
        self._count()
        value, slopes = _value_and_slopes(None, self.space.model(z), self._lengths, self._parents, self._columns)
        return self._evaluation(z, value, self._gradient(z, slopes))
