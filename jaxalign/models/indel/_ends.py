"""The ways in which the paths of a chain can start and end."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.models._numerics import share
from jaxalign.models._weights import OVERHANG, Chain, Layout

Transitions = Float[Array, "3 3"]


def stationary_vector(transitions: Transitions) -> Float[Array, "3"]:
    """By the Markov chain tree theorem, which subtracts nothing."""
    # The product of two rare ways out of a gap could underflow, so each gap's row is scaled up, and later back.
    leaving = lax.stop_gradient(jnp.where(np.eye(3, dtype=bool), 0, transitions).sum(1)).at[MATCH].set(1)
    factors = 1 / jnp.where(leaving == 0, 1, leaving)
    (_, mi, md), (im, _, id_), (dm, di, _) = transitions * factors[:, None]
    trees = jnp.stack([im * dm + id_ * dm + di * im, mi * di + md * di + dm * mi, md * id_ + mi * id_ + im * md])
    trees *= factors / factors.max()
    return share(trees, trees.sum())


def stationary_ends(transitions: Transitions) -> Chain:
    """A window on an infinite alignment."""
    ones = jnp.ones(3, transitions.dtype)
    return Chain.of(stationary_vector(transitions), transitions, ones, ones[0])


def closed_ends(transitions: Transitions) -> Chain:
    """Start as if after a match, and end where the next column would hold an ancestral residue."""
    end = transitions.at[:, INSERT].set(0).sum(1)
    return Chain.of(transitions[MATCH], transitions, end, end[MATCH])


def with_overhangs(layout: Layout, opens: Bool[np.ndarray, " states"], closes: Bool[np.ndarray, " states"]) -> Layout:
    """An overhang is never next to an inner gap of its own kind, so each alignment has exactly one path."""
    moves = np.array([*layout.moves, INSERT, DELETE])
    links = np.pad(layout.links, (0, 2), constant_values=True)
    for outer in (-2, -1):
        differs = moves[:-2] != moves[outer]
        links[:-2, outer] = differs & closes
        links[outer, :-2] = differs & opens
    kinds = (*layout.kinds, OVERHANG, OVERHANG)
    return layout._replace(moves=tuple(moves.tolist()), kinds=kinds, links=tuple(map(tuple, links.tolist())))


def free_ends(layout: Layout, inner: Chain, overhang: ArrayLike) -> Chain:
    """For a layout `with_overhangs`. An inner gap neither starts nor ends the alignment."""
    two = jnp.ones(2, inner.transitions.dtype)
    matches = np.array(layout.moves[:-2]) == MATCH
    top = jnp.concatenate([inner.transitions, inner.end[:, None] * overhang * two[None]], 1)
    between_overhangs = jnp.where(np.eye(2, dtype=bool), 1, overhang * two[None])
    bottom = jnp.concatenate([two[:, None] * inner.start[None], between_overhangs], 1)
    start = jnp.append(jnp.where(matches, inner.start, 0), overhang * two)
    end = jnp.append(jnp.where(matches, inner.end, 0), two)
    return Chain.of(start, jnp.where(np.array(layout.links), jnp.concatenate([top, bottom]), 0), end, two[0])
