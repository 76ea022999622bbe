"""What the two moves that change the history work on.

Each is one task of `dp`: its loop is defined in JAX, and on a CPU the kernel makes the same moves from the same random
numbers, since a call for each small step would cost more than the step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxalign.mcmc._messages import Focus, Letters
from jaxalign.mcmc._star import Star
from jaxalign.mcmc._state import Draw
from jaxalign.mcmc._target import Group
from jaxalign.mcmc._topology import far_end
from jaxalign.trees._branches import Branch, TreeWeights


def flat_branches(branches: Branch) -> list[Array]:
    """As the kernel reads them."""
    steps, by_length, scale = branches
    return [steps.reshape(*steps.shape[:-2], -1), by_length, scale.reshape(*scale.shape[:-2], -1)]


class Problem(NamedTuple):
    letters: Letters
    branches: Branch
    missing: Float[Array, "tips capacity"]

    @classmethod
    def of(cls, group: Group, draw: Draw, weights: TreeWeights) -> "Problem":
        assert weights.branches is not None
        return cls(group.letters(draw, weights), weights.branches, jnp.asarray(group.target.missing))

    def with_paths(self, paths: Int[Array, "nodes capacity"]) -> "Problem":
        return self._replace(letters=self.letters._replace(paths=paths))

    def operands(self, keeps_homology: bool) -> list[Array | np.ndarray]:
        """As the kernel reads them."""
        return [
            *self.letters.operands(),
            *flat_branches(self.branches),
            self.missing,
            np.array(keeps_homology, np.int32),
        ]

    def missing_of(self, branches: Int[Array, " some"]) -> Float[Array, "some capacity"]:
        """The weights of the places of each branch's lower node."""
        return self.missing.at[branches].get(mode="fill", fill_value=0)

    def star_at(self, focus: Focus, branches: Int[Array, "3"]) -> Star:
        return Star(
            jax.tree.map(lambda array: array[branches], self.branches),
            branches == focus.node,
            self.missing_of(branches),
            focus.messages.odds[far_end(self.letters.parents, focus.node, branches)],
            self.letters.root,
        )


def integers(*shapes: tuple[int, ...]) -> tuple[jax.ShapeDtypeStruct, ...]:
    return tuple(jax.ShapeDtypeStruct(shape, jnp.int32) for shape in shapes)
