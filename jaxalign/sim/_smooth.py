"""The long-indel model's N table as a smooth function of r and mu * t.

H20 approximates the same process, exactly so at r = 0. The logarithm of the ratio between a chop's true probability
and H20's is fitted to simulated tables, as a polynomial. Where the simulations say nothing, it stays at zero.
"""

import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxalign import _cache
from jaxalign._messages import progress
from jaxalign._parallel import once, outside_any_trace
from jaxalign._program import Program
from jaxalign.data._alignment import DELETE
from jaxalign.models._chops import SIZE, LongIndel, Square, chops_of_chain, floor, normalized, tail_ratio
from jaxalign.models._parameters import Scalar
from jaxalign.sim._chops import count_chops

_POINTS = np.array(list(itertools.product((0.15, 0.3, 0.5, 0.7, 0.8, 0.9), (0.04, 0.1, 0.2, 0.4, 0.8))), np.float32)
_SITES = 1_000_000
_TERMS, _RIDGE = 6, 8.0


def _terms(r: Any, amount: Any) -> list[Any]:
    u = amount / (amount + 0.3)
    return [a * b for a in (r, 2 * r * (r - 0.7)) for b in (1, 2 * u, 4 * u * (u - 0.5))]


def _approximate(indel: LongIndel, t: Scalar) -> tuple[Square, Scalar]:
    transitions = indel._geometric().transitions(t)
    table, decay = chops_of_chain(transitions), tail_ratio(transitions[DELETE, DELETE])
    return table + floor(transitions[0, 1:].sum(), decay, SIZE), decay


@Program
def _at_points(gamma: float, points: jax.Array) -> Any:
    return jax.lax.map(lambda point: _approximate(LongIndel(point[1], point[0], gamma), jnp.float32(1)), points)


def _fitted(gamma: float) -> bytes:
    """A Poisson regression for each chop, with a ridge."""
    counts: Any = np.zeros((len(_POINTS), SIZE, SIZE))
    for k, (r, amount) in enumerate(_POINTS.tolist()):
        progress("simulating chop tables", k, len(_POINTS))
        found = count_chops(LongIndel(amount, r, gamma), 1.0, _SITES, (1, k))
        np.add.at(counts[k], tuple(np.minimum(list(found), SIZE - 1).T), list(found.values()))
    tables, decays = _at_points(gamma, _POINTS)
    tails = np.where(np.arange(SIZE) == SIZE - 1, 1 / (1 - decays[:, None]), 1)
    expected = counts.sum((1, 2), keepdims=True) * tables * tails[:, :, None] * tails[:, None]
    counts, expected = (a.reshape(len(a), -1).T for a in (counts, expected))
    design, slopes = np.stack(_terms(*_POINTS.astype(float).T), 1), np.zeros((SIZE**2, _TERMS))
    for _ in range(25):
        means = expected * np.exp(slopes @ design.T)
        curvature = np.einsum("cp,pi,pj->cij", means, design, design) + _RIDGE * np.eye(_TERMS)
        gradient = (counts - means) @ design - _RIDGE * slopes
        slopes += np.linalg.solve(curvature, gradient[..., None])[..., 0].clip(-0.5, 0.5)
    return slopes.T.tobytes()


@once
def _corrections(gamma: float) -> Float[np.ndarray, "terms size size"]:
    make = functools.partial(outside_any_trace, functools.partial(_fitted, gamma))
    return np.frombuffer(_cache.cached(f"long-indel {gamma!r}", make)).reshape(_TERMS, SIZE, SIZE)


def long_indel_table(indel: LongIndel, t: Scalar) -> tuple[Square, Scalar]:
    """With its decay. The first call for a value of gamma runs the simulations, while it is being traced."""
    table, decay = _approximate(indel, t)
    terms = jnp.stack(_terms(indel.r, indel.mu * t))
    logs = (terms[:, None, None] * _corrections(indel.gamma).astype(table.dtype)).sum(0)
    return normalized(table * jnp.exp(logs), decay), decay
