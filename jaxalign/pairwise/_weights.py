"""What a model is to the DP: its states, and their weights at a time t."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._errors import InputError
from jaxalign._kernel import serializable
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.models._indel import Chain, IndelModel, Transitions, stationary_ends, stationary_vector
from jaxalign.models._model import Model
from jaxalign.models._parameters import promoted


class Layout(NamedTuple):
    """What is static about a model's pair HMM."""

    moves: tuple[int, ...]
    overhangs: tuple[bool, ...]  # states that exist only before or after the whole of the other sequence
    links: tuple[tuple[bool, ...], ...]


@serializable
class Weights(NamedTuple):
    """The numbers of a model's pair HMM at one time. A path's probability is a product of them."""

    chain: Chain
    pairs: Float[Array, "letters letters"]  # the joint probability of the two letters of a match
    freqs: Float[Array, " letters"]


# An overhang is never next to an inner gap of its own kind, so each alignment has exactly one path.
_FREE_LINKS = np.ones((5, 5), bool)
_FREE_LINKS[[INSERT, 3, DELETE, 4], [3, INSERT, 4, DELETE]] = False


def _free_ends(transitions: Transitions) -> Chain:
    """The part between the overhangs is a window on an infinite alignment."""
    entering = jnp.pad(stationary_vector(transitions), (0, 2), constant_values=1)
    rows = jnp.concatenate([jnp.pad(transitions, [(0, 0), (0, 2)], constant_values=1), jnp.stack([entering] * 2)])
    outer = jnp.array([1, 0, 0, 1, 1], transitions.dtype)
    return Chain.of(entering * outer, jnp.where(_FREE_LINKS, rows, 0), outer, outer[0])


def _finite(model: Model) -> IndelModel:
    if not isinstance(model.indel, IndelModel):
        raise InputError(f"{type(model.indel).__name__} has no pair HMM")
    return model.indel


def layout_of(model: Model) -> Layout:
    free = model.ends == "free"
    links = (_FREE_LINKS if free else _FREE_LINKS[:3, :3]).copy()
    links[INSERT, DELETE] = not _finite(model)._deletions_first
    moves, overhangs = (MATCH, INSERT, DELETE, INSERT, DELETE), (False, False, False, True, True)
    return Layout(moves[: len(links)], overhangs[: len(links)], tuple(map(tuple, links.tolist())))


def weights_of(model: Model, t: ArrayLike, conditional: bool) -> Weights:
    model, t = promoted(model, t)
    t = t * jnp.where(t < 0, jnp.nan, 1)
    if model.ends in ("native", "closed"):
        chain = (_finite(model)._native_ends if model.ends == "native" else _finite(model)._closed_ends)(t, conditional)
    else:
        chain = (stationary_ends if model.ends == "stationary" else _free_ends)(_finite(model).transitions(t))
    freqs = model.substitution._frequencies(t.dtype)
    return Weights(chain, freqs[:, None] * model.substitution.probabilities(t), freqs)
