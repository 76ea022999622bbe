"""The messages that spare the chain's moves a pass over the whole tree.

One inner node is the focus. Every other node sends a message along its branch toward the focus: for each of its
residues, the likelihood of all that lies behind it, as odds. So a move at the focus has all that it needs, and moving
the focus along one branch changes only one message. The substitutions are reversible, so it does not matter which way
a branch points.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxalign.data._alignment import INSERT, MATCH
from jaxalign.dp._engine import Task
from jaxalign.dp.pruning._pruning_step import as_odds, carried_up, site_totals
from jaxalign.mcmc._links import Links
from jaxalign.mcmc._topology import Node, Parents, branch_toward, far_end, inner_nodes_upward, other_branches, root_of

Partials = Float[Array, "capacity processes letters"]


class Message(NamedTuple):
    """The likelihoods are rescaled to odds. `log_total` is the logarithm of all that was divided out."""

    odds: Float[Array, "*nodes capacity processes letters"]
    log_total: Float[Array, "*nodes"]

    def with_that_of(self, node: Node, new: "Message") -> "Message":
        return Message(self.odds.at[node].set(new.odds), self.log_total.at[node].set(new.log_total))


class Letters(NamedTuple):
    """A history, and all that the likelihood of its letters depends on.

    Attributes:
        root: the joint probability of each process and each letter.
        table, symbols: the likelihood of each letter for each symbol, and the symbol of each of the tips' residues.
    """

    parents: Parents
    paths: Int[Array, "nodes capacity"]
    root: Float[Array, "processes letters"]
    matrices: Float[Array, "nodes processes letters letters"]
    table: Float[Array, "symbols letters"]
    symbols: Int[Array, "tips capacity"]

    def operands(self) -> list[Array | np.ndarray]:
        """As the kernel reads them."""
        return list(self._replace(matrices=self.matrices.reshape(*self.matrices.shape[:-3], -1)))

    def ignored(self) -> "Letters":
        """With an alphabet of one letter, for a move that cannot change their likelihood."""
        one = jnp.ones((1, 1), self.root.dtype)
        matrices = jnp.ones((len(self.parents), 1, 1, 1), one.dtype)
        return self._replace(root=one, matrices=matrices, table=one, symbols=jnp.zeros_like(self.symbols))

    def sent(self, node: Node, matrix: Float[Array, "processes letters letters"], partials: Partials) -> Message:
        path = self.paths[node]
        is_real = jnp.arange(len(path), dtype=jnp.int32) < ((path == MATCH) | (path == INSERT)).sum(dtype=jnp.int32)
        carried = carried_up(matrix, partials)
        totals = jnp.where(is_real, site_totals(self.root, carried).ravel(), 1)
        return Message(as_odds(self.root, carried), jnp.log(totals).sum())

    def partials_behind(self, node: Node, toward: Node, messages: Message) -> Partials:
        """What lies behind a node, as seen from one of its branches. A tip's is what it shows."""
        first, second = (
            Links.of(self.paths[branch], branch == node).gathered(messages.odds[far_end(self.parents, node, branch)])
            for branch in other_branches(self.parents, node, toward)
        )
        return jnp.where(node < len(self.symbols), self.table[self.symbols[node]][:, None], first * second)


class Focus(NamedTuple):
    node: Node
    messages: Message

    def moved_to(self, target: Node, letters: Letters) -> "Focus":
        def advance(focus: Focus) -> Focus:
            branch = branch_toward(letters.parents, focus.node, target)
            messages = _sent_again(letters, focus.messages, focus.node, branch)
            return Focus(far_end(letters.parents, focus.node, branch), messages)

        return lax.while_loop(lambda focus: focus.node != target, advance, self)


def _sent_again(letters: Letters, messages: Message, node: Node, toward: Node) -> Message:
    partials = letters.partials_behind(node, toward, messages)
    return messages.with_that_of(node, letters.sent(node, letters.matrices[toward], partials))


def focus_on_the_root(letters: Letters) -> Focus:
    """The root sends a message too, so that the messages' totals add up to the log-likelihood."""
    tips = jnp.arange(len(letters.symbols), dtype=jnp.int32)
    seen = letters.table[letters.symbols][:, :, None].repeat(len(letters.root), 2)
    of_tips = jax.vmap(letters.sent)(tips, letters.matrices[tips], seen)
    messages = jax.tree.map(lambda array: jnp.concatenate([array, jnp.ones_like(array[1:])]), of_tips)

    def ascend(messages: Message, node: Node) -> tuple[Message, None]:
        return _sent_again(letters, messages, node, node), None

    return Focus(root_of(letters.parents), lax.scan(ascend, messages, inner_nodes_upward(letters.parents))[0])


def _scan_slopes(letters: Letters) -> tuple[Array, Array, Array]:
    def total(root: Array, matrices: Array) -> Array:
        return focus_on_the_root(letters._replace(root=root, matrices=matrices)).messages.log_total.sum()

    value, (by_root, by_matrices) = jax.value_and_grad(total, (0, 1))(letters.root, letters.matrices)
    return value, by_root, by_matrices.reshape(len(by_matrices), -1)


def _slopes_results(letters: Letters) -> tuple[jax.ShapeDtypeStruct, ...]:
    shapes = (), letters.root.shape, (len(letters.matrices), letters.matrices.size // len(letters.matrices))
    return tuple(jax.ShapeDtypeStruct(shape, letters.root.dtype) for shape in shapes)


# The log-likelihood of the letters, with its derivatives by the root and by the matrices.
letter_slopes = Task("letter_slopes", _scan_slopes, results=_slopes_results, operands=Letters.operands)


def log_likelihood(letters: Letters) -> Float[Array, ""]:
    """Given the history. It has first derivatives, by the root and the matrices."""
    value, *slopes = letter_slopes(letters)
    changes = (array - lax.stop_gradient(array) for array in (letters.root, letters.matrices))
    return value + sum((slope.ravel() * change.ravel()).sum() for slope, change in zip(slopes, changes))
