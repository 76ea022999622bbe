"""The ways in which the paths of a chain can start and end."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.models._numerics import share
from jaxalign.models._weights import OVERHANG, Chain, Ends, Layout, Square

Transitions = Float[Array, "3 3"]

# The weights of artefacts. An inner one has a link to choose, among hundreds or more, so it is far rarer at each.
MISSING_END = 1e-3
INNER_ARTEFACT = 1e-7
ADJOINING_ARTEFACT = 1e-4  # of one sequence, right after one of the other: unrelated flanks, or another exon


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


def with_overhangs(
    layout: Layout, ends: Ends, opens: Bool[np.ndarray, " states"], closes: Bool[np.ndarray, " states"]
) -> Layout:
    """Free and observed ends add two states, for a stretch of y alone and one of x alone that are no indels.

    Such a stretch is never next to a gap of its own kind, so under free ends each alignment has exactly one path.
    """
    if ends not in ("free", "observed"):
        return layout
    moves = np.array([*layout.moves, INSERT, DELETE])
    links = np.pad(layout.links, (0, 2), constant_values=True)
    for outer in (-2, -1):
        differs = moves[:-2] != moves[outer]
        links[:-2, outer] = differs & closes
        links[outer, :-2] = differs & opens
    return layout._replace(
        moves=tuple(moves.tolist()),
        kinds=(*layout.kinds, OVERHANG, OVERHANG),
        links=tuple(map(tuple, links.tolist())),
        has_artefacts=ends == "observed",
    )


def _joined(layout: Layout, inner: Chain, entering: Float[Array, " inner"], switching: ArrayLike) -> Square:
    """The transitions of a layout `with_overhangs`. After an overhang the inner chain starts afresh."""
    two = jnp.ones(2, inner.transitions.dtype)
    top = jnp.concatenate([inner.transitions, entering[:, None] * two[None]], 1)
    between_overhangs = jnp.where(np.eye(2, dtype=bool), 1, switching * two[None])
    bottom = jnp.concatenate([two[:, None] * inner.start[None], between_overhangs], 1)
    return jnp.where(np.array(layout.links), jnp.concatenate([top, bottom]), 0)


def free_ends(layout: Layout, inner: Chain, overhang: ArrayLike) -> Chain:
    """For a layout `with_overhangs`. An inner gap neither starts nor ends the alignment."""
    two = jnp.ones(2, inner.transitions.dtype)
    matches = np.array(layout.moves[:-2]) == MATCH
    start = jnp.append(jnp.where(matches, inner.start, 0), overhang * two)
    end = jnp.append(jnp.where(matches, inner.end, 0), two)
    return Chain.of(start, _joined(layout, inner, inner.end * overhang, overhang), end, two[0])


def observed_ends(layout: Layout, inner: Chain, overhang: ArrayLike = MISSING_END) -> Chain:
    """For a layout `with_overhangs`. The inner chain's paths keep their weights, and those with artefacts are added.

    An artefact at an end weighs `overhang`. No artefact's weight depends on its length.
    """
    two = jnp.ones(2, inner.transitions.dtype)
    transitions = _joined(layout, inner, jnp.full_like(inner.end, INNER_ARTEFACT), ADJOINING_ARTEFACT)
    # A last artefact was entered at the price of an inner one. It hides the state in which the inner chain ended.
    last = overhang / INNER_ARTEFACT * (inner.start * inner.end).sum()
    return inner._replace(
        start=jnp.append(inner.start, overhang * two), transitions=transitions, end=jnp.append(inner.end, last * two)
    )


def inner_chain(layout: Layout, chain: Chain) -> tuple[Layout, Chain]:
    """The inverse of `with_overhangs` and `observed_ends`."""
    links = tuple(row[:-2] for row in layout.links[:-2])
    return (
        layout._replace(moves=layout.moves[:-2], kinds=layout.kinds[:-2], links=links, has_artefacts=False),
        chain._replace(
            start=chain.start[..., :-2], transitions=chain.transitions[..., :-2, :-2], end=chain.end[..., :-2]
        ),
    )
