"""What the two moves that change the history work on.

Each is one task of `dp`: its loop is defined in JAX, and on a CPU the kernel makes the same moves from the same random
numbers, since a call for each small step would cost more than the step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxalign.phylo._branches import Branch
from jaxalign.phylo._messages import Focus, Letters
from jaxalign.phylo._star import Star
from jaxalign.phylo._state import State
from jaxalign.phylo._target import Target
from jaxalign.phylo._topology import far_end


class Rules(NamedTuple):
    has_free_ends: bool
    keeps_homology: bool


class Problem(NamedTuple):
    letters: Letters
    branches: Branch

    @classmethod
    def of(cls, target: Target, state: State) -> "Problem":
        assert state.weights.branches is not None
        return cls(target.letters(state.draw, state.weights), state.weights.branches)

    def with_paths(self, paths: Int[Array, "nodes capacity"]) -> "Problem":
        return self._replace(letters=self.letters._replace(paths=paths))

    def operands(self, rules: Rules) -> list[Array | np.ndarray]:
        """As the kernel reads them."""
        steps, by_length, scale = self.branches
        weights = [steps.reshape(*steps.shape[:-2], -1), by_length, scale.reshape(*scale.shape[:-2], -1)]
        return [*self.letters.operands(), *weights, np.array(rules, np.int32)]

    def free_ends_of(self, rules: Rules, branches: Int[Array, " some"]) -> Bool[Array, " some"]:
        return (branches < len(self.letters.symbols)) & rules.has_free_ends

    def star_at(self, rules: Rules, focus: Focus, branches: Int[Array, "3"]) -> Star:
        return Star(
            jax.tree.map(lambda array: array[branches], self.branches),
            branches == focus.node,
            self.free_ends_of(rules, branches),
            focus.messages.odds[far_end(self.letters.parents, focus.node, branches)],
            self.letters.root,
        )


def rules_of(target: Target) -> Rules:
    return Rules(target.has_free_ends, target.keeps_homology)


def integers(*shapes: tuple[int, ...]) -> tuple[jax.ShapeDtypeStruct, ...]:
    return tuple(jax.ShapeDtypeStruct(shape, jnp.int32) for shape in shapes)
