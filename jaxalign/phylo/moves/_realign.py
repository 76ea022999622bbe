"""Drawing the three branches around an inner node anew, while two of its neighbours keep their alignment."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxalign.dp._band import GROUP, num_groups
from jaxalign.phylo._star import Band, Columns, Star
from jaxalign.phylo._state import State, focused, inner_nodes_upward
from jaxalign.phylo._target import Target
from jaxalign.phylo._topology import Node, children, far_end, preorder, root_of, sibling_of

# At each visit one of these says at every how many groups of rows the path is pinned.
_SPACINGS = np.array([2, 2, 2, 2, 2, 4, 4, 12], np.int32)
_CHOICES = 4  # random numbers, beside those for the path


def star_at(target: Target, state: State, branches: Int[Array, "3"]) -> Star:
    """Around the focus."""
    weights, node = state.weights, state.focus
    neighbours = far_end(state.draw.parents, node, branches)
    own = jax.tree.map(lambda array: array[branches], weights.branches)
    has_free_ends = target.free_ends_of(branches)
    return Star(
        own,
        branches == node,
        has_free_ends,
        weights.matrices[branches],
        tuple(state.partials[other] for other in neighbours),
        weights.root,
    )


def _pinned_band(x: Columns, y_length: Array, pinned: Bool[Array, " groups"]) -> Band:
    """A pinned row keeps both its move and its cell. Every path through the band then gives the same band again."""
    capacity = len(x.passed)
    rows = np.arange(num_groups(capacity), dtype=np.int32) * GROUP
    pinned &= (rows > 0) & (rows <= x.length)
    columns = x.passed[rows - 1]
    is_deleted = ~x.is_matched[rows - 1]
    first = lax.cummax(jnp.where(pinned, columns, 0))
    stop = jnp.where(pinned, columns + is_deleted.astype(jnp.int32), y_length + 1)
    stop = lax.cummin(jnp.append(stop[1:], y_length + 1), reverse=True)
    is_barred = jnp.pad((pinned & is_deleted)[1:, None], [(0, 0), (GROUP - 1, 0)]).ravel()
    return Band(first, stop, is_barred)


def _redrawn(
    target: Target, state: State, branches: Int[Array, "3"], star: Star, pinned: Array, uniforms: Float[Array, " size"]
) -> State:
    """A draw from the lattice, accepted by the rule of Metropolis and Hastings."""
    draw = state.draw
    old = draw.paths[branches]
    links = star.links(old)
    x = Columns.of(links)
    y_length = links.passed[2, -1]
    if target.keeps_homology:  # The letters then weigh the same on every path.
        one = jnp.ones((1, 1), jnp.float32)
        star = star._replace(
            root=one, matrices=jnp.ones(3, one.dtype), partials=(jnp.ones(old.shape[1], one.dtype),) * 3
        )
    band = _pinned_band(x, y_length, pinned)
    new, log_total, fits = star.drawn(x, y_length, band, target.keeps_homology, uniforms[1:])
    gain = star.log_left_out(new, star.links(new)) - star.log_left_out(old, links)
    is_accepted = fits & jnp.isfinite(log_total) & ~(jnp.log(uniforms[0]) > gain)
    paths = draw.paths.at[branches].set(jnp.where(is_accepted, new, old))
    return state._replace(draw=draw._replace(paths=paths, has_overflowed=draw.has_overflowed | ~fits))


def realign(key: PRNGKeyArray, target: Target, state: State) -> State:
    """Each node in turn is aligned anew with the rest of the tree."""
    parents = state.draw.parents
    nodes, capacity = state.draw.paths.shape
    groups = np.arange(num_groups(capacity), dtype=np.int32)

    def visit(state: State, turn: tuple[Node, Float[Array, " size"]]) -> tuple[State, None]:
        child, uniforms = turn
        state = focused(state, parents[child])
        kept = jnp.stack([sibling_of(parents, child), state.focus])
        branches = jnp.append(jnp.where(uniforms[0] < 0.5, kept, kept[::-1]), child)
        spacing = jnp.asarray(_SPACINGS)[(uniforms[1] * len(_SPACINGS)).astype(jnp.int32)]
        pinned = groups % spacing == (uniforms[2] * spacing).astype(jnp.int32)
        return _redrawn(
            target, state, branches, star_at(target, state, branches), pinned, uniforms[_CHOICES - 1 :]
        ), None

    uniforms = jax.random.uniform(key, (nodes - 1, 3 * capacity + 1 + _CHOICES), jnp.float32)
    return lax.scan(visit, state, (preorder(parents)[1:], uniforms))[0]


def first_history(key: PRNGKeyArray, target: Target, state: State) -> State:
    """From empty inner nodes. Each in turn aligns its two children, as if it were the root."""
    parents = state.draw.parents
    capacity = state.draw.paths.shape[1]
    inner = inner_nodes_upward(parents)

    def visit(state: State, turn: tuple[Node, Float[Array, " size"]]) -> tuple[State, None]:
        node, uniforms = turn
        state = focused(state, node)
        left, right = children(parents, node)
        branches = jnp.stack([left, node, right])
        as_root = jax.tree.map(lambda array: array[branches.at[1].set(root_of(parents))], state.weights.branches)
        star = star_at(target, state, branches)._replace(branches=as_root)
        return _redrawn(
            target, state, branches, star, jnp.zeros(num_groups(capacity), bool), uniforms.at[0].set(0)
        ), None

    return lax.scan(visit, state, (inner, jax.random.uniform(key, (len(inner), 3 * capacity + 2), jnp.float32)))[0]
