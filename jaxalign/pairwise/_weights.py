"""What a model is to the DP: its states, and their weights at a time t."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxalign._errors import InputError
from jaxalign._kernel import serializable
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.models._chops import GAMMA, SIZE, Chops, ChopTable, LongIndel, closed_chops, cut_chops
from jaxalign.models._indel import Chain, IndelModel, Transitions, stationary_ends, stationary_vector
from jaxalign.models._model import Ends, Model
from jaxalign.models._parameters import promoted
from jaxalign.models._processes import PIP
from jaxalign.sim._smooth import long_indel_table


class Layout(NamedTuple):
    """What is static about a model's pair HMM."""

    moves: tuple[int, ...]
    overhangs: tuple[bool, ...]  # states that exist only before or after the whole of the other sequence
    links: tuple[tuple[bool, ...], ...]
    chops: int = 0  # the size of the tables, for a model of chops


@serializable
class Weights(NamedTuple):
    """The numbers of a model's pair HMM at one time. A path's probability is a product of them."""

    chain: Chain | Chops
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
        remedy = "use jaxalign.msa" if isinstance(model.indel, PIP) else "make a chop table from it first"
        raise InputError(f"{type(model.indel).__name__} has no pair HMM; {remedy}")
    return model.indel


def _chops(indel: LongIndel | ChopTable, ends: Ends, t: Array, conditional: bool) -> Chops:
    if isinstance(indel, LongIndel):
        (inner, decay), gamma = long_indel_table(indel, t), indel.gamma
    else:
        inner, decay, gamma = indel._dense(indel.N, t.dtype), jnp.asarray(indel._decay(), t.dtype), GAMMA
    chops = (
        closed_chops(inner, decay) if ends == "closed" else cut_chops(inner, decay, gamma if ends == "native" else 1)
    )
    if isinstance(indel, ChopTable):
        given = {"start": indel.L, "end": indel.R, "empty": indel.B} if ends == "native" else {}
        return chops._replace(**{name: indel._dense(entries, t.dtype) for name, entries in given.items() if entries})
    return (
        chops if conditional else chops._replace(by_length=jnp.array([1 - gamma, (1 - gamma) * gamma, gamma], t.dtype))
    )


def layout_of(model: Model) -> Layout:
    free = model.ends == "free"
    if isinstance(model.indel, LongIndel | ChopTable):
        if free:
            raise InputError("a model of chops has no free ends; choose other ends, or a finite model")
        return Layout((), (), (), model.indel._size if isinstance(model.indel, ChopTable) else SIZE)
    links = (_FREE_LINKS if free else _FREE_LINKS[:3, :3]).copy()
    links[INSERT, DELETE] = not _finite(model)._deletions_first
    moves, overhangs = (MATCH, INSERT, DELETE, INSERT, DELETE), (False, False, False, True, True)
    return Layout(moves[: len(links)], overhangs[: len(links)], tuple(map(tuple, links.tolist())))


def weights_of(model: Model, t: ArrayLike, conditional: bool) -> Weights:
    model, t = promoted(model, t)
    t = t * jnp.where(t < 0, jnp.nan, 1)
    chain: Chain | Chops
    if isinstance(model.indel, LongIndel | ChopTable):
        chain = _chops(model.indel, model.ends, t, conditional)
    elif model.ends in ("native", "closed"):
        chain = (_finite(model)._native_ends if model.ends == "native" else _finite(model)._closed_ends)(t, conditional)
    else:
        chain = (stationary_ends if model.ends == "stationary" else _free_ends)(_finite(model).transitions(t))
    freqs = model.substitution._frequencies(t.dtype)
    return Weights(chain, freqs[:, None] * model.substitution.probabilities(t), freqs)
