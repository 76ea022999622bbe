"""What a model is to the DP: its states, and their weights at a time t."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxalign._errors import InputError
from jaxalign.data._alignment import DELETE, INSERT, MATCH
from jaxalign.models import _structure
from jaxalign.models._chops import GAMMA, SIZE, Chops, ChopTable, LongIndel, closed_chops, cut_chops
from jaxalign.models._indel import Chain, IndelModel, stationary_ends, stationary_vector
from jaxalign.models._model import Ends, Model
from jaxalign.models._numerics import expm
from jaxalign.models._parameters import promoted
from jaxalign.models._processes import PIP
from jaxalign.models._structure import AnyModel, StructureModel
from jaxalign.sim._smooth import long_indel_table

OVERHANG = -1  # the kind of a state that exists only before or after the whole of the other sequence


class Layout(NamedTuple):
    """What is static about a model's pair HMM."""

    moves: tuple[int, ...]
    kinds: tuple[int, ...]  # of site: which of the emissions each state has
    links: tuple[tuple[bool, ...], ...]
    classes: tuple[int, ...] = ()  # in a structure model, the class of each kind
    chops: int = 0  # the size of the tables, for a model of chops
    counted: bool = False  # under PIP, a path's weight is also divided by the factorial of its number of columns

    @property
    def is_dense(self) -> bool:
        """Such a DP takes no band, and its padding costs time."""
        return bool(self.chops or self.counted)


class Weights(NamedTuple):
    """The numbers of a model's pair HMM at one time. A path's probability is a product of them."""

    chain: Chain | Chops
    pairs: Float[Array, "kinds letters letters"]  # the joint probability of the two letters of a match
    freqs: Float[Array, " letters"]  # the background. Outside a structure model, gaps emit it.
    unpaired: Float[Array, "kinds letters"] | None = None


def in_float32(weights: Weights) -> Weights:
    return jax.tree.map(lambda a: a.astype(np.float32), weights)


def _with_overhangs(layout: Layout, opens: Bool[np.ndarray, " states"], closes: Bool[np.ndarray, " states"]) -> Layout:
    """An overhang is never next to an inner gap of its own kind, so each alignment has exactly one path."""
    moves, links = np.array([*layout.moves, INSERT, DELETE]), np.pad(layout.links, (0, 2), constant_values=True)
    for outer in (-2, -1):
        differs = moves[:-2] != moves[outer]
        links[:-2, outer], links[outer, :-2] = differs & closes, differs & opens
    kinds = (*layout.kinds, OVERHANG, OVERHANG)
    return layout._replace(moves=tuple(moves.tolist()), kinds=kinds, links=tuple(map(tuple, links.tolist())))


def _free_ends(layout: Layout, transitions: Array, entering: Array, leaving: Array, overhang: ArrayLike) -> Chain:
    """An inner gap neither starts nor ends the alignment."""
    two, matches = jnp.ones(2, transitions.dtype), np.array(layout.moves[:-2]) == MATCH
    top = jnp.concatenate([transitions, leaving[:, None] * overhang * two[None]], 1)
    bottom = jnp.concatenate(
        [two[:, None] * entering[None], jnp.where(np.eye(2, dtype=bool), 1, overhang * two[None])], 1
    )
    start, end = (
        jnp.append(jnp.where(matches, entering, 0), overhang * two),
        jnp.append(jnp.where(matches, leaving, 0), two),
    )
    return Chain.of(start, jnp.where(np.array(layout.links), jnp.concatenate([top, bottom]), 0), end, two[0])


def _finite(model: Model) -> IndelModel:
    if not isinstance(model.indel, IndelModel):
        raise InputError(f"{type(model.indel).__name__} has no pair HMM; make a chop table from it first")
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


def _poisson(indel: PIP, t: Array, conditional: bool) -> Chain:
    """The mean number of columns of each kind, as `start`, and of all together, as `empty`."""
    mean, lost = indel.ins_rate / indel.del_rate, -jnp.expm1(-indel.del_rate * t)
    of_x = jnp.ones_like(mean) if conditional else mean
    means, none = jnp.stack([of_x * (1 - lost), mean * lost, of_x * lost]), mean * (lost + (0 if conditional else 1))
    return Chain.of(means, jnp.ones((3, 3), t.dtype), jnp.ones(3, t.dtype), none)


def layout_of(model: AnyModel) -> Layout:
    if isinstance(model, StructureModel):
        moves, owners, kinds, _, opens, closes = zip(*_structure.states_of(model))
        links, classes = _structure.links_of(model), tuple(dict(sorted(zip(kinds, owners))).values())
    elif isinstance(model.indel, PIP):
        if model.ends not in ("native", "closed"):
            raise InputError("PIP is a model of whole sequences, so its ends are closed; leave them as they are")
        return Layout((MATCH, INSERT, DELETE), (0,) * 3, (), counted=True)
    elif isinstance(model.indel, LongIndel | ChopTable):
        if model.ends == "free":
            raise InputError("a model of chops has no free ends; choose other ends, or a finite model")
        return Layout((), (), (), chops=model.indel._size if isinstance(model.indel, ChopTable) else SIZE)
    else:
        moves, kinds, classes, opens, closes = (MATCH, INSERT, DELETE), (0,) * 3, (), (True,) * 3, (True,) * 3
        links = np.ones((3, 3), bool)
        links[INSERT, DELETE] = not _finite(model)._deletions_first
    layout = Layout(moves, kinds, tuple(map(tuple, links.tolist())), classes)
    return _with_overhangs(layout, np.array(opens), np.array(closes)) if model.ends == "free" else layout


def chain_of(model: AnyModel, t: Array, conditional: bool) -> Chain | Chops:
    if isinstance(model, StructureModel):
        chain, overhang = _structure.chain_of(model, t), 1 if model.overhang is None else model.overhang
        if model.ends == "free":
            return _free_ends(layout_of(model), chain.transitions, chain.start, chain.end, overhang)
        return chain
    if isinstance(model.indel, PIP):
        return _poisson(model.indel, t, conditional)
    if isinstance(model.indel, LongIndel | ChopTable):
        return _chops(model.indel, model.ends, t, conditional)
    if model.ends in ("native", "closed"):
        return (_finite(model)._native_ends if model.ends == "native" else _finite(model)._closed_ends)(t, conditional)
    transitions = _finite(model).transitions(t)
    if model.ends == "stationary":
        return stationary_ends(transitions)
    return _free_ends(layout_of(model), transitions, stationary_vector(transitions), jnp.ones(3, t.dtype), 1)


def weights_of(model: AnyModel, t: ArrayLike, conditional: bool) -> Weights:
    model, t = promoted(model, t)
    t = t * jnp.where(t < 0, jnp.nan, 1)
    if isinstance(model, Model):
        freqs = model.substitution._frequencies(t.dtype)
        return Weights(
            chain_of(model, t, conditional), (freqs[:, None] * model.substitution.probabilities(t))[None], freqs
        )
    shares, kinds = _structure.site_kinds(model, t.dtype)
    unpaired, stops = jnp.stack([freqs for freqs, _ in kinds]), np.cumsum([len(rates) for _, rates in kinds])
    matrices = jnp.split(jax.vmap(expm)(t * jnp.concatenate([rates for _, rates in kinds])), stops[:-1])
    pairs = unpaired[:, :, None] * jnp.stack([mixture.mean(0) for mixture in matrices])
    return Weights(chain_of(model, t, conditional), pairs, (shares[:, None] * unpaired).sum(0), unpaired)
